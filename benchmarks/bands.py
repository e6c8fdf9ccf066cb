"""A 20 ms fix in each band, and L5 beside a textbook search: `python -m benchmarks.bands`."""

import time
from dataclasses import replace
from functools import partial

import numpy as np

from millifix import locate
from millifix.signals.gps_l5 import GPS_L5
from support.bands import every_code, real_band, real_scene, simulated_scene

ESTEC = "estec-l1-l5"
ROUNDS = 3  # the quickest counts, which leaves out making the codes


def scenes():
    l1, l5 = real_band(ESTEC, "l1"), real_band(ESTEC, "l5")
    return {
        "L1 (ESTEC)": real_scene(ESTEC, l1),
        "L5 (ESTEC)": real_scene(ESTEC, l5),
        "L1 and L5 (ESTEC)": real_scene(ESTEC, replace(l1, other_bands=(l5,))),
        "L2C (PocketSDR)": real_scene("pocketsdr-l2", real_band("pocketsdr-l2", "l2")),
        "L5 (simulated)": simulated_scene("l5-e5a-b2a"),
        "B1I (simulated)": simulated_scene("b1i"),
        "G1 (simulated)": simulated_scene("glonass-g1"),
        "L1 and B1I in one capture (simulated)": simulated_scene("l1-b1i-20mhz"),
    }


def timed(function):
    start = time.process_time()
    result = function()
    return time.process_time() - start, result


def quickest(function):
    return min((timed(function) for _ in range(ROUNDS)), key=lambda each: each[0])


def textbook_search(capture, numbers):
    """Q5 of these satellites at each 500 Hz, two milliseconds at a time against a code padded with zeros."""
    samples, rate_hz = capture.samples(), capture.format.sample_rate_hz
    points = round(rate_hz / 1000)
    chips = np.arange(points) * GPS_L5.code_length // points
    codes = [GPS_L5.components[1].primary_code(number, {})[chips] for number in numbers]
    spectra, peaks = np.conj(np.fft.fft(codes, 2 * points)), []
    for doppler_hz in range(-4000, 4001, 500):
        turns = (capture.format.if_hz + doppler_hz) / rate_hz * np.arange(len(samples))
        pairs = np.lib.stride_tricks.sliding_window_view(samples * np.exp(-2j * np.pi * turns), 2 * points)
        blocks = np.fft.fft(pairs[::points])
        peaks.append(
            [(np.abs(np.fft.ifft(blocks * code)[:, :points]) ** 2).sum(axis=0).max() for code in spectra]
        )
    return peaks


def main():
    print("| Band | Satellites | Error, m | CPU with a prior, ms | With none, ms |")
    every = scenes()
    times_s = {}
    for name, (snapshot, orbits) in every.items():
        solve = partial(locate, snapshot.capture, orbits=orbits, codes=every_code())
        times_s[name], fix = quickest(partial(solve, snapshot.hints(15, prior=snapshot.prior(8, 10))))
        blind_s, blind = quickest(partial(solve, snapshot.hints(15)))
        error_m = max(snapshot.error_m(fix), snapshot.error_m(blind))
        used = sum(each.used for each in fix.satellites)
        print(f"| {name} | {used} | {error_m:.1f} | {times_s[name] * 1e3:.0f} | {blind_s * 1e3:.0f} |")

    snapshot, orbits = every["L5 (simulated)"]
    fix = locate(snapshot.capture, snapshot.hints(prior=snapshot.prior(8, 10)), orbits)
    numbers = [int(each.satellite[1:]) for each in fix.satellites if each.satellite[0] == GPS_L5.system]
    textbook_s, _ = timed(partial(textbook_search, snapshot.capture, numbers))
    ratio = textbook_s / times_s["L5 (simulated)"]
    print(f"\nA textbook search for {len(numbers)} GPS satellites takes {ratio:.0f} times the L5 fix.")


if __name__ == "__main__":
    main()
