"""Where a sampled peak lies, and how well a range can be known."""

import math

import numpy as np

from millifix.constants import SPEED_OF_LIGHT_M_PER_S
from millifix.numerics.arrays import Floats
from millifix.numerics.compiling import compiled


def vertex(three: Floats) -> float:
    """Where the parabola through three points peaks, in steps from the middle one. Zero if it does not."""
    before, middle, after = three.tolist()
    bend = 2 * middle - before - after
    return float(np.clip((after - before) / (2 * bend), -1, 1)) if bend > 0 else 0.0


@compiled
def range_bound_m(bandwidth_hz: float, energy_over_noise: float) -> float:
    """The Cramér-Rao bound (Kay 1993, example 3.13), given an rms bandwidth and E/N0."""
    return SPEED_OF_LIGHT_M_PER_S / (2 * math.pi * bandwidth_hz * math.sqrt(2 * energy_over_noise))
