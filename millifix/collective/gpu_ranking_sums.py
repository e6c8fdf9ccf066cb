"""The sums of a ranking on a GPU, from which only the best cells and each tile's score come back."""

from collections.abc import Sequence

import numpy as np

from millifix.acquisition.cuda.device import Device
from millifix.collective.geometry import CELL_M
from millifix.collective.ranking_sums import MASK_SINE, BestCells, DopplerModel, DopplerTables, TileScan
from millifix.constants import L1_WAVELENGTH_M
from millifix.numerics.arrays import Floats, Singles

_LANES = 8  # threads that share a cell's offsets. A judgement, not tuned on a GPU


class GpuRankingSums:
    def __init__(self, device: Device) -> None:
        self._device = device

    def best_cells(
        self, cells: Floats, model: DopplerModel, tables: DopplerTables, count: int
    ) -> list[BestCells]:
        device = self._device
        device.select()
        kinds, satellites, bins = tables.logs.shape
        starts = device.empty((len(cells), satellites), np.int32)
        inputs = (device.upload(cells, np.float64), device.upload(model.tracks[:, :6], np.float64))
        scales = (float(model.bin_hz), float(model.shift_hz), L1_WAVELENGTH_M, MASK_SINE)
        limits = (tables.first_bin, tables.last_start)
        device.launch("doppler_starts", starts.size, *inputs, starts, satellites, *scales, *limits)
        logs = device.upload(tables.logs, np.float32)
        shape = (satellites, bins, tables.offsets)
        best = []
        for kind in range(kinds):
            lanes = device.empty((len(cells), _LANES), np.float32)
            highest = device.empty((len(cells),), np.float32)
            device.launch("offset_lanes", lanes.size, logs[kind], starts, lanes, *shape, _LANES)
            device.launch("gather_scan", highest.size, lanes, highest, _LANES)
            chosen = device.highest(highest, count)
            scores = device.empty((chosen.size, tables.offsets), np.float32)
            device.launch("score_offsets", scores.size, logs[kind], starts, chosen, scores, *shape)
            best.append((chosen, scores))
        return [BestCells(device.download(chosen), device.download(scores)) for chosen, scores in best]

    def tile_scores(self, scans: Sequence[TileScan]) -> list[Singles]:
        self._device.select()
        alike: dict[int, list[int]] = {}  # the scans of each set of tiles, which share a launch
        for k, scan in enumerate(scans):
            alike.setdefault(id(scan.tiles), []).append(k)
        scores: dict[int, Singles] = {}
        for own in alike.values():
            scores.update(zip(own, self._scores([scans[k] for k in own]), strict=True))
        return [scores[k] for k in range(len(scans))]

    def _scores(self, scans: Sequence[TileScan]) -> Singles:
        device = self._device
        states = scans[0].tiles.states
        inputs = (
            device.upload(np.concatenate([scan.logs for scan in scans]), np.float32),
            device.upload(np.concatenate([scan.geometry.model.ravel() for scan in scans]), np.float64),
            device.upload(np.array([scan.geometry.common for scan in scans]), np.float64),
            device.upload(np.cumsum([0, *(len(scan.logs) for scan in scans)]), np.int64),
            device.upload(states, np.float64),
        )
        scores = device.empty((len(scans), len(states)), np.float32)
        device.launch("rank_tiles", scores.size, *inputs, scores, len(states), CELL_M)
        return device.download(scores)
