"""Common mistakes in a stated format, as lists of formats to try. Each starts with the stated one."""

import math
from dataclasses import replace

import numpy as np

from millifix.inspection.bit_order import turned
from millifix.samples.format import ENCODINGS, SampleFormat
from millifix.signals.gps_l1ca import GPS_L1CA

_USUAL_RATES_HZ = (
    2e6,
    2.046e6,
    2.048e6,
    4e6,
    4.092e6,
    4.096e6,
    8e6,
    8.184e6,
    8.192e6,
    16e6,
    16.368e6,
    16.384e6,
)
# Two's complement, sign and magnitude, and offset binary, and for two bits their order reversed.
_LEVELS = {
    2: [(1, 3, -3, -1), (1, 3, -1, -3), (1, -1, 3, -3), (-3, -1, 1, 3), (1, -3, 3, -1)],
    4: [tuple(range(-15, 16, 2)), (*range(1, 16, 2), *range(-1, -16, -2))],
}
_SWAPS = (
    ("r", "c"),
    ("c", "r"),
    ("i", "u"),
    ("u", "i"),
    ("_le", "_be"),
    ("_be", "_le"),
    ("8", "16_le"),
    ("16_le", "8"),
)


def codings(format: SampleFormat) -> list[SampleFormat]:
    names = [format.encoding.replace(old, new) for old, new in _SWAPS if old in format.encoding]
    found = [format, *(replace(format, encoding=name) for name in names if name in ENCODINGS)]
    if format.is_packed:
        other = turned(format)
        every = _LEVELS.get(format.bits_per_value, [])
        found += [other, *(replace(each, levels=own) for each in (format, other) for own in every)]
    return found


def tunings(format: SampleFormat) -> list[SampleFormat]:
    quarter_hz = format.sample_rate_hz / 4
    ifs_hz = [format.if_hz, 0.0, quarter_hz]
    if format.is_complex:
        ifs_hz += [-quarter_hz, -format.if_hz]
    return [replace(format, if_hz=if_hz) for if_hz in dict.fromkeys(ifs_hz)]


def aliases(format: SampleFormat, middle_hz: float) -> list[SampleFormat]:
    """A code also correlates, weakly and off its true delay, whole chip rates from its carrier."""
    steps_hz = (count * GPS_L1CA.chip_rate_hz for count in (1, -1, 2, -2))
    ifs_hz = (format.if_hz + middle_hz + step_hz for step_hz in steps_hz)
    return [replace(format, if_hz=hz) for hz in ifs_hz]


def rates(format: SampleFormat) -> list[SampleFormat]:
    near_hz = (hz for hz in _USUAL_RATES_HZ if math.isclose(hz, format.sample_rate_hz, rel_tol=0.03))
    return [replace(format, sample_rate_hz=hz) for hz in dict.fromkeys([format.sample_rate_hz, *near_hz])]


def across_the_band(format: SampleFormat, step_hz: float) -> list[SampleFormat]:
    """IFs that cover all that was sampled, the nearest to the stated one first."""
    half_hz = format.sample_rate_hz / 2
    stated_hz = math.remainder(format.if_hz, format.sample_rate_hz)
    ifs_hz = np.arange(-half_hz if format.is_complex else 0, half_hz + step_hz / 2, step_hz).tolist()
    return [replace(format, if_hz=hz) for hz in sorted(ifs_hz, key=lambda hz: abs(abs(hz) - abs(stated_hz)))]


def mirrored(format: SampleFormat) -> SampleFormat:
    """The format that finds the same satellites, with every Doppler reversed."""
    return replace(format, if_hz=0.0 - format.if_hz, conjugate=format.conjugate != format.is_complex)
