"""Captures of one format and length, unpacked, conditioned and folded by the same launches."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property

import numpy as np

from millifix.acquisition.backend import Sweep, SymbolSweep
from millifix.acquisition.cuda.conditioning import condition
from millifix.acquisition.cuda.device import Device, DeviceArray
from millifix.acquisition.cuda.unpacking import Packed, unpack
from millifix.numerics.arrays import Floats


class Group:
    def __init__(self, device: Device, captures: Sequence[Packed]) -> None:
        self.device = device
        self.layout = captures[0].layout
        self.count = len(captures)
        self._folded: dict[tuple[int, int, int], DeviceArray] = {}
        self._narrow_series: dict[int, DeviceArray] = {}
        device.select()
        self._spectra, self._band_powers = condition(device, unpack(device, captures), self.layout)
        self.series = self._resampled(self.layout.size)

    def with_series(self, series: DeviceArray) -> "Group":
        """Return the same captures with other samples, such as these less a satellite."""
        group = copy(self)
        group.series = series
        group._folded = {}
        group._narrow_series = {}
        group._spectra = self.device.empty(series.shape, np.complex64)
        transforms = self.device.fft(series)
        self.device.launch("lowest_first", series.size, transforms, group._spectra, self.layout.size)
        return group

    @cached_property
    def band_powers(self) -> Floats:
        """By capture and band."""
        self.device.select()
        return self.device.download(self._band_powers)

    def folded(self, sweep: Sweep) -> DeviceArray:
        """Transforms by capture, coherent interval, residue of the bin and harmonic."""
        device = self.device
        points = sweep.replicas.transform_points
        key = (points, sweep.periods, sweep.intervals)
        if key not in self._folded:
            series = self._narrowed(sweep.replicas.block_points)
            stride = sweep.periods * sweep.replicas.period_points
            length = sweep.periods * points  # two strides, where each period is taken with the next
            gain = series.shape[1] / (self.layout.size * length)  # which gives powers in the CPU's unit
            intervals = device.empty((self.count * sweep.intervals, length), np.complex64)
            shape = (series.shape[1], sweep.intervals, stride, length)
            device.launch("cut", intervals.size, series, intervals, *shape, gain)
            folded = device.empty((self.count, sweep.intervals, sweep.periods, points), np.complex64)
            device.launch("fold", folded.size, device.fft(intervals), folded, sweep.periods, points)
            self._folded[key] = folded
        return self._folded[key]

    def padded(self, index: int, sweep: SymbolSweep) -> DeviceArray:
        """One capture's transforms by interval, each padded with zeros."""
        points = sweep.replicas.map_block_points
        series = self._narrowed(points)[index]
        length = sweep.interval_blocks * points
        size = sweep.transform_blocks * points
        padded = self.device.empty((sweep.intervals, size), np.complex64)
        self.device.launch("pad_intervals", padded.size, series, padded, series.size, length, size)
        return self.device.fft(padded)

    def _narrowed(self, block_points: int) -> DeviceArray:
        if block_points not in self._narrow_series:
            self._narrow_series[block_points] = self._resampled(self.layout.blocks * block_points)
        return self._narrow_series[block_points]

    def _resampled(self, points: int) -> DeviceArray:
        bins = self.device.empty((self.count, points), np.complex64)
        self.device.launch("resample", bins.size, self._spectra, bins, self.layout.size, points)
        return self.device.inverse_fft(bins)
