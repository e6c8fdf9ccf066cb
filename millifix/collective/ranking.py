"""Ordering cells of the Earth, oscillator offsets and speeds, by the short codes' coarse maps.

First by Doppler alone: how much each satellite seems to be there, at any delay. Then by a scan of tiles.
Nothing here decides a fix, so the statistics need only be cheap and roughly right.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve1d

from millifix.acquisition.backend import POOLED_CELLS
from millifix.acquisition.detection import mirror_excesses
from millifix.acquisition.search import SpanAcquisition
from millifix.acquisition.search_grid import Window
from millifix.collective import kernels
from millifix.collective.geometry import LocalGeometry, SkyMotion, Tiles, Volume, tiles_of
from millifix.collective.heights import HeightPrior, height_prior
from millifix.collective.likelihood import TILE_BLUR, mean_snr
from millifix.collective.posterior import highest, log_sum
from millifix.collective.ranking_sums import DopplerModel, DopplerTables, RankingSums, TileScan
from millifix.collective.twins import ranking_sums_for
from millifix.effort import Allowance
from millifix.geodesy.geoid import geoid_height_m
from millifix.hints import Prior, SteadyClock
from millifix.measurement import Measurement
from millifix.navigation.grid import CELL_RADIUS_M, STEP_S, Grid
from millifix.numerics.arrays import Floats, Integers, Singles
from millifix.samples.conditioning import BLOCK_S

# Judgements, checked by `python -m benchmarks.collective` on the park walk made faint.
_MOST_SCANS = 60  # of a cell at an offset
_MOVING_SCANS = 8  # more, since one for a moving receiver stands for many offsets
_NARROW_OFFSETS = 7  # bins. A window of no more is taken for a device's last offset
_KEPT_LOG_RATIO = 16.0  # a scan seldom lifts a hypothesis by more than this
_ABSENT = 0.3  # the probability that a satellite in view is not received
_FOUND_LOG_RATIO = 20.0  # for a satellite that was found alone, at its Doppler and delay
_SOFT_LOG_RATIO = 20.0  # beyond this a ratio grows slowly, so that a strong peak's side lobes stay lower
_UNKNOWN_HZ = 25.0  # what a cell's size and a minute leave unknown of a Doppler

# Measured on one core: one satellite in one cell or tile, and for each offset of a cell.
_LOOKUP_WORK_S = 1.6e-8
_OFFSET_WORK_S = 4e-11


class Dynamics(NamedTuple):
    """A kind of receiver. The shares are judgements, and each costs only its logarithm."""

    spread_hz: float  # the most that its own speed changes a Doppler
    highest_m: float
    share: float


AT_REST = Dynamics(0.0, 6_000.0, 0.8)  # or walking
ON_THE_ROAD = Dynamics(170.0, 6_000.0, 0.15)  # 32 m/s
IN_THE_AIR = Dynamics(600.0, 13_500.0, 0.05)  # 114 m/s along a line of sight


@dataclass(frozen=True, kw_only=True, eq=False)
class Hypothesis:
    """A cell of the Earth at one time, with an oscillator offset and a kind of motion."""

    geometry: LocalGeometry
    prior: Prior | None
    highest_m: float
    clock: SteadyClock | None
    tiles: Tiles
    offset_hz: float
    spread_hz: float
    log_prior: float  # of this among all the region's cells, times, offsets and dynamics
    tile_scores: Singles
    score: float  # roughly the log of its Bayes factor, by the short codes alone

    @property
    def heights(self) -> HeightPrior:
        x, y, z = self.geometry.axes[2].tolist()
        sea_level_m = geoid_height_m(math.degrees(math.asin(z)), math.degrees(math.atan2(y, x)))
        return height_prior(self.prior, sea_level_m, self.highest_m)

    def is_beside(self, other: "Hypothesis", bin_hz: float) -> bool:
        is_alike = self.geometry is other.geometry and self.spread_hz == other.spread_hz
        return is_alike and abs(self.offset_hz - other.offset_hz) < 1.5 * bin_hz


class _Candidate(NamedTuple):
    score: float
    step: int
    cell: int
    offset: int  # in bins from the lowest
    kind: Dynamics


class _Cell(NamedTuple):
    geometry: LocalGeometry
    ranked: LocalGeometry  # the same, with only the satellites that are ranked
    tiles: Tiles
    rows: Integers  # of those among all the ranked satellites
    bins: Integers  # their frequency bins at the lowest offset

    @property
    def work_s(self) -> float:
        """Of a scan, and likewise of finding the delays for it."""
        return len(self.tiles.states) * len(self.rows) * _LOOKUP_WORK_S


class Ranking:
    """The hypotheses of one region and one window of oscillator offsets."""

    def __init__(
        self,
        acquisition: SpanAcquisition,
        grid: Grid,
        offsets: Window,
        found: Mapping[str, Measurement],
        allowance: Allowance,
    ) -> None:
        self._acquisition = acquisition
        self._grid = grid
        self._allowance = allowance
        self._search_grid = acquisition.first_grid
        self._bin_hz = self._search_grid.bin_hz
        self._offset_count = 2 * round((offsets[1] - offsets[0]) / self._bin_hz / 2) + 1
        self._lowest_hz = (offsets[0] + offsets[1] - (self._offset_count - 1) * self._bin_hz) / 2
        self._found = found
        self._names = [
            name
            for name in grid.satellites
            if name in self._found
            or (acquisition.can_search(name) and acquisition.band.is_shortest(acquisition.first_signal(name)))
        ]

    def best(self, dynamics: Sequence[Dynamics]) -> list[Hypothesis]:
        """Return the likeliest hypotheses, best first. There are none if the allowance is too small.

        Every cell, time and offset is scored by the power at the Dopplers that it predicts. The best few
        dozen are scored again by delay as well, tile by tile.
        """
        grid = self._grid
        kinds = self._distinct(dynamics)
        lookups = len(grid.times) * len(grid.cells) * len(self._names)
        each = _LOOKUP_WORK_S + len(kinds) * self._offset_count * _OFFSET_WORK_S
        if not lookups or not self._allowance.take(lookups * each):
            return []
        spans = self._spans(len(self._doppler_blur(kinds[-1])) // 2 + 1)
        self._names = list(spans)
        if not spans:
            return []
        first_bin, ratios = self._ratios(spans)
        sums = ranking_sums_for(self._acquisition.source.baseband, len(grid.cells))
        candidates = self._by_doppler(sums, first_bin, ratios.mean(axis=2), kinds)
        places = self._affordable_places(candidates)
        if not places:
            return []
        candidates = candidates[: len(places)]
        scores = sums.tile_scores(self._scans(places, candidates, ratios, first_bin))
        return sorted(map(self._hypothesis, places, candidates, scores), key=lambda each: -each.score)

    def _distinct(self, dynamics: Sequence[Dynamics]) -> list[Dynamics]:
        """A short capture's bins are so wide that one hypothesis covers the slower kinds."""
        slow = [kind for kind in dynamics if kind.spread_hz < self._bin_hz / 2]
        spread_hz = 0.0
        if self._search_grid.replicas.is_padded:  # its maps are coherent for far longer than its sweeps
            spread_hz = self._bin_hz / 2
        merged = Dynamics(spread_hz, max(kind.highest_m for kind in slow), sum(kind.share for kind in slow))
        return [merged, *(kind for kind in dynamics if kind not in slow)]

    def _doppler_blur(self, kind: Dynamics) -> Singles:
        return _blur((kind.spread_hz + _UNKNOWN_HZ) / self._bin_hz)

    def _doppler_model(self, step: int) -> DopplerModel:
        tracks = np.nan_to_num(self._grid.tracks(step, self._names))
        return DopplerModel(tracks, self._bin_hz, self._lowest_hz + self._acquisition.layout.residual_if_hz)

    def _spans(self, margin: int) -> dict[str, range]:
        """The frequency bins of each satellite that is in view from somewhere in the region."""
        grid = self._grid
        # A thinned lattice shows the extremes to within a bin, which the margin covers.
        some = np.ascontiguousarray(grid.cells[:: max(len(grid.cells) // 2_000, 1)])
        bins = np.vstack([self._doppler_model(step).bins(some) for step in range(len(grid.times))])
        highs = bins.max(axis=0)
        lows = np.where(bins == kernels.HIDDEN, highs, bins).min(axis=0)
        return {
            name: range(low - margin, high + self._offset_count + margin)
            for name, low, high in zip(self._names, lows.tolist(), highs.tolist(), strict=True)
            if high != kernels.HIDDEN
        }

    def _ratios(self, spans: dict[str, range]) -> tuple[int, Singles]:
        """The first bin, and likelihood ratios by satellite, bin and cell of delay."""
        first = min(span.start for span in spans.values())
        last = max(span.stop for span in spans.values())
        dopplers_hz = np.arange(first, last) * self._bin_hz - self._acquisition.layout.residual_if_hz
        excess = mirror_excesses(dopplers_hz, self._search_grid.coherent_s, self._acquisition.layout)
        wanted = {name: span for name, span in spans.items() if name not in self._found}
        maps = self._acquisition.pooled_maps(wanted, self._allowance)
        ratios = np.ones((len(spans), last - first, POOLED_CELLS), np.float32)
        for own, (name, span) in zip(ratios, spans.items(), strict=True):
            part = slice(span.start - first, span.stop - first)
            if name in self._found:
                own[part] = self._ratios_of_peak(self._found[name], dopplers_hz[part])
            else:
                own[part] = _coarse_ratios(maps[name], excess[part], self._search_grid.noncoherent_sums)
        return first, ratios

    def _ratios_of_peak(self, peak: Measurement, dopplers_hz: Floats) -> Floats:
        misses_hz = np.abs(dopplers_hz - peak.doppler_hz)
        mirror_hz = self._acquisition.layout.mirror_hz
        if mirror_hz is not None:
            misses_hz = np.minimum(misses_hz, np.abs(2 * mirror_hz - dopplers_hz - peak.doppler_hz))
        # Student's tails, since a misread data bit moves a Doppler by more than a bin.
        sigma_hz = math.hypot(peak.doppler_sigma_hz, self._bin_hz / 2)
        by_bin = np.exp(_FOUND_LOG_RATIO - 4 * np.log1p((misses_hz / sigma_hz) ** 2 / 7))
        by_delay = np.full(POOLED_CELLS, 0.01)
        by_delay[int(peak.code_phase_s % BLOCK_S / BLOCK_S * POOLED_CELLS) % POOLED_CELLS] = POOLED_CELLS
        ratios: Floats = _ABSENT + np.outer(by_bin, by_delay)
        return ratios

    def _by_doppler(
        self, sums: RankingSums, first_bin: int, presences: Singles, kinds: Sequence[Dynamics]
    ) -> list[_Candidate]:
        """`presences` are by satellite and bin: the likelihood ratio that it is there, at any delay."""
        grid = self._grid
        count = self._offset_count
        candidates = []
        most = _MOST_SCANS
        if len(grid.cells) == 1:  # a prior has few tiles
            most *= 3
        blurred = [convolve1d(presences, self._doppler_blur(kind), mode="nearest") for kind in kinds]
        tables = DopplerTables(np.log(blurred), first_bin, count)
        for step in range(len(grid.times)):
            by_kind = sums.best_cells(grid.cells, self._doppler_model(step), tables, _MOST_SCANS)
            for (cells, scores), kind in zip(by_kind, kinds, strict=True):
                scores += math.log(kind.share)
                if len(grid.cells) > 1 or kind.spread_hz:
                    # Only local maxima, since an offset's neighbours would crowd out other cells.
                    padded = np.pad(scores, ((0, 0), (1, 1)), constant_values=-np.inf)
                    scores[(scores < padded[:, :-2]) | (scores < padded[:, 2:])] = -np.inf
                for row, offset in zip(*np.divmod(highest(scores.ravel(), most), count), strict=True):
                    score = float(scores[row, offset])
                    candidates.append(_Candidate(score, step, int(cells[row]), int(offset), kind))
        candidates.sort(reverse=True)
        moving = [each for each in candidates[most:] if each.kind.spread_hz][:_MOVING_SCANS]
        best = candidates[:most] + moving
        return [each for each in best if each.score > best[0].score - _KEPT_LOG_RATIO]

    def _affordable_places(self, candidates: Sequence[_Candidate]) -> list[_Cell]:
        """Each candidate's cell, for as long as the allowance covers its scan. The first is always taken."""
        models = {step: self._doppler_model(step) for step in {each.step for each in candidates}}
        motions = {step: SkyMotion.of(self._grid.skies[step]) for step in models}
        tiles = {height_m: self._tiles(height_m) for height_m in {each.kind.highest_m for each in candidates}}
        known: dict[tuple[int, int, float], _Cell] = {}
        places: list[_Cell] = []
        for _, step, cell, _, kind in candidates:
            if (key := (step, cell, kind.highest_m)) not in known:
                known[key] = self._place(step, cell, models[step], motions[step], tiles[kind.highest_m])
                self._allowance.charge(known[key].work_s)
            if places and not self._allowance.take(known[key].work_s):
                break
            places.append(known[key])
        return places

    def _tiles(self, highest_m: float) -> Tiles:
        region = self._grid.region
        radius_m = CELL_RADIUS_M
        if region.prior and len(self._grid.cells) == 1:
            radius_m = region.prior.uncertainty_m
        heights = height_prior(region.prior, 0.0, highest_m)  # its ends are the same at any sea level
        return tiles_of(Volume(radius_m, heights.lowest_m, heights.highest_m, min(region.span_s, STEP_S / 2)))

    def _place(self, step: int, cell: int, model: DopplerModel, motion: SkyMotion, tiles: Tiles) -> _Cell:
        grid = self._grid
        geometry = LocalGeometry.at(grid.cells[cell], grid.skies[step], motion)
        ranked = [k for k, name in enumerate(geometry.sky.satellites) if name in self._names]
        rows = np.array([self._names.index(geometry.sky.satellites[k]) for k in ranked], np.int64)
        bins = model.bins(grid.cells[cell : cell + 1])[0, rows].astype(np.int64)
        return _Cell(geometry, geometry.take(np.array(ranked, np.int64)), tiles, rows, bins)

    def _scans(
        self, places: Sequence[_Cell], candidates: Sequence[_Candidate], ratios: Singles, first_bin: int
    ) -> list[TileScan]:
        """Each satellite's evidence by delay, at the Doppler that each candidate predicts."""
        by_delay = []
        for place, candidate in zip(places, candidates, strict=True):
            blur = self._doppler_blur(candidate.kind)
            lowest = candidate.offset - first_bin - len(blur) // 2
            bins = place.bins[:, None] + np.arange(lowest, lowest + len(blur))
            by_delay.append(blur @ ratios[place.rows[:, None], bins.clip(0, ratios.shape[1] - 1)])
        logs = np.log(convolve1d(np.concatenate(by_delay), TILE_BLUR, mode="wrap"))
        parts = np.split(logs, np.cumsum([len(place.rows) for place in places[:-1]], dtype=np.int64))
        return [TileScan(place.ranked, place.tiles, own) for place, own in zip(places, parts, strict=True)]

    def _hypothesis(self, place: _Cell, candidate: _Candidate, scores: Singles) -> Hypothesis:
        offset = candidate.offset
        kind = candidate.kind
        log_prior = math.log(
            kind.share / (len(self._grid.times) * len(self._grid.cells) * self._offset_count)
        )
        # A narrow window is a device's last offset, and its middle is the likeliest.
        off_centre = 0.0
        if self._offset_count <= _NARROW_OFFSETS:
            off_centre = 0.7 * abs(offset - self._offset_count // 2)
        return Hypothesis(
            geometry=place.geometry,
            prior=self._grid.region.prior,
            highest_m=kind.highest_m,
            clock=self._grid.region.clock,
            tiles=place.tiles,
            offset_hz=self._lowest_hz + offset * self._bin_hz,
            spread_hz=kind.spread_hz,
            # The detector refines an offset, which comes to trying about three in each bin.
            log_prior=log_prior - math.log(3),
            tile_scores=scores,
            score=log_prior + log_sum(scores) - math.log(len(scores) * POOLED_CELLS) - off_centre,
        )


@lru_cache(maxsize=16)
def _blur(reach: float) -> Singles:
    weights = np.clip(reach + 1 - np.abs(np.arange(-math.ceil(reach), math.ceil(reach) + 1)), 0, 1)
    return np.asarray(weights / weights.sum(), np.float32)


def _coarse_ratios(pooled: Singles, excess: Floats, noncoherent_sums: int) -> Singles:
    """A cell's mean ratio, from its highest power. Rows that were not swept are zero, and get about one."""
    snr = mean_snr(noncoherent_sums)
    powers = (1 + (pooled - 1) / excess[:, None].astype(np.float32)) * np.float32(noncoherent_sums)
    logs = powers * np.float32(snr / (1 + snr)) - np.float32(noncoherent_sums * math.log1p(snr))
    if logs.max() > _SOFT_LOG_RATIO:
        logs = np.minimum(logs, _SOFT_LOG_RATIO) + 4 * np.log1p(np.maximum(logs - _SOFT_LOG_RATIO, 0) / 4)
    # The highest of a cell's 16 points stands for about a tenth of their sum, and the rest add a half.
    ratios: Singles = np.exp(np.minimum(logs, 60)) * np.float32(0.1 * (1 - _ABSENT))
    return ratios + np.float32(0.5 + _ABSENT / 2)
