"""A long span on the GPU. Its chunks share launches, and the host waits only for the end of each call."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, product

import numpy as np

from millifix.acquisition.backend import (
    POOLED_CELLS,
    Baseband,
    Cancelled,
    ChunkTrack,
    HighestCell,
    Integral,
    LongSweep,
    SweepPeaks,
)
from millifix.acquisition.chunks import CHUNK_BLOCKS
from millifix.acquisition.cuda.baseband import CudaBaseband
from millifix.acquisition.cuda.correlations import Codes, SweepRows, correlate, find_peaks, peaks_of, pool
from millifix.acquisition.cuda.device import Device, DeviceArray
from millifix.acquisition.cuda.group import Group
from millifix.acquisition.cuda.unpacking import packed_part, tiles
from millifix.numerics.arrays import Singles
from millifix.samples.capture import Capture

# A kept point takes up to 32 bytes, so this many tiles take at most a quarter of the GPU's free memory.
_KEPT_TILES = 4


class CudaSpan:
    """A `LongSpan` whose first chunks stay on the GPU. Any that do not fit are sent again for each call."""

    def __init__(
        self, device: Device, codes: Codes, capture: Capture, firsts: Sequence[int], blocks: int
    ) -> None:
        self._device = device
        self._codes = codes
        self._capture = capture
        self._firsts = firsts
        self._blocks = blocks
        self._kept: list[Group] = []
        kept_points = 0
        for group in self._loaded(0):
            self._kept.append(group)
            kept_points += group.series.size
            if kept_points > (_KEPT_TILES - 1) * device.tile_points:
                break
        self.first: Baseband = CudaBaseband(self._kept[0], 0, codes)

    def sweep(self, sweep: LongSweep, cancelled: Cancelled) -> tuple[SweepPeaks, Singles]:
        device = self._device
        device.select()
        (powers,) = self._powers([sweep], cancelled)
        pooled = device.empty((powers.shape[0], POOLED_CELLS), np.float32)
        pool(device, powers, 1, pooled)
        return peaks_of(device.download(self._peaks(powers))), device.download(pooled)

    def delay_maps(self, sweeps: Sequence[LongSweep], cancelled: Cancelled) -> list[dict[int, Singles]]:
        device = self._device
        device.select()
        maps = []
        for sweep, powers in zip(sweeps, self._powers(sweeps, cancelled), strict=True):
            numbers, counts = np.unique(sweep.sweep.numbers, return_counts=True)
            rows = device.upload(np.argsort(sweep.sweep.numbers), np.int64)
            firsts = device.upload(np.cumsum([0, *counts]), np.int64)
            points = powers.shape[1]
            highest = device.empty((len(numbers), points), np.float32)
            inputs = (powers, self._peaks(powers), rows, firsts)
            device.launch(
                "highest_rows", highest.size, *inputs, highest, points, float(sweep.noncoherent_sums)
            )
            maps.append(dict(zip(numbers.tolist(), device.download(highest), strict=True)))
        return maps

    def integrate(self, integrals: Sequence[Integral], cancelled: Cancelled) -> list[HighestCell]:
        device = self._device
        device.select()
        width = len(self._firsts) * CHUNK_BLOCKS
        sums = [device.empty((integral.shape[1], width), np.complex64) for integral in integrals]
        for chunks, group in self._groups():
            series = self._cancelled_series(group, chunks, cancelled)
            for integral, own in zip(integrals, sums, strict=True):
                tracks = integral.tracks[chunks]
                self._match(group, series, tracks, [track.turn for track in tracks], own, chunks.start)
        cells = device.empty((len(integrals), 10), np.float64)
        for k, (integral, own) in enumerate(zip(integrals, sums, strict=True)):
            self._find_highest(self._totals(integral, own), cells[k])
        highest = []
        for integral, cell in zip(integrals, device.download(cells), strict=True):
            drift, delay, frequency, _ = map(int, np.unravel_index(int(cell[-1]), integral.shape))
            highest.append(HighestCell(drift, delay, frequency, cell[:-1].reshape(3, 3)))
        return highest

    def _loaded(self, first_chunk: int) -> Iterator[Group]:
        parts = (packed_part(self._capture, first, self._blocks) for first in self._firsts[first_chunk:])
        return (Group(self._device, tile) for tile in tiles(parts, self._device.tile_points))

    def _groups(self) -> Iterator[tuple[slice, Group]]:
        """Each group, and which of the span's chunks it holds."""
        first = 0
        for group in chain(self._kept, self._loaded(sum(group.count for group in self._kept))):
            yield slice(first, first + group.count), group
            first += group.count

    def _powers(self, sweeps: Sequence[LongSweep], cancelled: Cancelled) -> list[DeviceArray]:
        """For each sweep, by row and delay: the powers summed over every chunk."""
        device = self._device
        rows = [SweepRows(device, self._codes, sweep) for sweep, _ in sweeps]
        shifts = [device.upload(each.shifts, np.float64) for each in sweeps]
        powers = [
            device.zeros((len(each.bins), each.replicas.period_points), np.float32) for each, _ in sweeps
        ]
        for chunks, group in self._groups():
            if cancelled:
                group = group.with_series(self._cancelled_series(group, chunks, cancelled))
            for own_rows, own_shifts, own_powers in zip(rows, shifts, powers, strict=True):
                folded = group.folded(own_rows.sweep)
                for k, tile in product(range(group.count), own_rows.tiles):
                    own_rows.add_powers(tile, folded[k], own_shifts[chunks.start + k], own_powers[tile])
        return powers

    def _peaks(self, powers: DeviceArray) -> DeviceArray:
        peaks = self._device.empty((powers.shape[0], 3), np.float64)
        find_peaks(self._device, powers, peaks)
        return peaks

    def _cancelled_series(self, group: Group, chunks: slice, cancelled: Cancelled) -> DeviceArray:
        device = self._device
        series = group.series
        for every_track in cancelled:
            tracks = every_track[chunks]
            channels = tracks[0].channels
            blocks = len(tracks[0].starts)
            amplitudes = device.empty((1, group.count * blocks), np.complex64)
            self._match(group, series, tracks, [1] * group.count, amplitudes, 0)
            wave = (
                self._codes.chips.table(channels.replicas, channels.numbers)[int(channels.numbers[0])],
                device.upload(channels.replicas.template, np.float32),
                device.upload(np.array([track.starts for track in tracks]), np.float64),
            )
            device.launch("divide_by_energy", amplitudes.size, amplitudes, *wave)
            cycles = device.upload(
                np.array([track.channels.cycles_per_sample for track in tracks]), np.float64
            )
            rest = device.empty(series.shape, np.complex64)
            device.launch(
                "subtract", rest.size, series, amplitudes, *wave, cycles, rest, rest.shape[1], blocks
            )
            series = rest
        return series

    def _match(
        self,
        group: Group,
        series: DeviceArray,
        tracks: Sequence[ChunkTrack],
        turns: Sequence[complex],
        out: DeviceArray,
        first_chunk: int,
    ) -> None:
        """Write one satellite's correlations in each chunk of a group, by delay and millisecond."""
        device = self._device
        first = tracks[0]
        replicas = first.channels.replicas
        channels = replace(
            first.channels,
            numbers=first.channels.numbers.repeat(len(tracks)),
            cycles_per_sample=np.concatenate([track.channels.cycles_per_sample for track in tracks]),
            first_blocks=np.concatenate([track.channels.first_blocks for track in tracks]),
            starts=np.concatenate([track.channels.starts for track in tracks]),
        )
        sums = correlate(group, series, self._codes, channels, range(len(tracks)))
        count, components, blocks, lags = sums.shape
        inputs = (
            sums,
            device.upload(np.array([track.chip_starts for track in tracks]), np.float64),
            device.upload(first.delays, np.float64),
            device.upload(replicas.template, np.float32),
            device.upload(np.array(turns) * replicas.weights[first.component], np.complex64),
        )
        delays, width = out.shape
        shape = (components, first.component, delays, blocks, lags, first_chunk * blocks, width)
        device.launch("match_delays", count * delays * blocks, *inputs, out, *shape)

    def _totals(self, integral: Integral, sums: DeviceArray) -> DeviceArray:
        device = self._device
        courses, delays, frequencies, choices = integral.shape
        steps = len(integral.steps)
        cycles = device.upload(integral.steps * integral.step_cycles, np.float64)
        drifts = np.outer(integral.latenesses, np.arange(courses) - integral.drifts)
        drifted = device.upload(integral.drifts + np.rint(drifts), np.int64)
        slides = np.outer(integral.slides, np.arange(frequencies) - frequencies // 2)
        slid = device.upload(np.rint(slides), np.int64)
        kernel = "by_bit"
        inputs: tuple[DeviceArray, ...] = (sums, cycles)
        signing: tuple[int, ...] = ()
        if integral.patterns is not None:
            kernel = "by_pattern"
            inputs += (device.upload(integral.patterns, np.float32),)
            signing = (*integral.patterns.shape, 0, integral.coherent_blocks)
        elif integral.signs is not None:  # known bits are one pattern, which differs from chunk to chunk
            kernel = "by_pattern"
            inputs += (device.upload(integral.signs, np.float32),)
            signing = (1, CHUNK_BLOCKS, CHUNK_BLOCKS, integral.coherent_blocks)
        totals = device.zeros(integral.shape, np.float32)
        count = len(integral.tracks)
        tile = max(device.tile_points // (delays * steps * choices), 1)
        for first in range(0, count, tile):
            chunks = min(tile, count - first)
            powers = device.empty((chunks, delays, steps, choices), np.float32)
            shape = (first, delays, steps, sums.shape[1])
            device.launch(kernel, chunks * delays * steps, *inputs, powers, *shape, *signing)
            arrays = (powers, drifted[first:], slid[first:], totals)
            device.launch("add_along_courses", totals.size, *arrays, chunks, *integral.shape)
        return totals

    def _find_highest(self, totals: DeviceArray, cell: DeviceArray) -> None:
        device = self._device
        courses, delays, frequencies, choices = totals.shape
        places = device.empty((courses * (delays - 2),), np.int64)
        device.launch("highest_inner", places.size, totals, places, delays, frequencies, choices)
        device.launch("around_highest", cell.size, totals, places, cell, places.size, frequencies, choices)
