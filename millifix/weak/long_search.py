"""The searcher for the first so many chunks of a long capture. Each call reads them again, one at a time."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from millifix.acquisition import symbol_kernels
from millifix.acquisition.backend import POOLED_CELLS, SweepPeaks
from millifix.acquisition.chunks import (
    CHUNK_BLOCKS,
    CHUNK_S,
    Chunk,
    Detection,
    SignalModel,
    chunks,
    conditioning_points,
)
from millifix.acquisition.delay_maps import DelayMap
from millifix.acquisition.detection import mirror_excess, significance
from millifix.acquisition.estimates import range_bound_m
from millifix.acquisition.peak_statistics import SAMPLE_S, WIDEST_DOPPLER_REACH_HZ
from millifix.acquisition.refinement import Target
from millifix.acquisition.replicas import Replicas, replicas_of
from millifix.acquisition.search import Depth, Searcher, by_signal
from millifix.acquisition.search_grid import Row, SearchGrid, Window, bins_in, grid_of
from millifix.constants import L1_HZ
from millifix.effort import POINTS_PER_S, Allowance
from millifix.measurement import Measurement
from millifix.numerics.arrays import Singles
from millifix.samples.capture import Capture
from millifix.samples.conditioning import BLOCK_S, BLOCK_SAMPLES
from millifix.signals.catalog import signal_in
from millifix.signals.signal import CodeTables, Signal
from millifix.weak.integration import DELAY_STEP, IntegratedPeak, Integrator

_CANCELLED_FROM_DB_HZ = 34.0  # 21 dB over the faintest that seconds of samples can find
_CANCELLATION_DB = 12.0  # at the least, given a real radio's filter
_MOST_LONG_CODE_CHUNKS = 30  # beyond this the long codes would cost more than they add
_KNOWN_DRIFT_SIGNIFICANCE = math.log(100)  # a lesser peak's drift is likely that of noise
# Measured for one chunk, against points of transform.
_POINTS_PER_CANCELLATION = 1.1e6
_POINTS_PER_TARGET = 2e5
_POINTS_PER_CELL = 20.0  # a delay by a hertz


class LongSearcher(Searcher):
    """Strong satellites are subtracted from each chunk, and their cross-correlation goes with them."""

    satellites_at_once = 3
    has_profiles = False  # they would cost as much as measuring, and after so long a sum one peak will do

    def __init__(
        self,
        capture: Capture,
        count: int,
        tables: CodeTables,
        allowance: Allowance,
        rates_hz_per_s: Mapping[str, float],
        signs_of: Callable[[Target], Singles | None],
    ) -> None:
        """`rates_hz_per_s` are the satellites' Doppler rates, where they are known.

        `signs_of` gives a target's data bits, one for each code period from the first, if they are known.
        """
        super().__init__(Chunk(capture, 0), tables, allowance)
        self.layout = replace(self.layout, duration_s=count * CHUNK_S)
        self._capture, self.count = capture, count
        self._rates, self._signs_of = dict(rates_hz_per_s), signs_of
        self._cancelled: list[Measurement] = []

    def grid(self, signal: Signal, depth: Depth = Depth.DEEP) -> SearchGrid:
        """That of one chunk. Every search of a long capture is deep."""
        layout = replace(self.layout, blocks=CHUNK_BLOCKS)
        return grid_of(replicas_of(signal, self.tables), layout, whole=True)._replace(chunks=self.count)

    def signals(self, satellite: str) -> tuple[Signal, ...]:
        """Only the first, since another would mean reading the capture again."""
        return tuple(
            signal
            for signal in super().signals(satellite)[:1]
            if not signal.is_guided_only and (signal.is_short or self.count <= _MOST_LONG_CODE_CHUNKS)
        )

    def doubted_signals(self, satellite: str) -> tuple[Signal, ...]:
        return ()

    def search(self, windows: Mapping[str, Sequence[Window]], depth: Depth, long_codes: bool = False) -> bool:
        return super().search(windows, Depth.DEEP, long_codes)

    def acquire(self, targets: Sequence[Target]) -> bool:
        found_any = super().acquire(targets)
        strong = [p for p in self.found if p.cn0_db_hz >= _CANCELLED_FROM_DB_HZ and signal_in(p).is_short]
        if len(strong) > len(self._cancelled):  # what was swept before holds their cross-correlation
            self._rows.clear()
            self._pooled.clear()
        self._cancelled = strong
        return found_any

    def genuine(
        self, peaks: Iterable[Measurement], *, guided: bool = False, threshold: float | None = None
    ) -> list[Measurement]:
        given, cancelled = (
            {peak.satellite: peak for peak in peaks},
            {peak.satellite for peak in self._cancelled},
        )
        lowered = [
            peak._replace(cn0_db_hz=peak.cn0_db_hz - _CANCELLATION_DB) if name in cancelled else peak
            for name, peak in given.items()
        ]
        kept = (
            given[peak.satellite] for peak in super().genuine(lowered, guided=guided, threshold=threshold)
        )
        return sorted(kept, key=lambda peak: -peak.cn0_db_hz)

    def measure(self, targets: Sequence[Target]) -> list[Measurement]:
        """Nothing, if the allowance does not cover it. A cancelled satellite keeps its measurement."""
        cancelled = {peak.satellite: peak for peak in self._cancelled}
        kept = [cancelled[target.satellite] for target in targets if target.satellite in cancelled]
        targets = [target for target in targets if target.satellite not in cancelled]
        halves = [self._half_width(target) for target in targets]
        reaches_hz = [min(target.doppler_reach_hz, WIDEST_DOPPLER_REACH_HZ) for target in targets]
        cells = sum(
            2 * half * (2 * reach_hz + 100) for half, reach_hz in zip(halves, reaches_hz, strict=True)
        )
        cost = (
            self.count * (len(targets) * _POINTS_PER_TARGET + cells * _POINTS_PER_CELL) + self._reading_cost
        )
        if not targets or not self.allowance.take(cost / POINTS_PER_S):
            return kept
        integrators = [
            Integrator(self._replicas(target), 2 * half + 1, self.count, reach_hz, self._signs_of(target))
            for target, half, reach_hz in zip(targets, halves, reaches_hz, strict=True)
        ]
        for chunk in self._chunks():
            for target, half, integrator in zip(targets, halves, integrators, strict=True):
                delays = np.arange(-half, half + 1, dtype=np.float64) * DELAY_STEP
                integrator.add(chunk.index, chunk.follow(self._model(target, chunk), delays))
        searched = [
            ((2 * half + 1) * DELAY_STEP * SAMPLE_S, 2 * hz)
            for half, hz in zip(halves, reaches_hz, strict=True)
        ]
        return kept + list(map(self._measurement, targets, integrators, searched))

    def delay_maps(
        self,
        dopplers_hz: Mapping[tuple[str, Signal], float],
        spread_hz: float,
        allowance: Allowance,
        keep: object = None,
    ) -> dict[tuple[str, Signal], DelayMap] | None:
        requests = []
        for signal, group in by_signal(dopplers_hz).items():
            grid = self.grid(signal)
            bins = {
                name: self._bins_in([(hz - spread_hz, hz + spread_hz)], grid.bin_hz, 1)
                for name, hz in group.items()
            }
            requests.append((grid, [(name, bin_) for name, own in bins.items() for bin_ in own]))
        cost = sum(len(rows) * grid.points_per_row for grid, rows in requests)
        if not allowance.take((cost + self._reading_cost) / POINTS_PER_S):
            return None
        maps: dict[tuple[str, Signal], DelayMap] = {}
        for (grid, rows), powers in zip(requests, self._powers(requests), strict=True):
            powers *= grid.noncoherent_sums / np.maximum(powers.mean(axis=1, keepdims=True), 1e-30)
            for (name, _), own in zip(rows, powers, strict=True):
                key = (name, grid.replicas.signal)
                maps[key] = DelayMap(
                    np.maximum(own, maps[key].powers) if key in maps else own, grid.noncoherent_sums, 0.0
                )
        return maps

    def _bins_in(self, windows: Sequence[Window], bin_hz: float, step: int) -> set[int]:
        """Both sides of any mirror, since the code slides the other way on each."""
        return bins_in(windows, bin_hz, step, replace(self.layout, mirror_hz=None))

    def _sweep_cost(self, grid: SearchGrid, rows: int) -> float:
        return super()._sweep_cost(grid, rows) + self._reading_cost

    def _sweep(self, grid: SearchGrid, rows: Sequence[Row]) -> SweepPeaks:
        (powers,) = self._powers([(grid, rows)])
        if grid.replicas.period_blocks == 1:  # so that collective detection need not sweep them again
            self._pooled.update(zip(rows, _pooled(powers), strict=True))
        return SweepPeaks(
            powers.max(axis=1).astype(float), powers.mean(axis=1).astype(float), powers.argmax(axis=1)
        )

    def _sweep_pooled(self, grid: SearchGrid, rows: Sequence[Row]) -> Singles:
        return _pooled(self._powers([(grid, rows)])[0])

    def _window(self, grid: SearchGrid, bin_: int) -> tuple[float, float]:
        return 0.0, 1.2 * grid.bin_hz  # rows are already slid back to the first sample

    def _powers(self, requests: Sequence[tuple[SearchGrid, Sequence[Row]]]) -> list[Singles]:
        sweeps = [grid.sweep(rows) for grid, rows in requests]
        powers = [np.zeros((len(sweep.bins), sweep.replicas.period_points), np.float32) for sweep in sweeps]
        for chunk in self._chunks() if sweeps else ():
            for sweep, own in zip(sweeps, powers, strict=True):
                chunk.add_powers(sweep, own)
        return powers

    @property
    def _reading_cost(self) -> float:
        return self.count * (
            conditioning_points(self._capture) + len(self._cancelled) * _POINTS_PER_CANCELLATION
        )

    def _chunks(self) -> Iterator[Chunk]:
        for chunk in chunks(self._capture, self.count):
            chunk.cancel([self._model(peak, chunk) for peak in self._cancelled])
            yield chunk

    def _replicas(self, signal: Detection) -> Replicas:
        return replicas_of(self.first_signal(signal.satellite), self.tables)

    def _model(self, signal: Detection, chunk: Chunk) -> SignalModel:
        return chunk.model_of(signal, self._rates.get(signal.satellite, 0.0), self._replicas(signal))

    def _half_width(self, target: Target) -> int:
        """In steps of delay. A Doppler at the window's edge slides the code too."""
        slide_s = target.doppler_reach_hz / L1_HZ * self.layout.duration_s / 2
        return math.ceil((target.code_reach_s + slide_s) / SAMPLE_S / DELAY_STEP) + 1

    def _measurement(
        self, target: Target, integrator: Integrator, searched: tuple[float, float]
    ) -> Measurement:
        signal, span_s = self.first_signal(target.satellite), self.layout.duration_s
        estimator = self.estimator(signal)
        replicas = estimator.replicas
        share = abs(replicas.weights[replicas.pilot or 0]) ** 2  # of the signal's power that was followed
        peak: IntegratedPeak = integrator.peak(estimator.block_noise * share)
        doppler_hz = target.doppler_hz + peak.frequency_hz - peak.drift_hz_per_s * span_s / 2
        slide_s = (peak.frequency_hz * span_s / 2 - peak.drift_hz_per_s * span_s**2 / 12) / L1_HZ
        snr = max(peak.power / peak.noncoherent_sums - 1, 1e-3)  # of each coherent sum
        useful_snr = peak.noncoherent_sums * snr**2 / (1 + snr)  # after the squaring loss
        useful_snr *= useful_snr / (useful_snr + 8)  # as in `FineEstimator`
        width_s, width_hz = target.searched or searched
        cells = (
            (1 + 8 * estimator.bandwidth_hz * width_s) * (1 + 3 * peak.coherent_s * width_hz) * peak.choices
        )
        excess = mirror_excess(doppler_hz, peak.coherent_s, self.layout.mirror_or_inf_hz)
        own_significance = significance(
            peak.power / excess, max(round(peak.noncoherent_sums / excess), 1), cells
        )
        if own_significance > _KNOWN_DRIFT_SIGNIFICANCE:
            self._rates[target.satellite] = self._rates.get(target.satellite, 0.0) + peak.drift_hz_per_s
        # Taken back to the first sample along an estimated drift, which doubles the error.
        doppler_sigma_hz = math.sqrt(6 / useful_snr) / (math.pi * peak.coherent_s)
        return Measurement(
            satellite=target.satellite,
            signals=(signal.name,),
            code_phase_s=(target.code_phase_s + peak.delay * BLOCK_S / BLOCK_SAMPLES + slide_s)
            % signal.period_s,
            doppler_hz=doppler_hz,
            cn0_db_hz=10 * math.log10(snr / (peak.coherent_s * estimator.passed * replicas.power * share)),
            range_sigma_m=range_bound_m(estimator.bandwidth_hz, useful_snr),
            doppler_sigma_hz=math.hypot(doppler_sigma_hz, 0.1 / peak.coherent_s),
            significance=own_significance,
            midpoint_s=span_s / 2,
        )


def _pooled(powers: Singles) -> Singles:
    pooled = np.empty((len(powers), POOLED_CELLS), np.float32)
    symbol_kernels.pool(powers, pooled)
    return pooled
