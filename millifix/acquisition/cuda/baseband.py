"""Sweeps and guided correlations of one capture on the GPU."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from millifix.acquisition.backend import POOLED_CELLS, Channels, Request, Sweep, SweepPeaks, SymbolSweep
from millifix.acquisition.cuda.device import LANES, PIECES, Device, DeviceArray
from millifix.acquisition.cuda.group import Group
from millifix.acquisition.cuda.transfers import Pending
from millifix.acquisition.replicas import MAP_BLOCK_POINTS, Replicas, padded_envelope
from millifix.numerics.arrays import Complexes, Floats, Integers, Singles
from millifix.samples.conditioning import BLOCK_CHIPS

_Sweeps = Sequence[tuple[int, Sweep]]  # each with its capture's place in the group


class ResidentCodes:
    """One form of the replicas on the GPU. A satellite's row goes up once, when it is first needed."""

    def __init__(self, device: Device, form: Callable[[Replicas, Integers], NDArray[Any]]) -> None:
        self._device, self._form = device, form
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
    """Like requests that are waiting, of this capture or of others in its group, share their launches."""

    prefers_few_calls = True

    def __init__(self, group: Group, index: int, spectra: ResidentCodes, chips: ResidentCodes) -> None:
        self.device, self._group, self._index = group.device, group, index
        self._spectra, self._chips = spectra, chips
        self.layout = group.layout
        self._anticipated: dict[Hashable, Pending] = {}

    @property
    def band_powers(self) -> Floats:
        powers: Floats = self._group.band_powers.result()[self._index]
        return powers

    def anticipate(self, requests: Sequence[Request]) -> None:
        self._anticipated = {_key(request): self._submit(request) for request in requests}

    def sweep(self, sweep: Sweep) -> SweepPeaks:
        highest, mean, places = self._result(sweep).T
        return SweepPeaks(highest, mean, places.astype(np.int64))

    def sweep_pooled(self, sweep: Sweep) -> Singles:
        return self._submit_sweep(sweep, "pooled", self._pooled).result()

    def sweep_symbols(self, sweep: SymbolSweep) -> Singles:
        return self._result(sweep)

    def correlate(self, channels: Channels) -> Complexes:
        return self._result(channels)

    def later(self, array: DeviceArray) -> Pending:
        return self._group.transfers.later(array)

    def _result(self, request: Request) -> NDArray[Any]:
        return (self._anticipated.pop(_key(request), None) or self._submit(request)).result()

    def _submit(self, request: Request) -> Pending:
        if isinstance(request, Sweep):
            return self._submit_sweep(request, "peaks", self._peaks)
        if isinstance(request, SymbolSweep):
            return self.later(self.symbol_powers(request))
        kind = (self._group, request.replicas, request.lags, request.starts.shape[1])
        return self._group.transfers.merged(kind, self._sums, (self._index, request), len(request.numbers))

    def _submit_sweep(self, sweep: Sweep, name: str, launch: Callable[[_Sweeps], DeviceArray]) -> Pending:
        kind = (self._group, sweep.replicas, name, sweep.periods, sweep.intervals)
        return self._group.transfers.merged(kind, launch, (self._index, sweep), len(sweep.numbers))

    def _peaks(self, sweeps: _Sweeps) -> DeviceArray:
        device, shape = self.device, _shape(sweeps[0][1])
        peaks = device.empty((sum(len(sweep.bins) for _, sweep in sweeps), 3), np.float64)
        for first, rows, delays, slides in self._tiles(sweeps):
            lanes = device.empty((rows, LANES, 3), np.float32)
            device.launch("search_lanes", rows * LANES, delays, slides, lanes, *shape)
            device.launch("gather_peaks", rows, lanes, peaks[first:], shape[-1])
        return peaks

    def _pooled(self, sweeps: _Sweeps) -> DeviceArray:
        device, shape = self.device, _shape(sweeps[0][1])
        pooled = device.empty((sum(len(sweep.bins) for _, sweep in sweeps), POOLED_CELLS), np.float32)
        for first, rows, delays, slides in self._tiles(sweeps):
            cells = device.empty((rows, POOLED_CELLS), np.complex64)
            device.launch("pool_cells", cells.size, delays, slides, cells, *shape)
            device.launch("scale_cells", cells.size, cells, pooled[first:], shape[-1])
        return pooled

    def symbol_powers(self, sweep: SymbolSweep) -> DeviceArray:
        """As `sweep_symbols`, left on the device."""
        device, replicas, layout = self.device, sweep.replicas, self.layout
        device.select()
        spectra, codes = self._group.padded(self._index, sweep), self._chips.table(replicas, sweep.numbers)
        (count, frequencies), (_, components, code_length) = sweep.bins.shape, codes.shape
        shape = (frequencies, sweep.intervals, components)
        chips, size = sweep.transform_blocks * BLOCK_CHIPS, sweep.transform_blocks * MAP_BLOCK_POINTS
        envelope = np.conj(padded_envelope(replicas.signal, sweep.transform_blocks)[1])
        envelopes = device.upload(np.outer(replicas.weights, envelope), np.complex64)
        numbers, bins, shifts = (
            device.upload(each, np.int64) for each in (sweep.numbers, sweep.bins, sweep.shifts)
        )
        cycles = device.upload(sweep.cycles_per_point, np.float64)
        gain = (
            sweep.gain * layout.blocks * MAP_BLOCK_POINTS / layout.size / size
        )  # for the transforms' scales
        period, length = replicas.period_blocks * MAP_BLOCK_POINTS, sweep.interval_blocks * MAP_BLOCK_POINTS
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
            has_one_edge = int(replicas.periods_per_sign > 1)
            device.launch("symbol_powers", rows * period, *inputs, *shape, size, period, length, has_one_edge)
        return powers

    def _tiles(self, sweeps: _Sweeps) -> Iterator[tuple[int, int, DeviceArray, DeviceArray]]:
        """As many rows at a time as fit: the first, how many, their correlations and their slides."""
        device, sweep = self.device, sweeps[0][1]
        columns = _joined(sweeps, "numbers", "bins", "slides")
        folded, codes = self._group.folded(sweep), self._spectra.table(sweep.replicas, columns[1])
        count, (intervals, components, points) = len(columns[0]), _shape(sweep)
        *by_row, slides = map(device.upload, columns, (np.int64, np.int64, np.int64, np.float64))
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

    def _sums(self, requests: Sequence[tuple[int, Channels]]) -> DeviceArray:
        device, channels = self.device, requests[0][1]
        columns = _joined(requests, "numbers", "cycles_per_sample", "first_blocks", "starts")
        count, blocks = columns[-1].shape
        codes = self._chips.table(channels.replicas, columns[1])
        _, components, code_length = codes.shape
        sums = device.empty((count, components, blocks, channels.lags), np.complex64)
        by_channel = list(map(device.upload, columns, (np.int64, np.int64, np.float64, np.int64, np.int64)))
        shape = (self.layout.size, code_length, components, blocks, channels.lags)
        each = components * blocks * channels.lags
        tile = max(device.tile_points // (each * PIECES), 1)
        for first in range(0, count, tile):
            rows = min(tile, count - first)
            pieces = device.empty((rows, each * PIECES), np.complex64)
            inputs = (self._group.series, codes, *(column[first:] for column in by_channel))
            device.launch("correlate_pieces", pieces.size, *inputs, pieces, *shape)
            device.launch("gather_pieces", rows * each, pieces, sums[first:], channels.lags)
        return sums


def _joined(requests: Sequence[tuple[int, Sweep | Channels]], *fields: str) -> list[NDArray[Any]]:
    """By row of all the requests: its capture, and then these fields."""
    captures = np.repeat([index for index, _ in requests], [len(each.numbers) for _, each in requests])
    return [captures, *(np.concatenate([getattr(each, field) for _, each in requests]) for field in fields)]


def _key(request: Request) -> Hashable:
    """Equal for requests that ask the same."""
    return tuple(each.tobytes() if isinstance(each, np.ndarray) else each for each in vars(request).values())


def _shape(sweep: Sweep) -> tuple[int, int, int]:
    """The intervals, components and points of one row's correlations."""
    return sweep.intervals, len(sweep.replicas.swept), sweep.replicas.period_points
