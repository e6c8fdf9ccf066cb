"""The software receiver's speed and accuracy."""

import time

import numpy as np

from millifix import Capture, SampleFormat
from millifix.positioning.reception import receive
from support.indoors import indoors

RADIO = SampleFormat(encoding="ci8", sample_rate_hz=4e6)


def timed(work, *arguments, **options):
    began_s = time.process_time()
    return work(*arguments, **options), time.process_time() - began_s


def main():
    snapshot = indoors(0, np.linspace(48, 38, 10), 40.0, format=RADIO, drift_hz_per_s=2.0).snapshot
    print("| Tracking | Fixes | First | Median | Worst | Times real time |")
    for method in ("loops", "bass"):
        receive(Capture(snapshot.capture.content[:8_000_000], RADIO), method=method)
        reception, spent_s = timed(receive, snapshot.capture, near=snapshot.time, method=method)
        errors_m = [snapshot.error_m(fix) for fix in reception.fixes]
        print(
            f"| {method} | {len(errors_m)} | {errors_m[0]:.1f} m | {np.median(errors_m):.1f} m "
            f"| {max(errors_m):.1f} m | {40 / spent_s:.1f} |"
        )


if __name__ == "__main__":
    main()
