"""Accuracy among real echoes. `python -m benchmarks.towns [chips] [snapshots] [open]`

A chip's measurements are real receivers' own. The snapshots are simulated, with each satellite at the level
and the delay that a real receiver saw. `open` compares the echo model with least squares, under open sky.
"""

import json
import sys
from functools import partial
from unittest.mock import patch

import numpy as np

from benchmarks.accuracy import summary
from millifix import (
    Fix,
    Orbits,
    RecordedSnapshot,
    locate,
    locate_many,
    locate_observed,
    read_recording,
    resolve_format,
    simulate,
    smooth,
)
from millifix.constants import SPEED_OF_LIGHT_M_PER_S
from millifix.navigation import candidate
from millifix.positioning import observations
from millifix.simulation.rays import DIRECT
from support.recordings import DATA, Snapshot, galileo_codes, park_walk
from support.skies import PLACES, real_sky

_TAG_LOSSES_DB = {"beijing-streets": 3.0, "forest-rosalia": 8.0}  # against a good patch antenna
_OPEN_LOGS = ("ublox-measx", "android-2016-06-30", "android-2016-08-22")


def print_row(name, epochs, outcomes):
    errors_m = [epoch.truth.error_m(outcome) for epoch, outcome in zip(epochs, outcomes, strict=True)]
    solved = [(epoch, fix) for epoch, fix in zip(epochs, outcomes, strict=True) if isinstance(fix, Fix)]
    track = zip(solved, smooth(fix for _, fix in solved), strict=True)
    smoothed_m = [epoch.truth.distance_m(each.latitude_deg, each.longitude_deg) for (epoch, _), each in track]
    median_m, high_m = np.percentile(smoothed_m, [50, 95])
    fixes = summary(errors_m, [fix.accuracy_m for _, fix in solved])
    print(f"| {PLACES[name]} | {fixes} {median_m:.1f} m, {high_m:.1f} m |", flush=True)


def chips():
    for name in PLACES:
        epochs, orbits = real_sky(name)
        print_row(name, epochs, [locate_observed(each.observations, each.hints(), orbits) for each in epochs])


def snapshot(epoch, orbits, loss_db, codes, seed):
    def channel(direction, _):
        return [DIRECT._replace(delay_s=epoch.range_errors_m[direction.satellite] / SPEED_OF_LIGHT_M_PER_S)]

    levels_db_hz = {each.satellite: each.cn0_db_hz - loss_db for each in epoch.observations}
    made = simulate(
        orbits,
        time=epoch.truth.time,
        latitude_deg=epoch.truth.latitude_deg,
        longitude_deg=epoch.truth.longitude_deg,
        height_m=epoch.height_m,
        velocity_enu_m_per_s=epoch.velocity_enu_m_per_s,
        format=resolve_format("snappergps"),
        duration_s=0.012,
        frequency_offset_hz=500.0,
        cn0_db_hz=levels_db_hz,
        satellites=levels_db_hz,
        signals=["gps-l1ca", "qzss-l1ca", "galileo-e1", "beidou-b1c"],
        channel=channel,
        codes=codes,
        seed=seed,
    )
    return RecordedSnapshot(name=str(seed), content=made.capture, hints=epoch.hints())


def snapshots():
    codes = galileo_codes()
    for name, loss_db in _TAG_LOSSES_DB.items():
        epochs, orbits = real_sky(name)
        recording = [
            snapshot(epoch, orbits, loss_db - epoch.antenna_shortfall_db, codes, seed)
            for seed, epoch in enumerate(epochs)
        ]
        print_row(name, epochs, [outcome for _, outcome in locate_many(recording, orbits, codes=codes)])


def open_skies():
    """Yield each recording's name, and for each of its snapshots the truth and a function that solves it."""
    walk, orbits = park_walk()
    solve = partial(locate, orbits=orbits, codes=galileo_codes())
    yield "park walk", [(each, partial(solve, each.capture, each.hints(20))) for each in walk]
    epochs, orbits = real_sky("open-rosalia")
    solve = partial(locate_observed, orbits=orbits)
    yield "open-rosalia", [(each.truth, partial(solve, each.observations, each.hints())) for each in epochs]
    for name in _OPEN_LOGS:
        folder = DATA / "measurements" / name
        about = json.loads((folder / "truth.json").read_text())
        truth = Snapshot(None, None, about["position"]["latitude_deg"], about["position"]["longitude_deg"])
        solve = partial(locate_observed, orbits=Orbits.from_files(folder / about["nav_file"]))
        log = [each for each in read_recording(folder / about["file"]) if isinstance(each, RecordedSnapshot)]
        yield name, [(truth, partial(solve, each.content, each.hints)) for each in log]


def open_sky():
    print("\n| Open sky | Fixes | Mean error by least squares | With the echo model |")
    for name, cases in open_skies():
        modelled_m = np.array([truth.error_m(solve()) for truth, solve in cases])
        with (
            patch.object(candidate, "with_echoes", lambda solution: solution),
            patch.object(observations, "with_echoes", lambda solution: solution),
        ):
            plain_m = np.array([truth.error_m(solve()) for truth, solve in cases])
        both = np.isfinite(plain_m + modelled_m)
        print(f"| {name} | {both.sum()} | {plain_m[both].mean():.2f} m | {modelled_m[both].mean():.2f} m |")


if __name__ == "__main__":
    for part in sys.argv[1:] or ("chips", "snapshots", "open"):
        if part != "open":
            print(
                f"\n| {part} | Fixed | Median | 95 % | Worst | Within `accuracy_m` | Smoothed: median, 95 % |"
            )
        {"chips": chips, "snapshots": snapshots, "open": open_sky}[part]()
