"""Rough positions from three to five of the satellites in real snapshots, drawn at random."""

import time

import numpy as np

from millifix import NoFix, Reason
from millifix.acquisition.cpu import CpuBaseband
from millifix.acquisition.search import search_unaided
from millifix.acquisition.search_grid import Depth
from millifix.acquisition.source import ShortSource
from millifix.acquisition.windows import CERTAIN
from millifix.positioning.regions import SearchHints
from millifix.positioning.rough import with_rough_position
from support.recordings import front_end, park_walk

TOO_FEW = NoFix(reason=Reason.TOO_FEW_SATELLITES, message="")


def searched(snapshot, orbits):
    baseband = CpuBaseband(snapshot.capture)
    found = [
        peak
        for peak in search_unaided(ShortSource(baseband, {}), 8_000, Depth.FULL)
        if peak.significance > CERTAIN
    ]
    return snapshot, orbits, found, baseband.layout.mirror_hz


def row(cases, count, has_prior, time_uncertainty_s):
    random, errors_m, radii_m, trials = np.random.default_rng(count), [], [], 0
    began_s = time.process_time()
    for snapshot, orbits, found, mirror_hz in (case for case in cases if len(case[2]) >= count):
        some = [found[k] for k in random.permutation(len(found))[:count]]
        hints = snapshot.hints(
            random.uniform(-1, 1) * time_uncertainty_s,
            time_uncertainty_s=time_uncertainty_s,
            prior=snapshot.prior(20, 30) if has_prior else None,
        )
        trials += 1
        if rough := with_rough_position(TOO_FEW, some, SearchHints(hints), orbits, mirror_hz).rough_position:
            errors_m.append(snapshot.distance_m(rough.latitude_deg, rough.longitude_deg))
            radii_m.append(rough.accuracy_m)
    ratios, each_ms = np.divide(errors_m, radii_m), (time.process_time() - began_s) / trials * 1e3
    return (
        f"| {count} | {'30 km' if has_prior else 'None'}, {time_uncertainty_s} s | {len(ratios)} of {trials} "
        f"| {np.median(errors_m) / 1e3:.2f} km | {np.mean(ratios <= 1):.0%} "
        f"| {ratios.max():.1f} | {each_ms:.0f} ms |"
    )


def main():
    snapshots, orbits = park_walk()
    names = ("pocketsdr-4mhz-iq", "pocketsdr-12mhz-real")
    still = [searched(*front_end(name, 12, start_ms)) for name in names for start_ms in range(0, 72, 12)]
    for title, cases in (
        ("Walking", [searched(each, orbits) for each in snapshots[::3]]),
        ("Still", still * 8),
    ):
        print(f"| {title} | Hints | Given | Median error | Within `accuracy_m` | Worst ratio | CPU |")
        for has_prior, time_uncertainty_s in ((True, 2), (True, 60), (False, 2), (False, 60)):
            for count in range(4 - has_prior, 6):
                print(row(cases, count, has_prior, time_uncertainty_s), flush=True)


if __name__ == "__main__":
    main()
