"""Finding a few huge samples, such as a file's header or a radio's start-up spike.

GNSS samples are noise, with the satellites far below it. One sample that is 1,000 times the noise holds as
much energy as a million others, and would hide every satellite.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_SURVEYED = 1024  # values, spread over the whole, from which the usual magnitude is taken
_USUAL_SHARE = 0.9  # so up to about a tenth of the samples may be huge
# Nine tenths of Gaussian noise lie within 1.64 deviations, so this is 8.2 deviations, which noise reaches
# once in 10^15 samples.
_HUGE_RATIO = 5.0


def usual_magnitude(values: NDArray[Any]) -> float:
    """Return the magnitude that nine in ten of the values do not exceed, of those that are not zero.

    Zeros are left out because a radio with too little gain gives mostly zeros.
    """
    magnitudes = np.abs(_survey(values).astype(np.float64))
    magnitudes = np.sort(magnitudes[magnitudes > 0])
    if not len(magnitudes):
        return 0.0
    return float(magnitudes[int(_USUAL_SHARE * len(magnitudes))])


def blank_spikes(samples: NDArray[Any]) -> int:
    """Replace each huge sample by the median, in place, and return how many there were.

    `samples` are float32 or complex64. The median stands in for zero, as a radio may have a DC offset.
    """
    parts = samples.view(np.float32).reshape(len(samples), -1)  # a column each for I and Q
    surveyed = _survey(parts)
    medians = np.sort(surveyed, axis=0)[len(surveyed) // 2]
    limit = _HUGE_RATIO * usual_magnitude((surveyed - medians).ravel())
    is_clean = parts.max() <= medians.min() + limit and parts.min() >= medians.max() - limit
    if is_clean or not limit:
        return 0
    is_huge = (np.abs(parts - medians) > limit).any(axis=1)
    parts[is_huge] = medians
    return int(is_huge.sum())


def _survey(values: NDArray[Any]) -> NDArray[Any]:
    # An odd step meets I and Q in turn, and does not keep time with blocks whose size is a power of two.
    return values[:: len(values) // _SURVEYED | 1]
