"""One GPU: its memory, kernels and transforms. Only this file imports CuPy."""

import importlib
from collections.abc import Sequence
from importlib.resources import files
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from millifix.acquisition import backend, chunks, replicas
from millifix.geodesy.wgs84 import EQUATORIAL_RADIUS_M
from millifix.samples import conditioning

DeviceArray: TypeAlias = Any  # a cupy.ndarray

# None of these has been tuned on a GPU. They are judgements.
LANES = 128  # threads that share a row of a sweep
PIECE_CHIPS = 31  # that one thread of a correlation sums, since 1,023 is 33 times 31
_BLOCK_THREADS = 256
_SMALL_BLOCK_THREADS = 64
_FEW_THREADS = 128 * _BLOCK_THREADS  # with fewer, full blocks would leave some of 128 multiprocessors idle
_LANE_STEPS = 40  # the most values that one thread of a survey adds. 12 ms then take three launches
_SOURCES = ("kernels.cu", "span.cu", "collective.cu")
_KEPT_PLANS = 128
_LARGEST_TILE_POINTS = 1 << 24
# A point takes 8 bytes in each of several arrays, and cuFFT's work areas need room beside them.
_FREE_BYTES_PER_TILE_POINT = 512


def kernel_source() -> str:
    """The kernels, headed by the constants that they share with the CPU."""
    constants = {
        "LANES": LANES,
        "PIECE_CHIPS": PIECE_CHIPS,
        "POOLED_CELLS": backend.POOLED_CELLS,
        "SYMBOL_TILE": backend.SYMBOL_TILE,
        "BIT_EDGE_PENALTY": backend.BIT_EDGE_PENALTY,
        "BIT_BLOCKS": backend.BIT_BLOCKS,
        "CHUNK_BLOCKS": chunks.CHUNK_BLOCKS,
        "TEMPLATE_PHASES": replicas.TEMPLATE_PHASES,
        "TEMPLATE_TAPS": replicas.TEMPLATE_TAPS,
        "TEMPLATE_LEAD": replicas.TEMPLATE_LEAD,
        "BLOCK_SAMPLES": conditioning.BLOCK_SAMPLES,
        "BANDS": conditioning.BANDS,
        "BLOCK_CHIPS": conditioning.BLOCK_CHIPS,
        "SAMPLES_PER_CHIP": conditioning.SAMPLES_PER_CHIP,
        "TONE_RATIO": conditioning.TONE_RATIO,
        "LOUD_BAND_RATIO": conditioning.LOUD_BAND_RATIO,
        "LEAKY_RATIO": conditioning.LEAKY_RATIO,
        "EQUATORIAL_RADIUS_M": EQUATORIAL_RADIUS_M,
    }
    head = "".join(f"#define {name} {value!r}\n" for name, value in constants.items())
    return head + "".join(files(__package__).joinpath(name).read_text(encoding="utf-8") for name in _SOURCES)


class Device:
    """Call `select` before its other methods, in whichever thread uses them."""

    def __init__(self, index: int, sharers: int = 1) -> None:
        """`sharers` is how many processes divide the GPU's memory."""
        self._cupy = importlib.import_module("cupy")
        self._index = index
        self._kernels: dict[str, Any] = {}
        self._cupy.cuda.Device(index).use()
        free_bytes = self._cupy.cuda.runtime.memGetInfo()[0] // sharers
        self.tile_points: int = min(free_bytes // _FREE_BYTES_PER_TILE_POINT, _LARGEST_TILE_POINTS)
        self._plan_bytes = free_bytes // 4
        self.select()
        # A missing NVRTC or cuFFT should show now, while the CPU can still be chosen.
        self._module = self._cupy.RawModule(code=kernel_source())
        self._module.compile()
        self.fft(self.zeros((1, 16), np.complex64))

    def select(self) -> None:
        """CuPy keeps the choice of GPU, and its cache of plans, for each thread."""
        # Not `with Device`, which ends by selecting GPU 0 again and may open a context there.
        self._cupy.cuda.Device(self._index).use()
        plans = self._cupy.fft.config.get_plan_cache()
        plans.set_size(_KEPT_PLANS)
        plans.set_memsize(self._plan_bytes)

    def empty(self, shape: tuple[int, ...], dtype: DTypeLike) -> DeviceArray:
        return self._cupy.empty(shape, dtype=dtype)

    def zeros(self, shape: tuple[int, ...], dtype: DTypeLike) -> DeviceArray:
        return self._cupy.zeros(shape, dtype=dtype)

    def upload(self, array: NDArray[Any], dtype: DTypeLike) -> DeviceArray:
        return self._cupy.asarray(np.ascontiguousarray(array, dtype))

    def download(self, array: DeviceArray) -> NDArray[Any]:
        result: NDArray[Any] = self._cupy.asnumpy(array)
        return result

    def concatenate(self, arrays: Sequence[DeviceArray]) -> DeviceArray:
        return self._cupy.concatenate(arrays)

    def highest(self, values: DeviceArray, count: int) -> DeviceArray:
        """The indices of the `count` highest values, rising."""
        return self._cupy.argsort(values)[-count:]

    def survey(self, kernel: str, rows: int, width: int, *inputs: DeviceArray | int) -> DeviceArray:
        """Reduce each row to two means and a maximum, by a kernel that gives them for each lane."""
        count = -(-width // _LANE_STEPS)
        lanes = self.empty((rows, count, 3), np.float64)
        self.launch(kernel, rows * count, *inputs, lanes, width, count)
        while True:
            count = -(-count // _LANE_STEPS)
            gathered = self.empty((rows, count, 3), np.float64)
            scale = 1 / width if count == 1 else 1.0
            self.launch("gather_survey", rows * count, lanes, gathered, lanes.shape[1], count, scale)
            if count == 1:
                return gathered
            lanes = gathered

    def fft(self, rows: DeviceArray) -> DeviceArray:
        return self._cupy.fft.fft(rows)

    def inverse_fft(self, rows: DeviceArray) -> DeviceArray:
        """Without the division by the length, which would take another pass."""
        return self._cupy.fft.ifft(rows, norm="forward")

    def launch(self, name: str, threads: int, *arguments: DeviceArray | int | float) -> None:
        """Run a kernel. An int reaches it as a `whole`, and a float as a `double`."""
        if name not in self._kernels:
            self._kernels[name] = self._module.get_function(name)
        typed = tuple(_typed(argument) for argument in (threads, *arguments))
        block = _SMALL_BLOCK_THREADS if threads < _FEW_THREADS else _BLOCK_THREADS
        self._kernels[name]((-(-threads // block),), (block,), typed)


def _typed(argument: DeviceArray | int | float) -> Any:
    if isinstance(argument, int):
        return np.int64(argument)
    if isinstance(argument, float):
        return np.float64(argument)
    return argument
