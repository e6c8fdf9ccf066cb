"""The whole milliseconds that a code phase leaves out."""

import numpy as np

from millifix.constants import SPEED_OF_LIGHT_M_PER_S
from millifix.numerics.arrays import Floats
from millifix.numerics.compiling import compiled

MILLISECOND_M = SPEED_OF_LIGHT_M_PER_S * 1e-3


@compiled
def whole_periods(fractions: Floats, predictions: Floats, reference: int) -> Floats:
    """Return each satellite's integer, everything being in periods (van Diggelen 2009, 4.4).

    Rounding against one satellite cancels the common bias, so no bias can split the integers. They
    are right while each prediction's error is within half a period of the reference's.
    """
    integers, its_gap = np.empty(len(fractions)), predictions[reference] - fractions[reference]
    for k in range(len(integers)):
        integers[k] = np.rint(predictions[k] - fractions[k] - its_gap) + np.rint(its_gap)
    return integers
