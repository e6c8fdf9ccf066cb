"""Where acquisition gets its correlations, and the source for a span that fits in memory.

A source correlates and says what that costs. It does not choose what to search for or what counts as found,
which is the job of `SpanAcquisition`, above it. `millifix.weak.long_source` is the source for longer spans.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from millifix.acquisition.backend import Backend, Baseband, SweepPeaks
from millifix.acquisition.cpu import CpuBackend, CpuBaseband
from millifix.acquisition.delay_maps import DelayMap, delay_maps, plan_symbol_sweep, symbol_sweep_work_s
from millifix.acquisition.detection import reject_cross_correlations
from millifix.acquisition.peak_statistics import WIDEST_DOPPLER_REACH_HZ
from millifix.acquisition.refinement import DelayProfile, FineEstimator, Target
from millifix.acquisition.replicas import replicas_of
from millifix.acquisition.search_grid import Depth, Row, SearchGrid, Window, bins_in, grid_of
from millifix.effort import Allowance
from millifix.measurement import Measurement
from millifix.numerics.arrays import Singles
from millifix.samples.capture import Capture
from millifix.samples.conditioning import BLOCK_CHIPS, Layout
from millifix.signals.catalog import L1, Band
from millifix.signals.signal import CodeTables, Signal

Value = TypeVar("Value")
SatelliteSignal = tuple[str, Signal]

# Work for one satellite and each millisecond of samples at L1's chip rate, measured on one core.
_MEASURING_WORK_S = 8e-6
_PROFILING_WORK_S_PER_HZ = 1e-7
_PROFILING_OVERHEAD_HZ = 100.0  # a profile's fixed cost, as the reach of Doppler that costs as much


class SweptRows(NamedTuple):
    peaks: SweepPeaks
    pooled: Singles | None = None  # as from `sweep_pooled`, if the sweep gave them at no extra cost


class CellWindow(NamedTuple):
    """Where a signal may be, given the cell of a sweep in which it peaked."""

    slide_s: float  # how far the peak had moved since the first sample
    doppler_reach_hz: float  # how far the Doppler may be from the cell's bin


class CorrelationSource(Protocol):
    """The correlations of one span of a capture. Every target that it is given names its signal."""

    band: Band = L1
    baseband: Baseband  # this and the layout are at the carrier of the band's first signal
    layout: Layout
    tables: CodeTables
    satellites_at_once: int  # how many to ask for in a call. More than one where each call has a high cost
    has_profiles: bool  # whether `delay_profiles` gives any

    def usable_signals(self, expected: tuple[Signal, ...]) -> tuple[Signal, ...]:
        """Return those of a satellite's signals that this source correlates."""

    def usable_extra_signals(self, possible: tuple[Signal, ...]) -> tuple[Signal, ...]:
        """As `usable_signals`, for the signals that a satellite's record does not show."""

    def grid(self, signal: Signal, depth: Depth) -> SearchGrid:
        """Return the coherent interval and the frequency bins of a search."""

    def bins(self, grid: SearchGrid, windows: Sequence[Window]) -> set[int]:
        """Return the bins that cover these windows of Doppler."""

    def sweep_work_s(self, grid: SearchGrid, rows: int) -> float:
        """Return the cost of `sweep` or `sweep_pooled`."""

    def sweep(self, grid: SearchGrid, rows: Sequence[Row]) -> SweptRows:
        """Correlate each row at every delay, and return its peak."""

    def sweep_pooled(self, grid: SearchGrid, rows: Sequence[Row]) -> Singles:
        """By row and coarse delay: the highest power, over the row's mean."""

    def cell_window(self, grid: SearchGrid, bin_: int) -> CellWindow:
        """Return where to measure a peak that a sweep found in this bin."""

    def measure(self, targets: Sequence[Target], allowance: Allowance) -> list[Measurement]:
        """Return the best peak in each target's window, whether or not it is more than noise."""

    def delay_maps(
        self, dopplers_hz: Mapping[SatelliteSignal, float], spread_hz: float, allowance: Allowance
    ) -> dict[SatelliteSignal, DelayMap] | None:
        """Return each signal's highest power at every delay, within `spread_hz` of its Doppler.

        Returns None if the allowance does not cover them all.
        """

    def delay_profiles(
        self, targets: Sequence[Target], allowance: Allowance
    ) -> dict[SatelliteSignal, DelayProfile]:
        """Return the powers around each target, in fine steps of delay and Doppler."""

    def cancel(self, found: Sequence[Measurement]) -> bool:
        """Subtract the strong satellites from later correlations, if this source can.

        Returns whether that has made earlier sweeps out of date.
        """

    def reject_cross_correlations(
        self, peaks: Iterable[Measurement], *, guided: bool = False, threshold: float | None = None
    ) -> list[Measurement]:
        """Keep, strongest first, the peaks that neither noise nor stronger satellites explain."""


