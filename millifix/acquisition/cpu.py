"""The CPU back end."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from millifix.acquisition import cpu_kernels, span_kernels, symbol_kernels
from millifix.acquisition.backend import (
    POOLED_CELLS,
    Baseband,
    Cancelled,
    Channels,
    ChunkTrack,
    HighestCell,
    Integral,
    LongSweep,
    Sweep,
    SweepPeaks,
    SymbolSweep,
)
from millifix.acquisition.correlator import MARGIN, MARGIN_BLOCKS, correlate
from millifix.acquisition.peaks import match_delays
from millifix.acquisition.replicas import MAP_BLOCK_POINTS, padded_spectra
from millifix.numerics.arrays import Complexes, Floats, Singles
from millifix.numerics.transforms import Plan, aligned, plan, transform
from millifix.samples.capture import Capture
from millifix.samples.conditioning import LONGEST_BLOCKS, condition, lay_out, read_samples
from millifix.signals.gps_l1ca import GPS_L1CA
from millifix.signals.signal import Signal

_POOLED_ROWS = 16  # at once, whose powers stay in a core's cache


class CpuBaseband:
    """A `Baseband` of up to `most_blocks` milliseconds from sample `first`, at a signal's carrier."""

    device = None

    def __init__(
        self, capture: Capture, first: int = 0, most_blocks: int = LONGEST_BLOCKS, signal: Signal = GPS_L1CA
    ) -> None:
        self.layout = lay_out(capture, first, most_blocks, signal)
        margin = MARGIN_BLOCKS * self.layout.block_samples
        samples = read_samples(capture, self.layout, first)
        self._spectrum, self.band_powers, plain_gain = condition(samples, self.layout)
        # The spectrum is centred, so this series is shifted by half a cycle a sample.
        self._series = aligned(self.layout.size + 2 * margin)
        self._series[:margin] = 0
        if plain_gain is None:
            self._series[-margin:] = 0
            transform(self._spectrum, self._series[margin:-margin], inverse=True)
        else:
            self._series[margin + len(samples) :] = 0
            cpu_kernels.alternate(samples, plain_gain, self._series[margin:])
        self._folded: dict[tuple[int, int, int], Complexes] = {}
        self._padded: dict[tuple[int, int], Complexes] = {}
        self._narrow_series: Complexes | None = None

    def sweep(self, sweep: Sweep) -> SweepPeaks:
        rows = (sweep.numbers, sweep.bins, sweep.slides)
        return SweepPeaks(*cpu_kernels.find_peaks(*self._spectra(sweep), *rows, sweep.replicas.period_points))

    def sweep_pooled(self, sweep: Sweep) -> Singles:
        return np.concatenate([self._pooled(sweep, powers) for powers in self._powers(sweep)])

    def sweep_and_pool(self, sweep: Sweep) -> tuple[SweepPeaks, Singles]:
        peaks = []
        pooled = []
        for powers in self._powers(sweep):
            peaks.append(_peaks_of(powers))
            pooled.append(self._pooled(sweep, powers))
        return SweepPeaks(*map(np.concatenate, zip(*peaks, strict=True))), np.concatenate(pooled)

    def _powers(self, sweep: Sweep) -> Iterator[Singles]:
        """A few rows at a time, by row and delay."""
        spectra = self._spectra(sweep)
        for first in range(0, len(sweep.bins), _POOLED_ROWS):
            part = slice(first, first + _POOLED_ROWS)
            numbers = sweep.numbers[part]
            bins = sweep.bins[part]
            slides = sweep.slides[part]
            powers = np.zeros((len(bins), sweep.replicas.period_points), np.float32)
            cpu_kernels.add_powers(*spectra, numbers, bins, slides, np.zeros(len(bins)), powers)
            yield powers

    def _pooled(self, sweep: Sweep, powers: Singles) -> Singles:
        if (blocks := sweep.pooled_blocks(self.layout)) > 1:
            powers = powers.reshape(len(powers), blocks, -1).max(axis=1)
        return _pool(powers)

    def sweep_symbols(self, sweep: SymbolSweep) -> Singles:
        replicas = sweep.replicas
        spectra = self._padded_spectra(sweep)
        period_points = replicas.period_blocks * replicas.map_block_points
        size = spectra.shape[1]
        out = np.empty((len(sweep.numbers), replicas.period_blocks * MAP_BLOCK_POINTS), np.float32)
        product = aligned(size)
        correlations = aligned(len(replicas.weights) * size).reshape(-1, size)
        for row, (number, bins) in enumerate(zip(sweep.numbers.tolist(), sweep.bins.tolist(), strict=True)):
            codes = padded_spectra(replicas, number, sweep.transform_blocks)
            powers = np.zeros((len(bins), period_points), np.float32)
            for interval, spectrum in enumerate(spectra):
                for k, bin_ in enumerate(bins):
                    if k == 0 or bin_ != bins[k - 1]:
                        for code, correlation in zip(codes, correlations, strict=True):
                            cpu_kernels.multiply_shifted(spectrum, bin_, code, product)
                            transform(product, correlation, inverse=True)
                    symbol_kernels.add_symbol_powers(
                        correlations.view(np.float32),
                        sweep.interval_blocks * replicas.map_block_points,
                        sweep.cycles_per_point[row, k],
                        sweep.shifts[row, interval],
                        replicas.periods_per_sign > 1,
                        powers[k],
                    )
            if period_points > out.shape[1]:  # a sharp peak is found at its own rate, and kept at the map's
                powers = _thinned(powers.max(axis=0), out.shape[1])
            powers.max(axis=0, out=out[row])
        return out

    def to_host(self, powers: Singles) -> Singles:
        return powers

    def _spectra(self, sweep: Sweep) -> tuple[Complexes, Complexes, Plan]:
        """The capture's, the codes', and the plan that takes their product back to delays."""
        points = sweep.replicas.transform_points
        key = (points, sweep.periods, sweep.intervals)
        if key not in self._folded and sweep.replicas.is_padded:
            self._folded[key] = self._pair_spectra(sweep)
        elif key not in self._folded:
            self._folded[key] = cpu_kernels.fold(self._interval_spectra(sweep), sweep.periods)
        return self._folded[key], sweep.replicas.spectra(sweep.numbers), plan(points, True)

    def correlate(self, channels: Channels) -> Complexes:
        codes = channels.replicas.chips(channels.numbers)
        count, blocks = channels.starts.shape
        out = np.empty((count, codes.shape[1], blocks, channels.lags), np.complex64)
        correlate(
            self._series,
            codes,
            self.layout.block_chips,
            channels.numbers,
            channels.cycles_per_sample + 0.5,
            channels.first_blocks,
            channels.starts,
            out,
        )
        return out

    def add_powers(self, sweep: Sweep, shifts: Floats, powers: Singles) -> None:
        """Add every delay of each row to `powers`, turned back by the row's shift."""
        cpu_kernels.add_powers(*self._spectra(sweep), sweep.numbers, sweep.bins, sweep.slides, shifts, powers)

    def follow(self, track: ChunkTrack) -> Complexes:
        """Return a track's correlations by delay and block."""
        sums = self._matched(track)
        sums *= np.complex64(track.turn)
        return sums

    def cancel(self, tracks: Sequence[ChunkTrack]) -> None:
        """Subtract these satellites from the samples, one after another. Call it before any sweep."""
        for track in tracks:
            channels = track.channels
            code = channels.replicas.chips(channels.numbers)[channels.numbers[0], 0]
            cycles = float(channels.cycles_per_sample[0]) + 0.5
            sums = self._matched(track)[0]
            span_kernels.subtract(self._series, code, channels.replicas.template, track.starts, sums, cycles)
        if tracks:
            self._series[:MARGIN] = 0
            self._series[-MARGIN:] = 0
            transform(self._series[MARGIN:-MARGIN], self._spectrum)
            self._spectrum /= np.float32(self.layout.size)

    def _matched(self, track: ChunkTrack) -> Complexes:
        replicas = track.channels.replicas
        followed = slice(track.component, track.component + 1)
        sums = self.correlate(track.channels)[0, followed]
        weights = replicas.weights[followed]
        return match_delays(sums, track.chip_starts, track.delays, replicas.lane_template, weights)

    def _narrowed(self, block_points: int) -> Complexes:
        """The middle of the spectrum, cut or padded to this many points to a block."""
        size = self.layout.blocks * block_points
        middle = self.layout.size // 2
        kept = min(size // 2, middle)
        narrow = self._spectrum[middle - kept : middle + kept]
        if len(narrow) < size:
            return np.pad(narrow, size // 2 - kept)
        return narrow

    def _padded_spectra(self, sweep: SymbolSweep) -> Complexes:
        key = (sweep.interval_blocks, sweep.transform_blocks)
        if key not in self._padded:
            points = sweep.replicas.map_block_points
            narrow = self._narrowed(points)
            length = sweep.interval_blocks * points
            series = np.zeros(sweep.intervals * length, np.complex64)
            transform(narrow, series[: len(narrow)], inverse=True)
            padding = (0, sweep.transform_blocks * points - length)
            self._padded[key] = _row_spectra(
                np.pad(series.reshape(-1, length), ((0, 0), padding)), sweep.gain
            )
        return self._padded[key]

    def _interval_spectra(self, sweep: Sweep) -> Complexes:
        """Each coherent interval's transform over the signal's main lobes, lowest frequency first."""
        narrow = self._narrowed(sweep.replicas.block_points)
        size = len(narrow)
        length = sweep.periods * sweep.replicas.period_points
        if length == size:
            return narrow[None]
        series = np.zeros(max(size, length), np.complex64)
        transform(narrow, series[:size], inverse=True)
        return _row_spectra(series[: sweep.intervals * length].reshape(-1, length), 1.0)

    def _pair_spectra(self, sweep: Sweep) -> Complexes:
        """The transform of each period together with the next. Its bins are already half bins."""
        points = sweep.replicas.period_points
        if self._narrow_series is None:
            narrow = self._narrowed(points)
            self._narrow_series = np.zeros(len(narrow) + points, np.complex64)
            transform(narrow, self._narrow_series[: len(narrow)], inverse=True)
        pairs = sliding_window_view(self._narrow_series, 2 * points)[::points]
        return _row_spectra(pairs[: sweep.intervals].copy(), 1.0).reshape(sweep.intervals, 1, -1)


def _peaks_of(powers: Singles) -> SweepPeaks:
    highest = powers.max(axis=1).astype(float)
    return SweepPeaks(highest, powers.mean(axis=1).astype(float), powers.argmax(axis=1))


def _pool(powers: Singles) -> Singles:
    pooled = np.empty((len(powers), POOLED_CELLS), np.float32)
    symbol_kernels.pool(powers, pooled)
    return pooled


def _thinned(powers: Singles, count: int) -> Singles:
    """So many groups of points as columns, each centred on one point of a coarser map."""
    group = len(powers) // count
    return np.roll(powers, group // 2).reshape(count, group).T


def _row_spectra(rows: Complexes, gain: float) -> Complexes:
    """Each row's transform, over its length."""
    spectra = aligned(rows.size).reshape(rows.shape)
    for row, spectrum in zip(rows, spectra, strict=True):
        transform(row, spectrum)
    spectra *= np.float32(gain / rows.shape[1])
    return spectra


class CpuSpan:
    """A `LongSpan` that reads its capture again for each call, with one chunk in memory at a time."""

    def __init__(self, capture: Capture, firsts: Sequence[int], blocks: int) -> None:
        self._capture = capture
        self._firsts = firsts
        self._blocks = blocks
        self.first: Baseband = CpuBaseband(capture, firsts[0], blocks)

    def sweep(self, sweep: LongSweep, cancelled: Cancelled) -> tuple[SweepPeaks, Singles]:
        (powers,) = self._powers([sweep], cancelled)
        return _peaks_of(powers), _pool(powers)

    def delay_maps(self, sweeps: Sequence[LongSweep], cancelled: Cancelled) -> list[dict[int, Singles]]:
        maps = []
        for long_sweep, powers in zip(sweeps, self._powers(sweeps, cancelled), strict=True):
            powers *= long_sweep.noncoherent_sums / np.maximum(powers.mean(axis=1, keepdims=True), 1e-30)
            numbers = long_sweep.sweep.numbers
            maps.append({number: powers[numbers == number].max(axis=0) for number in set(numbers.tolist())})
        return maps

    def integrate(self, integrals: Sequence[Integral], cancelled: Cancelled) -> list[HighestCell]:
        integrators = [span_kernels.Integrator(integral) for integral in integrals]
        for index, chunk in enumerate(self._chunks(cancelled)):
            for integral, integrator in zip(integrals, integrators, strict=True):
                integrator.add(index, chunk.follow(integral.tracks[index]))
        return [integrator.highest() for integrator in integrators]

    def _powers(self, sweeps: Sequence[LongSweep], cancelled: Cancelled) -> list[Singles]:
        """For each sweep, by row and delay: the powers summed over every chunk."""
        powers = [np.zeros((len(each.bins), each.replicas.period_points), np.float32) for each, _ in sweeps]
        for index, chunk in enumerate(self._chunks(cancelled)):
            for (sweep, shifts), own in zip(sweeps, powers, strict=True):
                chunk.add_powers(sweep, shifts[index], own)
        return powers

    def _chunks(self, cancelled: Cancelled) -> Iterator[CpuBaseband]:
        for index, first in enumerate(self._firsts):
            chunk = CpuBaseband(self._capture, first, self._blocks)
            chunk.cancel([tracks[index] for tracks in cancelled])
            yield chunk


class CpuBackend:
    name = "cpu"

    def load(self, capture: Capture, signal: Signal = GPS_L1CA) -> CpuBaseband:
        return CpuBaseband(capture, signal=signal)

    def load_span(self, capture: Capture, firsts: Sequence[int], blocks: int) -> CpuSpan:
        return CpuSpan(capture, firsts, blocks)
