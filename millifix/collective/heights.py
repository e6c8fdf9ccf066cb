"""How probable each height is beforehand. A BOC signal's side peaks give false modes at other heights."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from millifix.collective.geometry import UP, Tiles
from millifix.hints import Prior, Surface
from millifix.navigation.surface import surface_heights
from millifix.numerics.arrays import Floats

_LOWEST_M = -500.0  # the Dead Sea
_SEA_MARGIN_M = 30.0  # for tides, polders and the geoid's own error
# Half of all people live under about 200 m (Cohen and Small 1998). The shares are judgements.
_SCALE_M = 200.0
_BELOW_SEA = 0.02
_ANYWHERE = 0.1
_WITHIN_HINT = 0.9
LEAST_DENSITY = _ANYWHERE / 2


class HeightPrior(NamedTuple):
    """A piecewise linear distribution function of ellipsoidal height, and any surface that was declared."""

    heights_m: Floats
    shares: Floats
    surface: Surface | None = None

    @property
    def lowest_m(self) -> float:
        return float(self.heights_m[0])

    @property
    def highest_m(self) -> float:
        return float(self.heights_m[-1])

    def log_densities(self, boxes: Tiles, origin_ecef_m: Floats) -> Floats:
        """The mean density in each box, over that of a uniform distribution. Never quite zero."""
        half_m = boxes.halves[UP]
        edges_m = boxes.states[:, UP] + [[half_m], [-half_m]]
        above, below = np.interp(edges_m, self.heights_m, self.shares)
        scale = (self.highest_m - self.lowest_m) / (2 * half_m)
        densities: Floats = np.maximum((above - below) * scale, LEAST_DENSITY)
        if self.surface:
            reach_m = float(boxes.halves[:UP].max())
            levels_m, sigmas_m = surface_heights(self.surface, origin_ecef_m, boxes.states[:, :UP], reach_m)
            above, below = ndtr((edges_m - levels_m) / sigmas_m)
            declared = _WITHIN_HINT * (above - below) * scale + (1 - _WITHIN_HINT) * densities
            densities = np.where(np.isnan(levels_m), densities, declared)
        return np.log(densities)


def height_prior(prior: Prior | None, sea_level_m: float, highest_m: float) -> HeightPrior:
    """Return a distribution that favours low land, and mostly follows a prior's height if it has one."""
    lowest_m = _LOWEST_M
    if prior and prior.height_m > highest_m / 2:
        lowest_m = prior.height_m - highest_m / 2
        highest_m = prior.height_m + highest_m / 2
    shore_m = max(sea_level_m - _SEA_MARGIN_M, lowest_m)
    heights_m = np.append(
        lowest_m, shore_m - _SCALE_M + np.geomspace(_SCALE_M, highest_m - shore_m + _SCALE_M, 12)
    )
    shares = np.append(0.0, np.linspace(_BELOW_SEA, 1, 12))
    uniform = (heights_m - lowest_m) / (highest_m - lowest_m)
    shares = (1 - _ANYWHERE) * shares + _ANYWHERE * uniform
    if lowest_m > _LOWEST_M:  # aloft, where the ground's heights say nothing
        shares = uniform
    if prior is None or prior.height_uncertainty_m is None or prior.height_uncertainty_m > highest_m:
        return HeightPrior(heights_m, shares)
    # The solver takes the uncertainty for one deviation.
    hinted_m = prior.height_m + max(prior.height_uncertainty_m, 1.0) * np.array([-2.5, -1.0, 1.0, 2.5])
    every_m = np.union1d(heights_m, hinted_m)
    hinted = np.interp(every_m, hinted_m, [0.0, 0.16, 0.84, 1.0])
    return HeightPrior(
        every_m, _WITHIN_HINT * hinted + (1 - _WITHIN_HINT) * np.interp(every_m, heights_m, shares)
    )
