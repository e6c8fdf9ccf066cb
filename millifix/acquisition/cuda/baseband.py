"""Sweeps and guided correlations of one capture on the GPU."""

import math
from collections.abc import Iterator

import numpy as np

from millifix.acquisition.backend import POOLED_CELLS, Channels, Sweep, SweepPeaks, SymbolSweep
from millifix.acquisition.cuda.correlations import Codes, SweepRows, correlate, find_peaks, peaks_of, pool
from millifix.acquisition.cuda.device import DeviceArray
from millifix.acquisition.cuda.group import Group
from millifix.acquisition.replicas import MAP_BLOCK_POINTS, padded_envelope
from millifix.numerics.arrays import Complexes, Floats, Integers, Singles


class CudaBaseband:
    """One capture of a group. Each call launches its kernels and then waits for the result."""

    def __init__(self, group: Group, index: int, codes: Codes) -> None:
        self.device = group.device
        self.layout = group.layout
        self._group = group
        self._index = index
        self._codes = codes

    @property
    def band_powers(self) -> Floats:
        powers: Floats = self._group.band_powers[self._index]
        return powers

    def sweep(self, sweep: Sweep) -> SweepPeaks:
        device = self.device
        device.select()
        peaks = device.empty((len(sweep.bins), 3), np.float64)
        for tile, powers in self._powers(sweep):
            find_peaks(device, powers, peaks[tile])
        return peaks_of(device.download(peaks))

    def sweep_pooled(self, sweep: Sweep) -> Singles:
        device = self.device
        device.select()
        pooled = device.empty((len(sweep.bins), POOLED_CELLS), np.float32)
        for tile, powers in self._powers(sweep):
            pool(device, powers, sweep.pooled_blocks(self.layout), pooled[tile])
        return device.download(pooled)

    def sweep_and_pool(self, sweep: Sweep) -> tuple[SweepPeaks, Singles]:
        device = self.device
        device.select()
        peaks = device.empty((len(sweep.bins), 3), np.float64)
        pooled = device.empty((len(sweep.bins), POOLED_CELLS), np.float32)
        for tile, powers in self._powers(sweep):
            find_peaks(device, powers, peaks[tile])
            pool(device, powers, sweep.pooled_blocks(self.layout), pooled[tile])
        return peaks_of(device.download(peaks)), device.download(pooled)

    def sweep_symbols(self, sweep: SymbolSweep) -> DeviceArray:
        device = self.device
        device.select()
        powers = self._symbol_powers(sweep)
        group = sweep.replicas.map_block_points // MAP_BLOCK_POINTS
        if group == 1:
            return powers
        count, period = powers.shape
        thinned = device.empty((count, period // group), np.float32)
        device.launch("thin_powers", thinned.size, powers, thinned, period, group)
        return thinned

    def to_host(self, powers: DeviceArray) -> Singles:
        if isinstance(powers, np.ndarray):
            return powers
        self.device.select()
        return self.device.download(powers)

    def correlate(self, channels: Channels) -> Complexes:
        self.device.select()
        captures = [self._index] * len(channels.numbers)
        return self.device.download(
            correlate(self._group, self._group.series, self._codes, channels, captures)
        )

    def _powers(self, sweep: Sweep) -> Iterator[tuple[slice, DeviceArray]]:
        """As many rows at a time as fit: which they are, and their powers at every delay."""
        device = self.device
        folded = self._group.folded(sweep)[self._index]
        rows = SweepRows(device, self._codes, sweep)
        shifts = device.zeros(sweep.bins.shape, np.float64)
        for tile in rows.tiles:
            powers = device.zeros((tile.stop - tile.start, sweep.replicas.period_points), np.float32)
            rows.add_powers(tile, folded, shifts, powers)
            yield tile, powers

    def _symbol_powers(self, sweep: SymbolSweep) -> DeviceArray:
        """By satellite and delay, at the signal's own rate of points."""
        device = self.device
        replicas = sweep.replicas
        points = replicas.map_block_points
        spectra = self._group.padded(self._index, sweep)
        codes = self._codes.chips.table(replicas, sweep.numbers)
        count, frequencies = sweep.bins.shape
        _, components, code_length = codes.shape
        distinct_bins, slots = _distinct(sweep.bins)
        shape = (distinct_bins.shape[1], sweep.intervals, components)
        chips = sweep.transform_blocks * replicas.signal.block_chips
        size = sweep.transform_blocks * points
        envelope = device.upload(padded_envelope(replicas, sweep.transform_blocks)[1], np.complex64)
        weights = device.upload(replicas.weights, np.complex64)
        numbers = device.upload(sweep.numbers, np.int64)
        bins = device.upload(distinct_bins, np.int64)
        by_satellite = (
            device.upload(slots, np.int64),
            device.upload(sweep.cycles_per_point, np.float64),
            device.upload(sweep.shifts, np.int64),
        )
        # The sweep's own gain, and one that undoes the transforms' scales.
        gain = sweep.gain * self.layout.blocks * points / self.layout.size / size
        period = replicas.period_blocks * points
        sizes = (size, period, sweep.interval_blocks * points)
        has_one_edge = int(replicas.periods_per_sign > 1)
        powers = device.empty((count, period), np.float32)
        each = math.prod(shape)
        tile = max(device.tile_points // (each * size), 1)
        for first in range(0, count, tile):
            rows = min(tile, count - first)
            padded = device.empty((rows * components, chips), np.complex64)
            device.launch(
                "pad_codes", padded.size, codes, numbers[first:], padded, components, code_length, chips
            )
            products = device.empty((rows * each, size), np.complex64)
            inputs = (spectra, device.fft(padded), envelope, weights, bins[first:])
            device.launch("multiply_padded", products.size, *inputs, products, *shape, chips, size, gain)
            arrays = (device.inverse_fft(products), *(own[first:] for own in by_satellite), powers[first:])
            device.launch("symbol_powers", rows * period, *arrays, frequencies, *shape, *sizes, has_one_edge)
        return powers


def _distinct(bins: Integers) -> tuple[Integers, Integers]:
    """Each satellite's bins without repeats, and which of those each of its frequencies uses."""
    slots = np.cumsum(np.diff(bins, prepend=bins[:, :1]) != 0, axis=1)
    distinct = np.zeros((len(bins), slots.max() + 1), np.int64)
    np.put_along_axis(distinct, slots, bins, axis=1)
    return distinct, slots
