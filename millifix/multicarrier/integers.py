"""Places and times within a prior at which ranges that repeat every few kilometres agree."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from millifix.constants import SPEED_OF_LIGHT_M_PER_S
from millifix.geodesy.wgs84 import EQUATORIAL_RADIUS_M, ecef_from_geodetic, enu_axes
from millifix.hints import Prior
from millifix.measurement import Measurement
from millifix.navigation.geometry import moved_by, view_from
from millifix.navigation.grid import Start
from millifix.navigation.solver import STATES, design_matrix, model_sigmas_m
from millifix.numerics.arrays import Floats
from millifix.orbits.sky import Sky
from millifix.signals.catalog import signal_of

# Judgements, checked by `python -m benchmarks.multicarrier` on simulated signals.
_LOWEST_M = -500.0  # where no height is given
_HIGHEST_M = 5_000.0
_SPREAD_M_PER_S = 1_900.0  # the most by which two satellites' range rates differ
_TILE_M = 12_000.0  # within a tile, ranges are straight lines to about `_BEND_M`
_TILE_S = 12.0
_BEND_M = 10.0
_CHI_SQUARE_EACH = 9.0
_MOST_STARTS = 40
_CELLS_FOR_A_TILE = 500  # which take as long as setting one up


class Lattice:
    """Cells so small that from one of them every range rounds to the right number of periods."""

    def __init__(self, prior: Prior, span_s: float, ambiguity_m: float) -> None:
        self._prior = prior
        self._ambiguity_m = ambiguity_m
        self._step_m = min(ambiguity_m / 5, _TILE_M)
        self._step_s = min(ambiguity_m / (4 * _SPREAD_M_PER_S), _TILE_S)
        low_m = _LOWEST_M
        high_m = _HIGHEST_M
        if prior.height_uncertainty_m is not None:
            low_m, high_m = (prior.height_m + sign * prior.height_uncertainty_m for sign in (-1, 1))
        self._height_m = (low_m + high_m) / 2
        # East, north, up and time.
        self._reaches = np.array([prior.uncertainty_m, prior.uncertainty_m, (high_m - low_m) / 2, span_s])
        self._steps = np.array([self._step_m, self._step_m, 1.5 * self._step_m, self._step_s])
        self._counts = np.ceil(2 * self._reaches / [_TILE_M, _TILE_M, _TILE_M, _TILE_S]).clip(1)
        cells = np.prod(np.ceil(2 * self._reaches / self._steps).clip(1))
        self.cost = float(cells + _CELLS_FOR_A_TILE * self._counts.prod())
        # Wrong solutions lie further apart than this, so it overstates how many the prior holds.
        apart = ambiguity_m * np.array([0.5, 0.5, 1, 1 / _SPREAD_M_PER_S])
        self._chances = float(np.prod((2 * self._reaches / apart).clip(1)))

    def starts(self, measurements: Sequence[Measurement], sky: Sky) -> list[Start]:
        """The best fits first. `sky` has a row for each measurement."""
        fits = [fit for tile in self._tiles() for fit in self._fit_tile(measurements, sky, *tile)]
        return [start for _, start in sorted(fits, key=lambda fit: fit[0])[:_MOST_STARTS]]

    def _tiles(self) -> Iterator[tuple[Floats, float, Floats]]:
        """Each one's middle in place and time, and its cells' offsets from there."""
        halves = self._reaches / self._counts
        axes = map(_middles, halves, np.ceil(2 * halves / self._steps).clip(1))
        cells = np.array(list(itertools.product(*axes)))
        place_rad = math.radians(self._prior.latitude_deg), math.radians(self._prior.longitude_deg)
        centre = ecef_from_geodetic(*place_rad, self._height_m)
        level = enu_axes(*place_rad)
        for east_m, north_m, up_m, offset_s in itertools.product(*map(_middles, self._reaches, self._counts)):
            fall_m = (east_m**2 + north_m**2) / (2 * EQUATORIAL_RADIUS_M)
            yield centre + np.array([east_m, north_m, up_m - fall_m]) @ level, float(offset_s), cells

    def _fit_tile(
        self, measurements: Sequence[Measurement], sky: Sky, place: Floats, offset_s: float, cells: Floats
    ) -> Iterator[tuple[float, Start]]:
        view = view_from(sky, place, offset_s)
        period_m = self._ambiguity_m
        design = design_matrix(list(map(signal_of, sky.satellites)), view)[:, :STATES]
        sigmas_m = np.hypot(
            [math.hypot(m.range_sigma_m, _BEND_M) for m in measurements], model_sigmas_m(sky, view)
        )
        prefit_residuals_m = (
            np.array([m.code_phase_s for m in measurements]) * SPEED_OF_LIGHT_M_PER_S - view.pseudorange_m
        )
        # Rounded against the highest satellite, as `whole_periods` does.
        gaps_m = cells @ design[:, [0, 1, 2, 4]].T - prefit_residuals_m
        integers = np.rint((gaps_m - gaps_m[:, [view.elevation_rad.argmax()]]) / period_m)
        inverse = np.linalg.pinv(design / sigmas_m[:, None]) / sigmas_m
        states = (prefit_residuals_m + integers * period_m) @ inverse.T
        costs = (((prefit_residuals_m + integers * period_m - states @ design.T) / sigmas_m) ** 2).sum(axis=1)
        is_near = (np.abs(states[:, [0, 1, 2, 4]] - cells) <= 1.5 * self._steps).all(axis=1)
        passed = np.flatnonzero(is_near & (costs <= _CHI_SQUARE_EACH * (len(design) - STATES + 1)))
        for row in passed[np.unique(integers[passed], axis=0, return_index=True)[1]]:
            moved = moved_by(place, states[row])
            yield float(costs[row]), Start(moved, sky.time.plus(offset_s + states[row, 4]), self._chances)


def _middles(reach: float, count: float) -> Floats:
    middles: Floats = (np.arange(count) + 0.5) * 2 * reach / count - reach
    return middles
