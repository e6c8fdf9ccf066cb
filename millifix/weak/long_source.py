"""The source of correlations for a span of seconds. Each call goes through the whole span."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from millifix.acquisition.backend import Backend, Cancelled, HighestCell, Integral, LongSweep
from millifix.acquisition.chunks import (
    CHUNK_BLOCKS,
    CHUNK_S,
    FOLLOWING_WORK_S,
    ChunkPlan,
    Detection,
    SignalModel,
    load_span,
    reading_work_s,
)
from millifix.acquisition.delay_maps import DelayMap
from millifix.acquisition.detection import mirror_excess, reject_cross_correlations, significance
from millifix.acquisition.peak_statistics import SAMPLE_S, WIDEST_DOPPLER_REACH_HZ, range_bound_m
from millifix.acquisition.refinement import DelayProfile, FineEstimator, Target
from millifix.acquisition.replicas import Replicas, replicas_of
from millifix.acquisition.search_grid import Depth, Row, SearchGrid, Window, bins_in, grid_of
from millifix.acquisition.source import CellWindow, CorrelationSource, SatelliteSignal, SweptRows, by_signal
from millifix.constants import L1_HZ
from millifix.effort import Allowance
from millifix.measurement import Measurement
from millifix.numerics.arrays import Singles
from millifix.samples.capture import Capture
from millifix.samples.conditioning import BLOCK_S, BLOCK_SAMPLES
from millifix.signals.catalog import signal_in
from millifix.signals.signal import CodeTables, Signal
from millifix.weak.integration import DELAY_STEP, peak_of, plan_integral

_CANCELLED_FROM_DB_HZ = 34.0  # 21 dB, the worst cross-correlation, over the faintest that can be found
# Judgements.
_CANCELLATION_DB = 12.0  # that subtracting a satellite gains at the least, given a real radio's filter
_MOST_LONG_CODE_CHUNKS = 30  # beyond this the long codes would cost more than they add
_KNOWN_DRIFT_SIGNIFICANCE = math.log(100)  # a lesser peak's drift is likely that of noise
# Work for one chunk, measured on one core.
_CANCELLING_WORK_S = 4.4e-3  # one satellite
_CELL_WORK_S = 8e-8  # one step of delay by one hertz
_OVERHEAD_HZ = 100.0  # a delay's fixed cost, as the width of Doppler that costs as much


class _Integration(NamedTuple):
    """The window that is integrated for one target."""

    target: Target
    replicas: Replicas
    half_width: int  # steps of delay either side
    reach_hz: float


class LongSource(CorrelationSource):
    """The first `count` chunks of a capture.

    Strong satellites are subtracted from each chunk, and their cross-correlation goes with them.
    """

    satellites_at_once = 3
    has_profiles = False  # they would cost as much as measuring, and after so long a sum one peak will do

    def __init__(
        self,
        capture: Capture,
        count: int,
        tables: CodeTables,
        rates_hz_per_s: Mapping[str, float],
        signs_of: Callable[[Target], Singles | None],
        backend: Backend,
    ) -> None:
        """`rates_hz_per_s` are the satellites' Doppler rates, where they are known.

        `signs_of` gives a target's data bits, one for each code period from the first, if they are known.
        """
        self._chunks = [ChunkPlan(capture, index) for index in range(count)]
        self._span = load_span(backend, capture, self._chunks)
        self.baseband = self._span.first
        self.layout = replace(self.baseband.layout, duration_s=count * CHUNK_S)
        self.tables = tables
        self._capture = capture
        self._count = count
        self._rates_hz_per_s = dict(rates_hz_per_s)
        self._signs_of = signs_of
        self._cancelled: dict[str, Measurement] = {}

    def usable_signals(self, expected: tuple[Signal, ...]) -> tuple[Signal, ...]:
        """Only the first, since another would mean reading the capture again."""
        return tuple(
            signal
            for signal in expected[:1]
            if not signal.is_guided_only and (signal.is_short or self._count <= _MOST_LONG_CODE_CHUNKS)
        )

    def usable_extra_signals(self, possible: tuple[Signal, ...]) -> tuple[Signal, ...]:
        return ()

    def grid(self, signal: Signal, depth: Depth) -> SearchGrid:
        """Every search of a long span is deep."""
        chunk_layout = replace(self.layout, blocks=CHUNK_BLOCKS)
        chunk_grid = grid_of(replicas_of(signal, self.tables), chunk_layout, Depth.DEEP)
        return chunk_grid._replace(chunks=self._count)

    def bins(self, grid: SearchGrid, windows: Sequence[Window]) -> set[int]:
        """Both sides of any mirror, since the code slides the other way on each."""
        return bins_in(windows, grid, replace(self.layout, mirror_hz=None))

    def sweep_work_s(self, grid: SearchGrid, rows: int) -> float:
        return rows * grid.row_work_s + self._reading_work_s

    def sweep(self, grid: SearchGrid, rows: Sequence[Row]) -> SweptRows:
        peaks, pooled = self._span.sweep(self._long_sweep(grid, rows), self._cancelled_tracks())
        if grid.replicas.period_blocks == 1:  # so that collective detection need not sweep them again
            return SweptRows(peaks, pooled)
        return SweptRows(peaks)

    def sweep_pooled(self, grid: SearchGrid, rows: Sequence[Row]) -> Singles:
        _, pooled = self._span.sweep(self._long_sweep(grid, rows), self._cancelled_tracks())
        return pooled

    def cell_window(self, grid: SearchGrid, bin_: int) -> CellWindow:
        return CellWindow(0.0, 1.2 * grid.bin_hz)  # rows are already slid back to the first sample

    def measure(self, targets: Sequence[Target], allowance: Allowance) -> list[Measurement]:
        """A cancelled satellite keeps its measurement. The others get none if the allowance is too small."""
        kept = [self._cancelled[each.satellite] for each in targets if each.satellite in self._cancelled]
        windows = [self._window(each) for each in targets if each.satellite not in self._cancelled]
        area = sum(2 * each.half_width * (2 * each.reach_hz + _OVERHEAD_HZ) for each in windows)
        chunk_work_s = len(windows) * FOLLOWING_WORK_S + area * _CELL_WORK_S
        if not windows or not allowance.take(self._count * chunk_work_s + self._reading_work_s):
            return kept
        integrals = [self._integral(window) for window in windows]
        cells = self._span.integrate(integrals, self._cancelled_tracks())
        return kept + list(map(self._measurement, windows, integrals, cells))

    def delay_maps(
        self, dopplers_hz: Mapping[SatelliteSignal, float], spread_hz: float, allowance: Allowance
    ) -> dict[SatelliteSignal, DelayMap] | None:
        requests = []
        for signal, group in by_signal(dopplers_hz).items():
            grid = self.grid(signal, Depth.DEEP)
            bins = {name: self.bins(grid, [(hz - spread_hz, hz + spread_hz)]) for name, hz in group.items()}
            requests.append((grid, [(name, bin_) for name, own in bins.items() for bin_ in own]))
        work_s = sum(len(rows) * grid.row_work_s for grid, rows in requests)
        if not allowance.take(work_s + self._reading_work_s):
            return None
        maps: dict[SatelliteSignal, DelayMap] = {}
        if not requests:
            return maps
        sweeps = [self._long_sweep(grid, rows) for grid, rows in requests]
        made = self._span.delay_maps(sweeps, self._cancelled_tracks())
        for (grid, rows), by_number in zip(requests, made, strict=True):
            for name, _ in rows:
                powers = by_number[int(name[1:])]
                maps[name, grid.replicas.signal] = DelayMap(powers, grid.noncoherent_sums, 0.0)
        return maps

    def delay_profiles(
        self, targets: Sequence[Target], allowance: Allowance
    ) -> dict[SatelliteSignal, DelayProfile]:
        return {}

    def cancel(self, found: Sequence[Measurement]) -> bool:
        strong = [p for p in found if p.cn0_db_hz >= _CANCELLED_FROM_DB_HZ and signal_in(p).is_short]
        has_more = len(strong) > len(self._cancelled)
        self._cancelled = {peak.satellite: peak for peak in strong}
        return has_more

    def reject_cross_correlations(
        self, peaks: Iterable[Measurement], *, guided: bool = False, threshold: float | None = None
    ) -> list[Measurement]:
        """A cancelled satellite counts at the level of what is left of it."""
        given = {peak.satellite: peak for peak in peaks}
        lowered = dict(given)
        for name in given.keys() & self._cancelled.keys():
            lowered[name] = given[name]._replace(cn0_db_hz=given[name].cn0_db_hz - _CANCELLATION_DB)
        kept = reject_cross_correlations(lowered.values(), self.layout, guided=guided, threshold=threshold)
        return sorted((given[peak.satellite] for peak in kept), key=lambda peak: -peak.cn0_db_hz)

    def _long_sweep(self, grid: SearchGrid, rows: Sequence[Row]) -> LongSweep:
        sweep = grid.sweep(rows)
        return LongSweep(sweep, np.array([chunk.shifts(sweep) for chunk in self._chunks]))

    def _integral(self, window: _Integration) -> Integral:
        target, replicas, half_width, reach_hz = window
        delays = np.arange(-half_width, half_width + 1, dtype=np.float64) * DELAY_STEP
        tracks = [chunk.track(self._model(target, replicas, chunk), delays) for chunk in self._chunks]
        return plan_integral(tracks, reach_hz, self._signs_of(target))

    @property
    def _reading_work_s(self) -> float:
        return self._count * (reading_work_s(self._capture) + len(self._cancelled) * _CANCELLING_WORK_S)

    def _cancelled_tracks(self) -> Cancelled:
        tracks = []
        for peak in self._cancelled.values():
            replicas = replicas_of(signal_in(peak), self.tables)
            tracks.append([chunk.whole_track(self._model(peak, replicas, chunk)) for chunk in self._chunks])
        return tracks

    def _model(self, detection: Detection, replicas: Replicas, chunk: ChunkPlan) -> SignalModel:
        return chunk.model_of(detection, self._rates_hz_per_s.get(detection.satellite, 0.0), replicas)

    def _window(self, target: Target) -> _Integration:
        assert target.signal
        # A Doppler at the window's edge slides the code too.
        slide_s = target.doppler_reach_hz / L1_HZ * self.layout.duration_s / 2
        return _Integration(
            target=target,
            replicas=replicas_of(target.signal, self.tables),
            half_width=math.ceil((target.code_reach_s + slide_s) / SAMPLE_S / DELAY_STEP) + 1,
            reach_hz=min(target.doppler_reach_hz, WIDEST_DOPPLER_REACH_HZ),
        )

    def _measurement(self, window: _Integration, integral: Integral, cell: HighestCell) -> Measurement:
        """Take the integrated peak back to the first sample, and judge it against the cells searched."""
        target = window.target
        replicas = window.replicas
        span_s = self.layout.duration_s
        estimator = FineEstimator(self.baseband, replicas)
        share = abs(replicas.weights[replicas.pilot or 0]) ** 2  # of the signal's power that was followed
        peak = peak_of(integral, cell, estimator.block_noise * share)
        doppler_hz = target.doppler_hz + peak.frequency_hz - peak.drift_hz_per_s * span_s / 2
        slide_s = (peak.frequency_hz * span_s / 2 - peak.drift_hz_per_s * span_s**2 / 12) / L1_HZ
        code_phase_s = target.code_phase_s + peak.delay * BLOCK_S / BLOCK_SAMPLES + slide_s
        snr = max(peak.power / peak.noncoherent_sums - 1, 1e-3)  # of each coherent sum
        useful_snr = peak.noncoherent_sums * snr**2 / (1 + snr)  # after the squaring loss
        useful_snr *= useful_snr / (useful_snr + 8)  # as in `FineEstimator`

        integrated = ((2 * window.half_width + 1) * DELAY_STEP * SAMPLE_S, 2 * window.reach_hz)
        width_s, width_hz = target.searched or integrated
        delay_cells = 1 + 8 * estimator.bandwidth_hz * width_s
        doppler_cells = 1 + 3 * peak.coherent_s * width_hz
        excess = mirror_excess(doppler_hz, peak.coherent_s, self.layout.mirror_or_inf_hz)
        sums = max(round(peak.noncoherent_sums / excess), 1)
        own_significance = significance(peak.power / excess, sums, delay_cells * doppler_cells * peak.choices)
        if own_significance > _KNOWN_DRIFT_SIGNIFICANCE:
            rate_hz_per_s = self._rates_hz_per_s.get(target.satellite, 0.0)
            self._rates_hz_per_s[target.satellite] = rate_hz_per_s + peak.drift_hz_per_s
        # Taken back to the first sample along an estimated drift, which doubles the error.
        doppler_sigma_hz = math.sqrt(6 / useful_snr) / (math.pi * peak.coherent_s)
        return Measurement(
            satellite=target.satellite,
            signals=(replicas.signal.name,),
            code_phase_s=code_phase_s % replicas.signal.period_s,
            doppler_hz=doppler_hz,
            cn0_db_hz=10 * math.log10(snr / (peak.coherent_s * estimator.passed * replicas.power * share)),
            range_sigma_m=range_bound_m(estimator.bandwidth_hz, useful_snr),
            doppler_sigma_hz=math.hypot(doppler_sigma_hz, 0.1 / peak.coherent_s),
            significance=own_significance,
            midpoint_s=span_s / 2,
        )
