"""Sweeps and guided correlations of one capture on the GPU."""

from collections.abc import Callable, Iterator
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from millifix.acquisition.backend import POOLED_CELLS, Channels, Sweep, SweepPeaks, SymbolSweep
from millifix.acquisition.cuda.device import LANES, PIECES, Device, DeviceArray
from millifix.acquisition.cuda.group import Group
from millifix.acquisition.replicas import MAP_BLOCK_POINTS, Replicas, padded_envelope
from millifix.numerics.arrays import Complexes, Floats, Integers, Singles
from millifix.samples.conditioning import BLOCK_CHIPS


class ResidentCodes:
    """One form of the replicas on the GPU. A satellite's row goes up once, when it is first needed."""

    def __init__(self, device: Device, form: Callable[[Replicas, Integers], NDArray[Any]]) -> None:
        self._device = device
        self._form = form
        self._tables: WeakKeyDictionary[Replicas, tuple[DeviceArray, set[int]]] = WeakKeyDictionary()

    def table(self, replicas: Replicas, numbers: Integers) -> DeviceArray:
        rows = self._form(replicas, numbers)
        if replicas not in self._tables:
            self._tables[replicas] = (self._device.empty(rows.shape, rows.dtype), set())
        table, present = self._tables[replicas]
        for number in set(numbers.tolist()) - present:
            table[number].set(rows[number])
            present.add(number)
        return table


