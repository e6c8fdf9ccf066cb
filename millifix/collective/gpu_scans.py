"""A hypothesis's ratios, scan and descent on the GPU that made its maps, so that the maps never come down.

Every level of a descent has room for a whole beam, so the host launches them all with no wait between.
"""

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np

from millifix.acquisition.cuda.device import Device, DeviceArray
from millifix.acquisition.replicas import MAP_BLOCK_POINTS
from millifix.collective import likelihood
from millifix.collective.geometry import CELL_M, UP, LocalGeometry
from millifix.collective.heights import LEAST_DENSITY
from millifix.collective.likelihood import MAP_POINT_M, PROFILE_OFFSETS_M, TILE_BLUR, Nearby, SatelliteMaps
from millifix.collective.posterior import BEAM, KEPT_LOG_RATIO, Level, Posterior, gathered, levels_of
from millifix.collective.scans import FIRST_TILES, Scan, ScanPlan
from millifix.measurement import Measurement
from millifix.numerics.arrays import Floats
from millifix.samples.conditioning import BLOCK_S

_CELL_POINTS = round(CELL_M / MAP_POINT_M)
# Judgements, not tuned on a GPU.
_LANE_BIASES = 4  # that one thread scores, each a sum over the satellites
_MOST_LANES = 64


def can_scan(satellites: Sequence[SatelliteMaps | Measurement]) -> bool:
    """Whether every map has the fine points that the kernels assume. Those of a long span may be coarser."""
    return all(
        own.powers.size == round(signal.period_s / BLOCK_S) * MAP_BLOCK_POINTS
        for each in satellites
        if isinstance(each, SatelliteMaps)
        for signal, own in each.maps.items()
    )


