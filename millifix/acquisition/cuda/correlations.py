"""The steps of a sweep and of a direct correlation, which short captures and long spans share.

Each step only launches kernels, and leaves its result on the GPU.
"""

from collections.abc import Callable, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from millifix.acquisition.backend import POOLED_CELLS, Channels, Sweep, SweepPeaks
from millifix.acquisition.cuda.device import LANES, PIECE_CHIPS, Device, DeviceArray
from millifix.acquisition.cuda.group import Group
from millifix.acquisition.replicas import Replicas
from millifix.numerics.arrays import Floats, Integers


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


class Codes:
    """The replicas that one GPU holds."""

    def __init__(self, device: Device) -> None:
        self.spectra = ResidentCodes(device, Replicas.spectra)
        self.chips = ResidentCodes(device, Replicas.chips)


class SweepRows:
    """A sweep's rows on the GPU."""

    def __init__(self, device: Device, codes: Codes, sweep: Sweep) -> None:
        self.sweep = sweep
        self._device = device
        self._codes = codes.spectra.table(sweep.replicas, sweep.numbers)
        self._numbers = device.upload(sweep.numbers, np.int64)
        bins = sweep.bins
        if sweep.replicas.is_padded:  # its transform is twice as long, so each half bin is a whole one
            bins = 2 * bins
        self._bins = device.upload(bins, np.int64)
        self._slides = device.upload(sweep.slides, np.float64)
        self._lines = sweep.intervals * len(sweep.replicas.swept)
        # A plan serves one size of batch. Keeping to powers of two keeps the plans few.
        room = max(device.tile_points // (self._lines * sweep.replicas.transform_points), 1)
        tile = 1 << (room.bit_length() - 1)
        count = len(sweep.bins)
        self.tiles = [slice(first, min(first + tile, count)) for first in range(0, count, tile)]

    def add_powers(self, tile: slice, folded: DeviceArray, shifts: DeviceArray, powers: DeviceArray) -> None:
        """Add one capture's powers to `powers`, which has the rows of this tile. `shifts` has every row's."""
        device = self._device
        sweep = self.sweep
        size = sweep.replicas.transform_points
        rows, points = powers.shape
        shape = (sweep.intervals, len(sweep.replicas.swept))
        products = device.empty((self._lines << (rows - 1).bit_length(), size), np.complex64)
        inputs = (folded, self._codes, self._numbers[tile], self._bins[tile])
        device.launch("multiply_rows", products.size, *inputs, products, rows, *shape, sweep.periods, size)
        inputs = (device.inverse_fft(products), self._slides[tile], shifts[tile], powers)
        device.launch("add_powers", powers.size, *inputs, *shape, size, points)


def find_peaks(device: Device, powers: DeviceArray, peaks: DeviceArray) -> None:
    """Write each row's highest power, its mean power, and where the highest stands."""
    rows, points = powers.shape
    lanes = device.empty((rows, LANES, 3), np.float32)
    device.launch("search_lanes", rows * LANES, powers, lanes, points)
    device.launch("gather_peaks", rows, lanes, peaks, points)


def peaks_of(rows: Floats) -> SweepPeaks:
    """From what `find_peaks` wrote, once it is on the host."""
    highest, mean, places = rows.T
    return SweepPeaks(highest, mean, places.astype(np.int64))


def pool(device: Device, powers: DeviceArray, blocks: int, pooled: DeviceArray) -> None:
    """Write each cell's highest power over its row's mean. A row's `blocks` are laid over each other."""
    rows, points = powers.shape
    cells = device.empty((rows, POOLED_CELLS), np.complex64)
    device.launch("pool_cells", cells.size, powers, cells, blocks, points // blocks)
    device.launch("scale_cells", cells.size, cells, pooled, points // blocks)


def correlate(
    group: Group, series: DeviceArray, codes: Codes, channels: Channels, captures: Sequence[int]
) -> DeviceArray:
    """As `Baseband.correlate`. `captures` says which row of `series` each channel is in."""
    device = group.device
    count, blocks = channels.starts.shape
    chips = codes.chips.table(channels.replicas, channels.numbers)
    _, components, code_length = chips.shape
    sums = device.empty((count, components, blocks, channels.lags), np.complex64)
    by_channel = (
        device.upload(np.array(captures), np.int64),
        device.upload(channels.numbers, np.int64),
        device.upload(channels.cycles_per_sample, np.float64),
        device.upload(channels.first_blocks, np.int64),
        device.upload(channels.starts, np.int64),
    )
    block_chips = group.layout.block_chips
    piece_count = -(-block_chips // PIECE_CHIPS)
    shape = (group.layout.size, code_length, components, block_chips, piece_count, blocks, channels.lags)
    each = components * blocks * channels.lags
    tile = max(device.tile_points // (each * piece_count), 1)
    for first in range(0, count, tile):
        rows = min(tile, count - first)
        pieces = device.empty((rows, each * piece_count), np.complex64)
        inputs = (series, chips, *(column[first:] for column in by_channel))
        device.launch("correlate_pieces", pieces.size, *inputs, pieces, *shape)
        device.launch("gather_pieces", rows * each, pieces, sums[first:], piece_count, channels.lags)
    return sums
