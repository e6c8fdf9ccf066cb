"""Real captures with a break in them. Run as `python -m benchmarks.tears [TRIALS] [FIRST_SEED]`."""

import math
import sys
import time

import numpy as np

from millifix import Fix, locate
from support.recordings import front_end, galileo_codes, park_walk
from support.tears import FAULTS, misleads


def cases(radio, trials, first_seed):
    """Each is a 12 ms snapshot, another from a different time, their orbits and a random generator."""
    for seed in range(first_seed, first_seed + trials):
        random = np.random.default_rng(seed)
        if radio == "tag":
            walk, orbits = park_walk()
            snapshot, other = (walk[index] for index in random.choice(len(walk), 2, replace=False))
        else:
            start_ms = int(random.integers(40))
            snapshot, orbits = front_end("pocketsdr-4mhz-iq", 12, start_ms)
            other = front_end("pocketsdr-4mhz-iq", 12, start_ms + 40)[0]
        yield snapshot, other, orbits, random


def main(trials=20, first_seed=0):
    codes = galileo_codes()
    print("| Fault | Radio | Fixed | Within 50 m | Tear reported | Misleading | Median CPU |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    for name, (fault, radios) in FAULTS.items():
        for radio in radios:
            rows = []
            times_s = []
            for snapshot, other, orbits, random in cases(radio, trials, first_seed):
                capture = fault(snapshot.capture, other.capture, random)
                hints = snapshot.hints(frequency_uncertainty_hz=1800)
                began_s = time.process_time()
                outcome = locate(capture, hints, orbits, codes=codes)
                times_s.append(time.process_time() - began_s)
                error_m = snapshot.error_m(outcome)
                is_reported = isinstance(outcome, Fix) and "tear_at_s" in outcome.corrections
                rows.append((error_m < math.inf, error_m < 50, is_reported, misleads(snapshot, outcome)))
            counts = " | ".join(map(str, np.sum(rows, axis=0)))
            print(f"| {name} | {radio} | {counts} | {np.median(times_s) * 1e3:.0f} ms |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
