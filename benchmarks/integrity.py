"""Simulated snapshots at the edge of what can be solved, where a wrong fix is likeliest."""

import sys
from functools import partial

import numpy as np

from benchmarks.accuracy import row
from millifix import RecordedSnapshot, locate, resolve_format
from millifix.deployment.attempt import attempt
from millifix.deployment.history import PastFix
from millifix.deployment.state import DeviceState, search_live
from millifix.simulation.lives import weakened
from millifix.simulation.rays import open_sky
from support.scenes import CODES, RADIO, scene


def weak(seed, random):
    return scene(seed, cn0_db_hz=random.uniform(33, 37)), 0.0


def one_bit_and_fast(seed, random):
    velocity = (*random.uniform(-170, 170, 2), 0.0)
    return scene(seed, format=resolve_format("snappergps"), velocity_enu_m_per_s=velocity), 0.0


def few(seed, random):
    in_view = [name for name in scene(seed, duration_s=0.001)[2] if name[0] == "G"]
    chosen = random.permutation(in_view)[: random.integers(5, 8)].tolist()
    return scene(seed, format=RADIO, satellites=chosen, cn0_db_hz=42.0), 0.0


def main(trials):
    print("| No prior | Fixed | Median | 95 % | Worst | Within `accuracy_m` |")
    for case in (weak, one_bit_and_fast, few):
        snapshots, outcomes = [], []
        for seed in range(trials):
            random = np.random.default_rng([seed, 1])
            (snapshot, orbits, _), late_s = case(seed, random)
            hints = snapshot.hints(late_s + random.uniform(-50, 50), frequency_uncertainty_hz=1800)
            snapshots.append(snapshot)
            outcomes.append(locate(snapshot.capture, hints, orbits, codes=CODES))
        print(row(case.__name__.replace("_", " "), snapshots, outcomes), flush=True)


# What may befall a device that the model knows well: metres north, metres up, and seconds on its clock.
SURPRISES = {
    "None": lambda random: (0, 0, 0),
    "It walks 0.3 to 5 km": lambda random: (300 * 17 ** random.random(), 0, 0),
    "It migrates 5 to 300 km": lambda random: (5e3 * 60 ** random.random(), 0, 0),
    "It is flown 3,000 km": lambda random: (3e6, 0, 0),
    "The tag is moved to a bird": lambda random: (random.uniform(0, 2e3), random.uniform(200, 2_000), 0),
    "Its clock is reset by 0.3 to 100 s": lambda random: (0, 0, 0.3 * 333 ** random.random()),
    "Its clock is reset by hours": lambda random: (0, 0, random.uniform(1, 12) * 3600),
    "Its last fix was bad": lambda random: (0, 0, 0),
}


def surprised(name, seed, loss_db):
    """A pallet that has been fixed every hour for two days, so that its guess is as narrow as any can be."""
    random = np.random.default_rng([seed, 2])
    north_m, up_m, clock_s = SURPRISES[name](random)
    place = {"latitude_deg": random.uniform(-50, 60), "height_m": 300.0 + up_m, "frequency_offset_hz": -500.0}
    channel = weakened(open_sky, loss_db)
    snapshot, orbits, _ = scene(seed, format=resolve_format("snappergps"), channel=channel, **place)
    home = (snapshot.latitude_deg - north_m / 111_300, snapshot.longitude_deg, 300.0)
    fixes = [
        PastFix(snapshot.time.timestamp() - 3600 * age, 0.0, 1e-3, *home, 8.0, 12.0, 0.0, -500.0, None, 0.0)
        for age in range(48, 0, -1)
    ]
    if "bad" in name:
        fixes[-1] = fixes[-1]._replace(latitude_deg=home[0] + random.uniform(0.003, 0.03), height_m=900.0)
    hints = snapshot.hints(clock_s, frequency_uncertainty_hz=1800)
    search = partial(attempt, RecordedSnapshot(content=snapshot.capture, hints=hints), orbits, codes=CODES)
    return snapshot, search_live(search, DeviceState.of(fixes), hints, None).outcome


def surprises(trials):
    print("| A known device | Good: fixed | Faint: fixed | Median | 95 % | Worst | Within `accuracy_m` |")
    for name in SURPRISES:
        good = [surprised(name, seed, 2.0) for seed in range(trials // 4)]
        faint = [surprised(name, seed, 8 + seed % 6) for seed in range(trials)]
        share = np.mean([snapshot.error_m(outcome) < 200 for snapshot, outcome in good])
        print(row(f"{name} | {share:.0%}", *zip(*faint, strict=True)), flush=True)


if __name__ == "__main__":
    words = sys.argv[1:]
    part = surprises if "surprises" in words else main
    part(int(words[-1]) if words and words[-1].isdigit() else 200)
