"""The CPU back end: SciPy's transforms between compiled kernels."""

from typing import Any

import numpy as np
import scipy.fft

from millifix.acquisition import cpu_kernels
from millifix.acquisition.backend import Channels, Peaks, Sweep
from millifix.arrays import Complexes
from millifix.samples.capture import Capture
from millifix.samples.conditioning import condition, lay_out

_TILE_POINTS = 1 << 15  # transformed at once: 256 kB, which stays in a core's cache


class CpuBaseband:
    def __init__(self, capture: Capture) -> None:
        self.layout = lay_out(capture)
        samples = capture.samples(0, self.layout.sample_count)
        self._spectrum, self.band_powers = condition(samples, self.layout)
        series = scipy.fft.ifft(scipy.fft.ifftshift(self._spectrum), overwrite_x=True)
        self._planes = cpu_kernels.split_planes(series)
        self._folded: dict[tuple[int, int, int], Complexes] = {}

    def sweep(self, sweep: Sweep) -> Peaks:
        key = (sweep.replicas.period_points, sweep.periods, sweep.stretches)
        if key not in self._folded:
            self._folded[key] = fold(self._spectrum, self.layout.blocks, sweep)
        codes = sweep.replicas.spectra(sweep.numbers)
        count, shape = len(sweep.bins), (sweep.stretches, *codes.shape[1:])
        tile = max(_TILE_POINTS // (sweep.stretches * codes[0].size), 4)
        buffer = np.empty((min(tile, count), *shape), np.complex64)
        peaks = Peaks(np.empty(count), np.empty(count), np.empty(count, np.int64))
        for first in range(0, count, tile):
            part = slice(first, first + tile)
            rows = buffer[: min(tile, count - first)]
            cpu_kernels.multiply_rows(self._folded[key], codes, sweep.numbers[part], sweep.bins[part], rows)
            rows = scipy.fft.ifft(rows, overwrite_x=True)
            cpu_kernels.find_peaks(
                rows, sweep.slides[part], peaks.highest[part], peaks.mean[part], peaks.points[part]
            )
        return peaks

    def correlate(self, channels: Channels) -> Complexes:
        codes = channels.replicas.chips(channels.numbers)
        count, blocks = channels.starts.shape
        out = np.empty((count, codes.shape[1], blocks, channels.lags), np.complex64)
        cpu_kernels.correlate(
            self._planes,
            codes,
            channels.numbers,
            channels.cycles_per_sample,
            channels.first_blocks,
            channels.starts,
            out,
        )
        return out


def fold(spectrum: Complexes, blocks: int, sweep: Sweep, xp: Any = np, fft: Any = scipy.fft) -> Complexes:
    """Decimate, cut into stretches and transform each, by stretch, residue of the bin and harmonic."""
    half = blocks * sweep.replicas.block_points // 2
    middle = len(spectrum) // 2
    kept = min(half, middle)
    narrow = xp.zeros(2 * half, xp.complex64)
    narrow[:kept], narrow[-kept:] = spectrum[middle : middle + kept], spectrum[middle - kept : middle]
    series = fft.ifft(narrow, overwrite_x=True)

    length = sweep.periods * sweep.replicas.period_points
    padded = xp.zeros((sweep.stretches, 2 * length), xp.complex64)
    for stretch in range(sweep.stretches):
        part = series[stretch * length : (stretch + 1) * length]
        padded[stretch, : len(part)] = part
    spectra = fft.fftshift(fft.fft(padded, overwrite_x=True), axes=-1)
    folded: Complexes = xp.ascontiguousarray(
        spectra.reshape(sweep.stretches, -1, 2 * sweep.periods).transpose(0, 2, 1)
    )
    return folded


class CpuBackend:
    name = "cpu"

    def load(self, capture: Capture) -> CpuBaseband:
        return CpuBaseband(capture)