class ShortSource(CorrelationSource):
    """One band of a capture's first 120 ms (40 ms at L5), or of all of a shorter one, held in memory."""

    satellites_at_once = 1

    def __init__(
        self,
        baseband: Baseband,
        tables: CodeTables,
        band: Band = L1,
        tune: Callable[[Signal], Baseband] | None = None,
    ) -> None:
        """`tune` gives the baseband of any other carrier in the band, such as a channel of GLONASS."""
        self.band = band
        # With a sign to choose in every millisecond, a profile would cost too much and show too little.
        self.has_profiles = not replicas_of(band.signals[0], tables).is_padded
        self._tune = tune
        self._basebands = {band.signals[0].carrier_hz: baseband}
        self.baseband = baseband
        self.layout = baseband.layout
        self.tables = tables
        self._estimators: dict[Signal, FineEstimator] = {}
        self._pooled: dict[tuple[Signal, int], dict[Row, Singles]] = {}  # by signal and number of intervals

    def usable_signals(self, expected: tuple[Signal, ...]) -> tuple[Signal, ...]:
        return expected

    def usable_extra_signals(self, possible: tuple[Signal, ...]) -> tuple[Signal, ...]:
        return possible

    def grid(self, signal: Signal, depth: Depth) -> SearchGrid:
        return grid_of(replicas_of(signal, self.tables), self._baseband(signal).layout, depth)

    def bins(self, grid: SearchGrid, windows: Sequence[Window]) -> set[int]:
        return bins_in(windows, grid, self.layout)

    def sweep_work_s(self, grid: SearchGrid, rows: int) -> float:
        return rows * grid.row_work_s

    def sweep(self, grid: SearchGrid, rows: Sequence[Row]) -> SweptRows:
        signal = grid.replicas.signal
        baseband = self._baseband(signal)
        if not grid.replicas.is_padded or grid.intervals < self.grid(signal, Depth.DEEP).intervals:
            return SweptRows(baseband.sweep(grid.sweep(rows)))
        # Such rows take seconds at L5, and collective detection would sweep nearly the same ones again.
        peaks, pooled = baseband.sweep_and_pool(grid.sweep(rows))
        self._pooled.setdefault((signal, grid.intervals), {}).update(zip(rows, pooled, strict=True))
        return SweptRows(peaks)

    def sweep_pooled(self, grid: SearchGrid, rows: Sequence[Row]) -> Singles:
        """Rows that `sweep` kept are still charged for, so they save time and do not lengthen the search."""
        signal = grid.replicas.signal
        baseband = self._baseband(signal)
        kept = self._pooled.get((signal, grid.intervals))
        if not kept:
            return baseband.sweep_pooled(grid.sweep(rows))
        if missing := [row for row in rows if row not in kept]:
            kept.update(zip(missing, baseband.sweep_pooled(grid.sweep(missing)), strict=True))
        return np.array([kept[row] for row in rows])

    def cell_window(self, grid: SearchGrid, bin_: int) -> CellWindow:
        slide_s = (grid.clock_drift - bin_ * grid.drift_per_bin) * grid.coherent_s / 2
        return CellWindow(slide_s, 2.2 * grid.bin_hz)  # a change of sign splits the peak by nearly this

    def measure(self, targets: Sequence[Target], allowance: Allowance) -> list[Measurement]:
        # Never refused: it is a small part of the work that chose the targets.
        chip_rates = self.layout.block_chips / BLOCK_CHIPS
        allowance.charge(len(targets) * self.layout.blocks * _MEASURING_WORK_S * chip_rates)
        groups = _targets_by_signal(targets)
        return [peak for signal, group in groups.items() for peak in self._estimator(signal).measure(group)]

    def delay_maps(
        self, dopplers_hz: Mapping[SatelliteSignal, float], spread_hz: float, allowance: Allowance
    ) -> dict[SatelliteSignal, DelayMap] | None:
        groups = by_signal(dopplers_hz)
        sweeps = {
            signal: plan_symbol_sweep(
                self._baseband(signal), replicas_of(signal, self.tables), group, spread_hz
            )
            for signal, group in groups.items()
        }
        if not allowance.take(sum(map(symbol_sweep_work_s, sweeps.values()))):
            return None
        maps = {}
        for signal, sweep in sweeps.items():
            for name, delay_map in delay_maps(self._baseband(signal), sweep, groups[signal]).items():
                maps[name, signal] = delay_map
        return maps

    def delay_profiles(
        self, targets: Sequence[Target], allowance: Allowance
    ) -> dict[SatelliteSignal, DelayProfile]:
        reach_hz = sum(target.doppler_reach_hz + _PROFILING_OVERHEAD_HZ for target in targets)
        allowance.charge(reach_hz * self.layout.blocks * _PROFILING_WORK_S_PER_HZ)
        profiles = {}
        for signal, group in _targets_by_signal(targets).items():
            pieces = [piece for target in group for piece in _split_by_doppler(target)]
            made = list(zip(pieces, self._estimator(signal).profiles(pieces), strict=True))
            for target in group:
                own = [profile for piece, profile in made if piece.satellite == target.satellite]
                profiles[target.satellite, signal] = DelayProfile(
                    np.vstack([profile.powers for profile in own]),
                    np.concatenate([profile.dopplers_hz for profile in own]),
                )
        return profiles

    def cancel(self, found: Sequence[Measurement]) -> bool:
        """Nothing is subtracted. Cross-correlation is told from a satellite afterwards, by its level."""
        return False

    def reject_cross_correlations(
        self, peaks: Iterable[Measurement], *, guided: bool = False, threshold: float | None = None
    ) -> list[Measurement]:
        return reject_cross_correlations(peaks, self.layout, guided=guided, threshold=threshold)

    def _estimator(self, signal: Signal) -> FineEstimator:
        if signal not in self._estimators:
            self._estimators[signal] = FineEstimator(self._baseband(signal), replicas_of(signal, self.tables))
        return self._estimators[signal]

    def _baseband(self, signal: Signal) -> Baseband:
        if signal.carrier_hz not in self._basebands:
            assert self._tune
            self._basebands[signal.carrier_hz] = self._tune(signal)
        return self._basebands[signal.carrier_hz]


