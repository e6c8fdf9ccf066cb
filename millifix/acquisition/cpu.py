"""The CPU back end."""

import numpy as np

from millifix.acquisition import cpu_kernels, symbol_kernels
from millifix.acquisition.backend import POOLED_CELLS, Channels, Sweep, SweepPeaks, SymbolSweep
from millifix.acquisition.correlator import MARGIN, correlate
from millifix.acquisition.replicas import MAP_BLOCK_POINTS, padded_spectra
from millifix.numerics.arrays import Complexes, Singles
from millifix.numerics.transforms import Plan, aligned, plan, transform
from millifix.samples.capture import Capture
from millifix.samples.conditioning import LONGEST_BLOCKS, condition, lay_out, read_samples

_POOLED_ROWS = 16  # at once, whose powers stay in a core's cache


class CpuBaseband:
    """Up to `most_blocks` milliseconds of a capture from sample `first`, conditioned. See `Baseband`."""

    backend_name = "cpu"

    def __init__(self, capture: Capture, first: int = 0, most_blocks: int = LONGEST_BLOCKS) -> None:
        self.layout = lay_out(capture, first, most_blocks)
        samples = read_samples(capture, self.layout, first)
        self._spectrum, self.band_powers, plain_gain = condition(samples, self.layout)
        # The spectrum is centred, so this series is shifted by half a cycle a sample.
        self._series = aligned(self.layout.size + 2 * MARGIN)
        self._series[:MARGIN] = 0
        if plain_gain is None:
            self._series[-MARGIN:] = 0
            transform(self._spectrum, self._series[MARGIN:-MARGIN], inverse=True)
        else:
            self._series[MARGIN + len(samples) :] = 0
            cpu_kernels.alternate(samples, plain_gain, self._series[MARGIN:])
        self._folded: dict[tuple[int, int, int], Complexes] = {}
        self._padded: dict[tuple[int, int], Complexes] = {}

    def sweep(self, sweep: Sweep) -> SweepPeaks:
        return SweepPeaks(
            *cpu_kernels.find_peaks(*self._spectra(sweep), sweep.numbers, sweep.bins, sweep.slides)
        )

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
            symbol_kernels.pool(powers, pooled[part])
        return pooled

    def sweep_symbols(self, sweep: SymbolSweep) -> Singles:
        replicas = sweep.replicas
        spectra = self._padded_spectra(sweep)
        period_points = replicas.period_blocks * MAP_BLOCK_POINTS
        size = spectra.shape[1]
        out = np.empty((len(sweep.numbers), period_points), np.float32)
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
                        sweep.interval_blocks * MAP_BLOCK_POINTS,
                        sweep.cycles_per_point[row, k],
                        sweep.shifts[row, interval],
                        replicas.periods_per_sign > 1,
                        powers[k],
                    )
            powers.max(axis=0, out=out[row])
        return out

    def to_host(self, powers: Singles) -> Singles:
        return powers

    def _spectra(self, sweep: Sweep) -> tuple[Complexes, Complexes, Plan]:
        """The capture's, the codes', and the plan that takes their product back to delays."""
        points = sweep.replicas.period_points
        key = (points, sweep.periods, sweep.intervals)
        if key not in self._folded:
            self._folded[key] = cpu_kernels.fold(self._interval_spectra(sweep), sweep.periods)
        return self._folded[key], sweep.replicas.spectra(sweep.numbers), plan(points, True)

    def correlate(self, channels: Channels) -> Complexes:
        codes = channels.replicas.chips(channels.numbers)
        count, blocks = channels.starts.shape
        out = np.empty((count, codes.shape[1], blocks, channels.lags), np.complex64)
        correlate(
            self._series,
            codes,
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
            narrow = self._narrowed(MAP_BLOCK_POINTS)
            length = sweep.interval_blocks * MAP_BLOCK_POINTS
            series = np.zeros(sweep.intervals * length, np.complex64)
            transform(narrow, series[: len(narrow)], inverse=True)
            padding = (0, sweep.transform_blocks * MAP_BLOCK_POINTS - length)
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