class CudaBaseband:
    """One capture of a group. Each call launches its kernels and then waits for the result."""

    backend_name = "cuda"

    def __init__(self, group: Group, index: int, spectra: ResidentCodes, chips: ResidentCodes) -> None:
        self.device = group.device
        self.layout = group.layout
        self._group = group
        self._index = index
        self._spectra = spectra
        self._chips = chips

    @property
    def band_powers(self) -> Floats:
        powers: Floats = self._group.band_powers[self._index]
        return powers

    def sweep(self, sweep: Sweep) -> SweepPeaks:
        device = self.device
        device.select()
        shape = _shape(sweep)
        peaks = device.empty((len(sweep.bins), 3), np.float64)
        for first, rows, delays, slides in self._tiles(sweep):
            lanes = device.empty((rows, LANES, 3), np.float32)
            device.launch("search_lanes", rows * LANES, delays, slides, lanes, *shape)
            device.launch("gather_peaks", rows, lanes, peaks[first:], shape[-1])
        highest, mean, places = device.download(peaks).T
        return SweepPeaks(highest, mean, places.astype(np.int64))

    def sweep_pooled(self, sweep: Sweep) -> Singles:
        device = self.device
        device.select()
        shape = _shape(sweep)
        pooled = device.empty((len(sweep.bins), POOLED_CELLS), np.float32)
        for first, rows, delays, slides in self._tiles(sweep):
            cells = device.empty((rows, POOLED_CELLS), np.complex64)
            device.launch("pool_cells", cells.size, delays, slides, cells, *shape)
            device.launch("scale_cells", cells.size, cells, pooled[first:], shape[-1])
        return device.download(pooled)

    def sweep_symbols(self, sweep: SymbolSweep) -> DeviceArray:
        device = self.device
        device.select()
        replicas = sweep.replicas
        spectra = self._group.padded(self._index, sweep)
        codes = self._chips.table(replicas, sweep.numbers)
        count, frequencies = sweep.bins.shape
        _, components, code_length = codes.shape
        shape = (frequencies, sweep.intervals, components)
        chips = sweep.transform_blocks * BLOCK_CHIPS
        size = sweep.transform_blocks * MAP_BLOCK_POINTS
        envelope = np.conj(padded_envelope(replicas, sweep.transform_blocks)[1])
        envelopes = device.upload(np.outer(replicas.weights, envelope), np.complex64)
        numbers = device.upload(sweep.numbers, np.int64)
        bins = device.upload(sweep.bins, np.int64)
        shifts = device.upload(sweep.shifts, np.int64)
        cycles = device.upload(sweep.cycles_per_point, np.float64)
        # The sweep's own gain, and one that undoes the transforms' scales.
        gain = sweep.gain * self.layout.blocks * MAP_BLOCK_POINTS / self.layout.size / size
        period = replicas.period_blocks * MAP_BLOCK_POINTS
        length = sweep.interval_blocks * MAP_BLOCK_POINTS
        has_one_edge = int(replicas.periods_per_sign > 1)
        powers = device.empty((count, period), np.float32)
        each = frequencies * sweep.intervals * components
        tile = max(device.tile_points // (each * size), 1)
        for first in range(0, count, tile):
            rows = min(tile, count - first)
            padded = device.empty((rows * components, chips), np.complex64)
            device.launch(
                "pad_codes", padded.size, codes, numbers[first:], padded, components, code_length, chips
            )
            products = device.empty((rows * each, size), np.complex64)
            inputs = (spectra, device.fft(padded), envelopes, bins[first:])
            device.launch("multiply_padded", products.size, *inputs, products, *shape, chips, size, gain)
            inputs = (device.inverse_fft(products), cycles[first:], shifts[first:], powers[first:])
            device.launch("symbol_powers", rows * period, *inputs, *shape, size, period, length, has_one_edge)
        return powers

    def to_host(self, powers: DeviceArray) -> Singles:
        self.device.select()
        return self.device.download(powers)

    def correlate(self, channels: Channels) -> Complexes:
        device = self.device
        device.select()
        count, blocks = channels.starts.shape
        codes = self._chips.table(channels.replicas, channels.numbers)
        _, components, code_length = codes.shape
        sums = device.empty((count, components, blocks, channels.lags), np.complex64)
        by_channel = (
            device.upload(np.full(count, self._index), np.int64),
            device.upload(channels.numbers, np.int64),
            device.upload(channels.cycles_per_sample, np.float64),
            device.upload(channels.first_blocks, np.int64),
            device.upload(channels.starts, np.int64),
        )
        shape = (self.layout.size, code_length, components, blocks, channels.lags)
        each = components * blocks * channels.lags
        tile = max(device.tile_points // (each * PIECES), 1)
        for first in range(0, count, tile):
            rows = min(tile, count - first)
            pieces = device.empty((rows, each * PIECES), np.complex64)
            inputs = (self._group.series, codes, *(column[first:] for column in by_channel))
            device.launch("correlate_pieces", pieces.size, *inputs, pieces, *shape)
            device.launch("gather_pieces", rows * each, pieces, sums[first:], channels.lags)
        return device.download(sums)

    def _tiles(self, sweep: Sweep) -> Iterator[tuple[int, int, DeviceArray, DeviceArray]]:
        """As many rows at a time as fit: the first, how many, their correlations and their slides."""
        device = self.device
        folded = self._group.folded(sweep)
        codes = self._spectra.table(sweep.replicas, sweep.numbers)
        count = len(sweep.bins)
        intervals, components, points = _shape(sweep)
        captures = np.full(count, self._index)
        by_row = [device.upload(column, np.int64) for column in (captures, sweep.numbers, sweep.bins)]
        slides = device.upload(sweep.slides, np.float64)
        lines = intervals * components
        # A plan serves one size of batch. Keeping to powers of two keeps the plans few.
        tile = 1 << (max(device.tile_points // (lines * points), 1).bit_length() - 1)
        for first in range(0, count, tile):
            rows = min(tile, count - first)
            products = device.empty((lines << (rows - 1).bit_length(), points), np.complex64)
            inputs = (folded, codes, *(column[first:] for column in by_row))
            shape = (intervals, components, sweep.periods, points)
            device.launch("multiply_rows", products.size, *inputs, products, rows, *shape)
            yield first, rows, device.inverse_fft(products), slides[first:]


def _shape(sweep: Sweep) -> tuple[int, int, int]:
    """The intervals, components and points of one row's correlations."""
    return sweep.intervals, len(sweep.replicas.swept), sweep.replicas.period_points
