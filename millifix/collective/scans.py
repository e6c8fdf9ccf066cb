"""Scanning a volume's tiles at every bias, and descending from the best: what to ask, and the host's way."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from millifix.acquisition.backend import Baseband
from millifix.collective import kernels
from millifix.collective.geometry import BIAS, CELL_M, UP, LocalGeometry, Tiles, Volume, tiles_of
from millifix.collective.heights import HeightPrior, height_prior
from millifix.collective.likelihood import (
    CollectiveLikelihood,
    Nearby,
    SatelliteMaps,
    bias_cells,
    nearby,
    ratios_of_peak,
)
from millifix.collective.posterior import Posterior, descend, highest
from millifix.hints import Surface
from millifix.measurement import Measurement
from millifix.numerics.arrays import Floats

# Judgements, checked by `python -m benchmarks.collective` on the park walk made faint.
FIRST_TILES = 128  # with fewer, partial fits crowded out the true place
_FIRST_BOXES = 512  # taken from the scan, and a quarter as many from the surroundings
PROMISING_LOG_ODDS = -6.0  # with less, neither smaller boxes nor finer powers will bring a place to a fix

# Hints can be false, and a few strong satellites can then fit a wrong place within them. The true place
# fits them all, so it wins even at this small a prior. Further away, Doppler would have hidden them.
# A hint is as likely to be a little false as very false, so there are two sizes.
_SURROUNDINGS = (Volume(4_000.0, -500.0, 6_000.0, 6.0), Volume(48_000.0, -500.0, 13_500.0, 60.0))
_SURROUNDINGS_LOG_PRIOR = math.log(0.01)
_SURROUNDING_BIAS_CELLS = 16  # either side: more than the mean range can change unnoticed


class ScanPlan(NamedTuple):
    """One volume to scan, and its prior."""

    tiles: Tiles
    origin: Floats  # the state from which the tiles and the cells of bias are counted
    biases: int  # how many cells
    most_boxes: int  # pairs of a tile and a cell of bias, from which to descend
    heights: HeightPrior
    box_log_prior: float  # of one such pair
    abandon_under: float = -math.inf  # the log odds at which descending is no use


class Scan(NamedTuple):
    plan: ScanPlan
    posterior: Posterior


class Scanner(Protocol):
    """One hypothesis's likelihood ratios, wherever its back end holds them."""

    geometry: LocalGeometry

    def scan(self, plan: ScanPlan) -> Scan:
        """Score every tile at every bias, and descend from the best pairs to a posterior."""

    def nearby(self, state: Floats) -> list[Nearby]:
        """Return each satellite's ratios about its range at this state."""


class HostScanner:
    def __init__(
        self, baseband: Baseband, geometry: LocalGeometry, satellites: Sequence[SatelliteMaps | Measurement]
    ) -> None:
        """A satellite that was found alone is given as its peak. The others' maps are `baseband`'s."""
        ratios = [
            ratios_of_peak(each) if isinstance(each, Measurement) else each.ratios(baseband)
            for each in satellites
        ]
        self.geometry = geometry
        self._likelihood = CollectiveLikelihood(geometry, ratios)
        self._cells = bias_cells(satellites)
        self._rows = self._likelihood.cell_rows(self._cells)

    def scan(self, plan: ScanPlan) -> Scan:
        boxes = Tiles(self._best_boxes(plan), plan.tiles.halves)
        posterior = descend(
            self._likelihood, plan.heights, boxes, plan.box_log_prior, abandon_under=plan.abandon_under
        )
        return Scan(plan, posterior)

    def nearby(self, state: Floats) -> list[Nearby]:
        ranges_m = self.geometry.pseudoranges_m(state[None])[0].tolist()
        return list(map(nearby, self._likelihood.ratios, ranges_m))

    def _best_boxes(self, plan: ScanPlan) -> Floats:
        states = plan.tiles.states + plan.origin
        rows = self._rows
        starts = self.geometry.starts(states, self._cells)
        tiles = highest(kernels.best_shifted_sums(rows, starts, plan.biases), FIRST_TILES)
        scores = kernels.shifted_sums(rows, starts[tiles], plan.biases)
        best, cells = np.divmod(highest(scores.ravel(), plan.most_boxes), plan.biases)
        boxes: Floats = states[tiles[best]]
        boxes[:, BIAS] += (cells + 0.5) * CELL_M
        return boxes


def every_bias(tiles: Tiles, cells: int, heights: HeightPrior, log_prior: float) -> ScanPlan:
    """`log_prior` is of each tile, at any bias."""
    each = log_prior - math.log(cells)
    return ScanPlan(tiles, np.zeros(5), cells, _FIRST_BOXES, heights, each, PROMISING_LOG_ODDS)


def surroundings(mode: Floats, cells: int, log_prior: float, surface: Surface | None) -> list[ScanPlan]:
    """What lies around a mode, beyond the hints too. `log_prior` is of all that was searched."""
    plans = []
    for volume in _SURROUNDINGS:
        tiles = tiles_of(volume)
        origin = mode.copy()
        biases = cells
        origin[[UP, BIAS]] = 0
        # Under a false hint the long codes' epoch may be wrong too, but many tiles cannot afford every bias.
        if len(tiles.states) > FIRST_TILES:
            origin[BIAS] = (math.floor(mode[BIAS] / CELL_M) - _SURROUNDING_BIAS_CELLS) * CELL_M
            biases = 2 * _SURROUNDING_BIAS_CELLS
        heights = height_prior(None, 0.0, volume.highest_m)._replace(surface=surface)
        each = log_prior + _SURROUNDINGS_LOG_PRIOR - math.log(len(tiles.states) * cells)
        plans.append(ScanPlan(tiles, origin, biases, _FIRST_BOXES // 4, heights, each))
    return plans