class GpuScanner:
    """As `HostScanner`, for a prior with no surface."""

    def __init__(
        self,
        device: Device,
        geometry: LocalGeometry,
        satellites: Sequence[SatelliteMaps | Measurement],
    ) -> None:
        self.geometry = geometry
        self._satellites = satellites
        self._device = device
        self._periods = np.array([likelihood.period_blocks(each) for each in satellites]) * MAP_BLOCK_POINTS
        self._offsets_m = np.array([likelihood.offset_m(each) for each in satellites])
        self._count = len(satellites)
        self._width = int(self._periods.max())
        device.select()
        self._resident_periods = device.upload(self._periods, np.int64)
        self._model = (device.upload(geometry.model, np.float64), device.upload(geometry.common, np.float64))
        self._ratios, self._scales = self._normalised(self._total_powers())
        self._cell_logs = self._by_cell()

    def scan(self, plan: ScanPlan) -> Scan:
        self._device.select()
        levels = levels_of(self.geometry, plan.tiles.halves, plan.box_log_prior)
        counts = [min(plan.most_boxes, min(len(plan.tiles.states), FIRST_TILES) * plan.biases)]
        for _ in levels[1:]:
            counts.append(4 * min(counts[-1], BEAM))
        parts = [slice(*ends) for ends in pairwise([0, *accumulate(counts)])]
        states = self._device.empty((sum(counts), 5), np.float64)
        log_weights = self._device.empty((sum(counts),), np.float64)
        self._best_boxes(plan, states[parts[0]], log_weights[parts[0]])
        self._descend(plan, levels, [(states[part], log_weights[part]) for part in parts])
        whole = Posterior(self._device.download(states), self._device.download(log_weights))
        stages = (whole.where(part) for part in parts)
        filled = (stage.where(np.isfinite(stage.log_weights)) for stage in stages)
        return Scan(plan, gathered(filled, len(levels), plan.abandon_under))

    def nearby(self, state: Floats) -> list[Nearby]:
        device = self._device
        device.select()
        ranges_m = self.geometry.pseudoranges_m(state[None])[0]
        delays = np.add.outer(ranges_m + self._offsets_m, PROFILE_OFFSETS_M) / MAP_POINT_M
        excesses = device.empty(delays.shape, np.float64)
        inputs = (self._ratios, self._scales, self._resident_periods, device.upload(delays, np.float64))
        device.launch("excesses_near", excesses.size, *inputs, excesses, self._width, len(PROFILE_OFFSETS_M))
        periods_m = (self._periods * MAP_POINT_M).tolist()
        scales = device.download(self._scales).tolist()
        rows = zip(ranges_m.tolist(), device.download(excesses), periods_m, scales, strict=True)
        return [Nearby(range_m, own, period_m, *scale[:3]) for range_m, own, period_m, scale in rows]

    def _total_powers(self) -> DeviceArray:
        device = self._device
        by_satellite = [
            [] if isinstance(each, Measurement) else list(each.maps.values()) for each in self._satellites
        ]
        maps = [each for own in by_satellite for each in own]
        powers = device.zeros((self._count, self._width), np.float32)
        if maps:
            inputs = (
                device.concatenate([self._resident(each.powers) for each in maps]),
                device.upload(np.cumsum([0, *map(len, by_satellite)]), np.int64),
                device.upload(np.cumsum([0, *(each.powers.size for each in maps)]), np.int64),
                device.upload(np.array([1 / each.excess for each in maps]), np.float64),
                self._resident_periods,
            )
            usual = likelihood.usual_power(maps[0].noncoherent_sums)
            device.launch("total_powers", powers.size, *inputs, powers, self._width, usual)
        return powers

    def _resident(self, powers: DeviceArray) -> DeviceArray:
        """A map is on the host if it was made before the search moved to the GPU."""
        if isinstance(powers, np.ndarray):
            return self._device.upload(powers, np.float32)
        return powers

    def _normalised(self, rows: DeviceArray) -> tuple[DeviceArray, DeviceArray]:
        """Turn powers into ratios. Also returns by satellite what `ratio_scales` does."""
        device = self._device
        count = self._count
        width = self._width
        periods = self._resident_periods
        terms = []
        for each in self._satellites:
            if isinstance(each, Measurement):
                terms.append((0.0, 0.0, likelihood.peak_sigma_points(each)))
            else:
                terms.append((each.steepest_slope, each.absence, 0.0))
        steepest, absences, peak_sigmas = (device.upload(column, np.float64) for column in np.array(terms).T)
        slopes = device.empty((count,), np.float64)
        scales = device.empty((count, 4), np.float64)
        powers = device.survey("survey_values", count, width, rows)
        device.launch(
            "ratio_slopes", count, powers, steepest, periods, slopes, width, likelihood.LARGEST_LOG_RATIO
        )
        inputs = (rows, powers, slopes, peak_sigmas, periods)
        device.launch("exponentiate", rows.size, *inputs, width, likelihood.PEAK_POINTS)
        inputs = (powers, device.survey("survey_values", count, width, rows), slopes, absences, periods)
        device.launch("ratio_scales", count, *inputs, scales, width, likelihood.FAULTY)
        device.launch("normalise", rows.size, rows, scales, width)
        return rows, scales

    def _by_cell(self) -> DeviceArray:
        device = self._device
        periods = self._resident_periods
        cells = self._width // _CELL_POINTS
        means, logs = (device.empty((self._count, cells), np.float32) for _ in range(2))
        turns = device.upload(np.rint(self._offsets_m / MAP_POINT_M), np.int64)
        device.launch(
            "cell_means", means.size, self._ratios, periods, turns, means, self._width, _CELL_POINTS
        )
        blur = device.upload(TILE_BLUR, np.float32)
        device.launch("cell_logs", logs.size, means, periods, blur, logs, cells, _CELL_POINTS, len(TILE_BLUR))
        return logs

    def _best_boxes(self, plan: ScanPlan, states: DeviceArray, log_weights: DeviceArray) -> None:
        device = self._device
        count = len(plan.tiles.states)
        biases = plan.biases
        tiles = device.upload(plan.tiles.states + plan.origin, np.float64)
        starts = device.empty((count, self._count), np.int64)
        device.launch("tile_starts", starts.size, *self._model, tiles, starts, self._count, CELL_M)
        inputs = (self._cell_logs, self._resident_periods, starts)
        shape = (self._count, self._width // _CELL_POINTS, _CELL_POINTS, biases)
        lanes = device.empty((count, min(math.ceil(biases / _LANE_BIASES), _MOST_LANES)), np.float32)
        best = device.empty((count,), np.float32)
        device.launch("scan_lanes", lanes.size, *inputs, lanes, *shape, lanes.shape[1])
        device.launch("gather_scan", count, lanes, best, lanes.shape[1])
        chosen = device.highest(best, FIRST_TILES)
        scores = device.empty((chosen.size * biases,), np.float32)
        device.launch("score_tiles", scores.size, *inputs, chosen, scores, *shape)
        inputs = (tiles, chosen, device.highest(scores, plan.most_boxes))
        device.launch("first_boxes", log_weights.size, *inputs, states, log_weights, biases, CELL_M)

    def _descend(
        self, plan: ScanPlan, levels: Sequence[Level], boxes: Sequence[tuple[DeviceArray, DeviceArray]]
    ) -> None:
        """`boxes` has each level's states and log weights, of which the first states are filled."""
        device = self._device
        count = self._count
        knots = len(plan.heights.shares)
        points = [
            likelihood.triangle_points(self.geometry, each.halves, MAP_POINT_M, likelihood.MAP_MARGIN)
            for each in levels
        ]
        widths = device.upload(np.array(points), np.float64)
        steps = device.upload(np.array([level.steps for level in levels]), np.float64)
        heights = device.upload(np.array([plan.heights.heights_m, plan.heights.shares]), np.float64)
        rows = (self._ratios, self._resident_periods, device.upload(self._offsets_m, np.float64))
        for k, (level, (states, log_weights)) in enumerate(zip(levels, boxes, strict=True)):
            if k:
                inputs = (*boxes[k - 1], device.highest(boxes[k - 1][1], BEAM), steps[k], states, log_weights)
                device.launch("quarter_boxes", log_weights.size, *inputs, KEPT_LOG_RATIO, -math.inf)
            logs = device.empty((log_weights.size, count), np.float32)
            device.launch(
                "log_means",
                logs.size,
                *rows,
                widths[k],
                *self._model,
                states,
                logs,
                count,
                self._width,
                MAP_POINT_M,
            )
            prior = (float(level.halves[UP]), LEAST_DENSITY, level.log_prior)
            device.launch(
                "weigh_boxes", log_weights.size, logs, states, heights, log_weights, count, knots, *prior
            )
