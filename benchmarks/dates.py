"""Whether the search over time ever gives a wrong date, and what it costs.

python -m benchmarks.dates [TRIALS]    a chip's measurements, simulated from two days' real orbits
python -m benchmarks.dates speed       the time taken for simulated samples, by the width of the window
python -m benchmarks.dates four        real samples in a wrong zone, in which only four satellites are certain
"""

import sys
import time
from collections import Counter
from datetime import timedelta
from itertools import islice

import numpy as np

from millifix import Fix, GpsTime, locate, locate_observed, simulate_orbits
from millifix.locate import locate_within
from millifix.positioning.search import Scope
from support.dates import DAY_S, FIRST_DAY, gps_of_the_walk, observed, two_real_days
from support.recordings import degraded, park_walk
from support.scenes import CODES, scene

SKIES = {"6 GPS": (6, "G"), "7 GPS": (7, "G"), "8 GPS": (8, "G"), "12 of three systems": (12, "GEC")}


def in_another_zone(sky, orbits, random):
    return sky.snapshot.hints(random.choice([-1, 1]) * random.uniform(0.5, 14) * 3600), orbits


def within_the_window(sky, orbits, random):
    return sky.snapshot.hints(random.uniform(-1, 1) * DAY_S, time_uncertainty_s=1.5 * DAY_S), orbits


def window_misses_the_truth(sky, orbits, random):
    """The worst case. The window holds the repeats after 12 and 24 hours, and the true day has no orbits."""
    later = GpsTime.from_utc(sky.snapshot.time).plus(0.9 * DAY_S)
    return sky.snapshot.hints(0.9 * DAY_S, time_uncertainty_s=0.5 * DAY_S), orbits.around(later, 0.5 * DAY_S)


def date_is_a_day_out(sky, orbits, random):
    later = GpsTime.from_utc(sky.snapshot.time).plus(DAY_S)
    return sky.snapshot.hints(DAY_S + random.uniform(-5, 5)), orbits.around(later, 0.6 * DAY_S)


def half_a_day_out(sky, orbits, random):
    """With orbits only near the stated time, at which the same sky is over the opposite longitude."""
    hints = sky.snapshot.hints(random.choice([-1, 1]) * (DAY_S / 2 + random.uniform(-50, 50)))
    return hints, orbits.around(GpsTime.from_utc(hints.captured_at), 3_600)


CASES = (half_a_day_out, in_another_zone, within_the_window, window_misses_the_truth, date_is_a_day_out)


def main(trials):
    orbits = two_real_days()
    each = trials // (len(CASES) * len(SKIES))
    print(f"| Right, and wrong, of {each} |", " | ".join(SKIES), "|")
    for number, case in enumerate(CASES):
        cells = []
        for count, systems in SKIES.values():
            tally = Counter()
            for seed in range(number * each, (number + 1) * each):
                sky = observed(orbits, seed, count=count, systems=systems)
                hints, given = case(sky, orbits, np.random.default_rng(seed))
                fix = locate_observed(sky.observations, hints, given, effort=0.1)
                if isinstance(fix, Fix):
                    tally[_is_right(fix, sky.snapshot)] += 1
            cells.append(f"{tally[True]}, {tally[False]}")
        print(f"| {case.__name__.replace('_', ' ').capitalize()} |", " | ".join(cells), "|", flush=True)


def speed():
    # Two days of orbits in each month, and the true day's.
    months = [FIRST_DAY + timedelta(days=30 * month) for month in range(-13, 14)]
    first, *others = (
        simulate_orbits(start - timedelta(days=1), start + timedelta(days=1)) for start in months
    )
    orbits = first.joined(others)
    print("| Either way | Fixed | CPU | Over a fix with the right time |")
    right_s = None
    for label, reach_s in {"None": 0, "15 hours": 60, "A week": 7 * DAY_S, "A year": 365 * DAY_S}.items():
        spent_s = []
        fixed = 0
        for seed in range(8):
            snapshot, _, _ = scene(seed, orbits=orbits, time=FIRST_DAY)
            error_s = (-1) ** seed * (max(reach_s * 0.8, 9 * 3600) if reach_s else 0)
            began_s = time.process_time()
            fix = locate(
                snapshot.capture,
                snapshot.hints(error_s, time_uncertainty_s=reach_s or 60),
                orbits,
                codes=CODES,
            )
            spent_s.append(time.process_time() - began_s)
            fixed += snapshot.error_m(fix) < 50
        right_s = right_s or np.median(spent_s)
        usual_s = np.median(spent_s)
        print(f"| {label} | {fixed} of 8 | {usual_s:.2f} s | {usual_s / right_s:.0f} times |")


def four(count=120):
    """The park walk, made a little faint and solved with GPS alone."""
    orbits = gps_of_the_walk()
    random = np.random.default_rng(0)
    faint = (degraded(snapshot, loss_db=loss_db) for snapshot in park_walk()[0] for loss_db in (2, 4))

    def shows_four(snapshot):
        heard = locate_within(snapshot.capture, snapshot.hints(), orbits, scope=Scope.LISTEN)
        return len(heard.satellites) == 4

    tally = Counter()
    for snapshot in islice(filter(shows_four, faint), count):
        error_s = random.choice([-1, 1]) * random.uniform(1, 14) * 3600
        fix = locate(snapshot.capture, snapshot.hints(error_s), orbits)
        if isinstance(fix, Fix):
            tally[_is_right(fix, snapshot)] += 1
    print(f"Of {count}, {tally[True]} fixes are right and {tally[False]} are wrong.")


def _is_right(fix, snapshot):
    return abs((fix.time - snapshot.time).total_seconds()) < 30 and snapshot.error_m(fix) < 200


if __name__ == "__main__":
    if sys.argv[1:] == ["speed"]:
        speed()
    elif sys.argv[1:] == ["four"]:
        four()
    else:
        main(int(sys.argv[1]) if len(sys.argv) > 1 else 3000)
