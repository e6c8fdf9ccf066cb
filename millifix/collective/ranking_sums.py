"""A ranking's two large sums, over cells of the Earth and over tiles: what to ask, and the host's way."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from millifix.acquisition.backend import POOLED_CELLS
from millifix.collective import kernels
from millifix.collective.geometry import MASK_RAD, LocalGeometry, Tiles
from millifix.collective.posterior import highest
from millifix.numerics.arrays import Floats, Integers, Singles

MASK_SINE = math.sin(MASK_RAD - 0.02)  # the tiles at a cell's edge see a little lower


class DopplerModel(NamedTuple):
    """The satellites at one time, and the frequency bins in which their Dopplers are counted."""

    tracks: Floats  # by satellite: its position and velocity, and then anything
    bin_hz: float
    shift_hz: float  # that the lowest oscillator offset adds

    def bins(self, cells: Floats) -> kernels.Starts:
        """By cell and satellite: the frequency bin at the lowest offset, or `HIDDEN`."""
        return kernels.doppler_bins(cells, self.tracks, self.bin_hz, self.shift_hz, MASK_SINE)


class DopplerTables(NamedTuple):
    """The evidence that each satellite is at each Doppler."""

    logs: Singles  # by kind of motion, satellite and bin
    first_bin: int
    offsets: int  # how many oscillator offsets to try, each one bin above the last

    @property
    def last_start(self) -> int:
        return int(self.logs.shape[2]) - self.offsets


class BestCells(NamedTuple):
    cells: Integers  # in no order
    scores: Singles  # by cell and offset


class TileScan(NamedTuple):
    """One cell of the Earth at one oscillator offset."""

    geometry: LocalGeometry
    tiles: Tiles
    logs: Singles  # by satellite of the geometry, and cell of delay


class RankingSums(Protocol):
    def best_cells(
        self, cells: Floats, model: DopplerModel, tables: DopplerTables, count: int
    ) -> list[BestCells]:
        """For each kind of motion: the `count` cells whose Dopplers have most evidence at some offset."""

    def tile_scores(self, scans: Sequence[TileScan]) -> list[Singles]:
        """For each scan, by tile: the evidence at the satellites' delays, at the best clock bias."""


class HostRankingSums:
    def best_cells(
        self, cells: Floats, model: DopplerModel, tables: DopplerTables, count: int
    ) -> list[BestCells]:
        starts = model.bins(cells)
        kernels.move_within(starts.reshape(-1), tables.first_bin, tables.last_start)
        best = []
        for logs in tables.logs:
            chosen = highest(kernels.best_shifted_sums(logs, starts, tables.offsets), count)
            best.append(BestCells(chosen, kernels.shifted_sums(logs, starts[chosen], tables.offsets)))
        return best

    def tile_scores(self, scans: Sequence[TileScan]) -> list[Singles]:
        starts: dict[LocalGeometry, kernels.Starts] = {}  # a geometry's scans all have the same tiles
        scores = []
        for geometry, tiles, logs in scans:
            if geometry not in starts:
                starts[geometry] = geometry.starts(tiles.states, POOLED_CELLS)
            scores.append(kernels.best_shifted_sums(np.tile(logs, 2), starts[geometry], POOLED_CELLS))
        return scores
