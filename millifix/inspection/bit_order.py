"""Telling the order of the samples in a byte from the noise, with no satellite's help.

With an IF of a quarter of the rate, the wrong order shows every satellite, mirrored and under 1 dB
weaker. But a radio's filter correlates neighbouring samples equally wherever they fall in a byte,
and in the wrong order the pairs that straddle two bytes are no neighbours.
"""

from dataclasses import replace

import numpy as np

from millifix.samples.capture import Capture
from millifix.samples.format import SampleFormat

_MOST_BYTES = 1 << 16
# Real radios score 1 to 2 in the right order. In the wrong one, 4 ms at 16.368 MHz score 150.
_WORSE_RATIO = 3.0
_LEAST_SCORE = 10.0


def turned(format: SampleFormat) -> SampleFormat:
    return replace(format, bit_order="big" if format.bit_order == "little" else "little")


def is_reversed(content: bytes, format: SampleFormat) -> bool:
    """False when there is no telling, as with white noise or a sample to a byte."""
    if format.bits_per_sample > 4:
        return False
    stated, other = (_unevenness(Capture(content, each)) for each in (format, turned(format)))
    return stated > max(_WORSE_RATIO * other, _LEAST_SCORE)


def _unevenness(capture: Capture) -> float:
    """How far the autocorrelation depends on the place in the byte, as a reduced chi-square."""
    per_byte = 8 // capture.format.bits_per_sample
    rows = capture.samples(0, _MOST_BYTES * per_byte).reshape(-1, per_byte)
    series = (rows - rows.mean(axis=0)).ravel()  # less any tone that repeats with the byte
    count = len(series) - per_byte
    products = np.array([series[:count] * series[lag:][:count].conj() for lag in range(1, per_byte)])
    by_place = products.reshape(per_byte - 1, -1, per_byte).mean(axis=1)
    noise = float(np.mean(np.abs(series) ** 2)) ** 2 / len(rows)
    return float(by_place.var(axis=1, ddof=1).mean()) / noise if noise else 0.0
