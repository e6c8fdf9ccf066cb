"""Captures of one format and length, unpacked, conditioned and folded by the same launches."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from millifix.acquisition.backend import Sweep, SymbolSweep
from millifix.acquisition.cuda.conditioning import condition
from millifix.acquisition.cuda.device import Device, DeviceArray
from millifix.acquisition.cuda.unpacking import Packed, unpack
from millifix.acquisition.replicas import MAP_BLOCK_POINTS
from millifix.numerics.arrays import Floats


class Group:
    def __init__(self, device: Device, captures: Sequence[Packed]) -> None:
        self.device = device
        self.layout = captures[0].layout
        self._count = len(captures)
        self._folded: dict[tuple[int, int, int], DeviceArray] = {}
        self._fine_series: DeviceArray | None = None
        device.select()
        self._spectra, self._band_powers = condition(device, unpack(device, captures), self.layout)
        self.series = self._resampled(self.layout.size)

    @cached_property
    def band_powers(self) -> Floats:
        """By capture and band."""
        self.device.select()
        return self.device.download(self._band_powers)

    def folded(self, sweep: Sweep) -> DeviceArray:
        """Transforms by capture, coherent interval, residue of the bin and harmonic."""
        device = self.device
        points = sweep.replicas.period_points
        key = (points, sweep.periods, sweep.intervals)
        if key not in self._folded:
            length = sweep.periods * points
            series = self._resampled(self.layout.blocks * sweep.replicas.block_points)
            intervals = device.empty((self._count * sweep.intervals, length), np.complex64)
            device.launch("cut", intervals.size, series, intervals, series.shape[1], sweep.intervals * length)
            folded = device.empty((self._count, sweep.intervals, sweep.periods, points), np.complex64)
            device.launch("fold", folded.size, device.fft(intervals), folded, sweep.periods, points)
            self._folded[key] = folded
        return self._folded[key]

    def padded(self, index: int, sweep: SymbolSweep) -> DeviceArray:
        """One capture's transforms by interval, each padded with zeros."""
        points = self.layout.blocks * MAP_BLOCK_POINTS
        if self._fine_series is None:
            self._fine_series = self._resampled(points)
        length = sweep.interval_blocks * MAP_BLOCK_POINTS
        size = sweep.transform_blocks * MAP_BLOCK_POINTS
        padded = self.device.empty((sweep.intervals, size), np.complex64)
        self.device.launch(
            "pad_intervals", padded.size, self._fine_series[index], padded, points, length, size
        )
        return self.device.fft(padded)

    def _resampled(self, points: int) -> DeviceArray:
        bins = self.device.empty((self._count, points), np.complex64)
        self.device.launch("resample", bins.size, self._spectra, bins, self.layout.size, points)
        return self.device.inverse_fft(bins)
