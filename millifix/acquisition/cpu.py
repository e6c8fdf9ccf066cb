"""The CPU back end."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from millifix.acquisition import cpu_kernels, symbol_kernels
from millifix.acquisition.backend import POOLED_CELLS, Channels, Sweep, SweepPeaks, SymbolSweep
from millifix.acquisition.correlator import MARGIN_BLOCKS, correlate
from millifix.acquisition.replicas import MAP_BLOCK_POINTS, padded_spectra
from millifix.numerics.arrays import Complexes, Singles
from millifix.numerics.transforms import Plan, aligned, plan, transform
from millifix.samples.capture import Capture
from millifix.samples.conditioning import LONGEST_BLOCKS, condition, lay_out, read_samples
from millifix.signals.gps_l1ca import GPS_L1CA
from millifix.signals.signal import Signal

_POOLED_ROWS = 16  # at once, whose powers stay in a core's cache


class CpuBaseband:
    """A `Baseband` of up to `most_blocks` milliseconds from sample `first`, at a signal's carrier."""

    backend_name = "cpu"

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
        pooled = np.empty((len(sweep.bins), POOLED_CELLS), np.float32)
        spectra = self._spectra(sweep)
        for first in range(0, len(pooled), _POOLED_ROWS):
            part = slice(first, first + _POOLED_ROWS)
            numbers = sweep.numbers[part]
            bins = sweep.bins[part]
            slides = sweep.slides[part]
            powers = np.zeros((len(bins), sweep.replicas.period_points), np.float32)
            cpu_kernels.add_powers(*spectra, numbers, bins, slides, np.zeros(len(bins)), powers)
            # Cells are of one millisecond. L1 ranks by its short codes, but L2C has only a long one.
            if sweep.replicas.period_blocks > 1 and self.layout.doppler_scale != 1:
                powers = powers.reshape(len(bins), sweep.replicas.period_blocks, -1).max(axis=1)
            symbol_kernels.pool(powers, pooled[part])
        return pooled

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


class CpuBackend:
    name = "cpu"

    def load(self, capture: Capture) -> CpuBaseband:
        return CpuBaseband(capture)