def open_source(
    capture: Capture, band: Band, tables: CodeTables, backend: Backend | None = None
) -> ShortSource:
    """Condition one of a capture's bands, by default on the CPU."""
    backend = backend or CpuBackend()
    tune = partial(backend.load, capture)
    return ShortSource(tune(band.signals[0]), tables, band, tune)


def first_band_source(capture: Capture, first: int, most_blocks: int) -> ShortSource:
    """Up to `most_blocks` milliseconds of a capture's cheapest band, from sample `first`, with no tables."""
    band = capture.format.bands[0]
    tune = partial(CpuBaseband, capture, first, most_blocks)
    return ShortSource(tune(band.signals[0]), {}, band, tune)


def by_signal(values: Mapping[SatelliteSignal, Value]) -> dict[Signal, dict[str, Value]]:
    """Group what is keyed by satellite and signal."""
    groups: dict[Signal, dict[str, Value]] = {}
    for (satellite, signal), value in values.items():
        groups.setdefault(signal, {})[satellite] = value
    return groups


def _targets_by_signal(targets: Sequence[Target]) -> dict[Signal, list[Target]]:
    groups: dict[Signal, list[Target]] = {}
    for target in targets:
        assert target.signal
        groups.setdefault(target.signal, []).append(target)
    return groups


def _split_by_doppler(target: Target) -> list[Target]:
    """Cover a target's reach of Doppler in pieces that one correlation each can serve."""
    count = math.ceil(target.doppler_reach_hz / WIDEST_DOPPLER_REACH_HZ)
    reach_hz = target.doppler_reach_hz / count
    centres_hz = [target.doppler_hz + (2 * k + 1 - count) * reach_hz for k in range(count)]
    return [target._replace(doppler_hz=centre_hz, doppler_reach_hz=reach_hz) for centre_hz in centres_hz]
