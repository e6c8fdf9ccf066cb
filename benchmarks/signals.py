"""What L1C, L1C/B and SBAS gain on a simulated sky of 2026: `python -m benchmarks.signals [TRIALS]`."""

import sys
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np

from millifix import Orbits, locate
from millifix.simulation.constellation import constellation
from support.scenes import CODES, scene

PLACES = {"Tokyo": (35.7, 139.7), "Denver": (39.7, -105.0), "London": (51.5, -0.1)}
START = datetime(2026, 6, 1, tzinfo=UTC)
FIRST_DB_HZ, STEP_DB = 29.0, 1.0


def first_signals_only(time):
    """The same orbits as a receiver sees them that knows only C/A, E1 and B1C."""
    records = [each for each in constellation(time) if each.system != "S" and each.health != 16]
    # One GPS record still shows L1C, on a satellite that is not used, or the samples would be asked.
    witness = replace(records[0], satellite="G32", health=63, issue_of_clock=256)
    return Orbits(
        [witness]
        + [
            replace(each, issue_of_clock=each.issue_of_data, health=0b11 if each.system == "J" else 0)
            for each in records
        ]
    )


def trial(seed, place, cn0_db_hz=None):
    """The error without the newer signals and with them, on the same samples."""
    time = START + timedelta(hours=37.3 * seed)
    where = {"latitude_deg": place[0], "longitude_deg": place[1], "height_m": 100.0}
    snapshot, orbits, _ = scene(seed, time=time, cn0_db_hz=cn0_db_hz, frequency_offset_hz=0.0, **where)
    hints = snapshot.hints(1, time_uncertainty_s=2, frequency_uncertainty_hz=100, prior=snapshot.prior(3, 5))
    skies = (first_signals_only(time), orbits)
    return [snapshot.error_m(locate(snapshot.capture, hints, sky, codes=CODES, effort=0.3)) for sky in skies]


def half_fixed_db_hz(trials, place):
    """Each sky is made fainter until it is lost. The mean of those levels is where about half are fixed."""
    levels, wrong = np.full((trials, 2), np.nan), 0
    for seed in range(trials):
        level_db_hz = FIRST_DB_HZ + STEP_DB * seed / trials  # staggered, so that the steps average out
        while np.isnan(levels[seed]).any():
            errors_m = np.array(trial(seed, place, level_db_hz))
            wrong += int((np.isfinite(errors_m) & (errors_m > 200)).sum())
            levels[seed, np.isnan(levels[seed]) & ~np.isfinite(errors_m)] = level_db_hz + STEP_DB / 2
            level_db_hz -= STEP_DB
    return levels, wrong


def main(trials=20):
    print("| Open sky | Rms error before | With the newer signals |")
    for name, place in PLACES.items():
        errors_m = np.array([trial(seed, place) for seed in range(3 * trials)])
        before_m, after_m = np.sqrt((errors_m**2).mean(axis=0))
        print(f"| {name} | {before_m:.1f} m | {after_m:.1f} m |", flush=True)
    print("| Faint | Half fixed before | With the newer signals | Gain | Wrong fixes |")
    for name, place in PLACES.items():
        levels, wrong = half_fixed_db_hz(trials, place)
        (before, after), gains = levels.mean(axis=0), levels[:, 0] - levels[:, 1]
        gain = f"{gains.mean():.1f} ± {gains.std(ddof=1) / trials**0.5:.1f} dB"
        print(f"| {name} | {before:.1f} dB-Hz | {after:.1f} dB-Hz | {gain} | {wrong} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
