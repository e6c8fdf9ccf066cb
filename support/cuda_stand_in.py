"""A strict stand-in for CuPy, with only what the back end uses."""

import ctypes
import math
import sys
import threading
from collections import Counter
from types import SimpleNamespace
from unittest import mock

import numpy as np
import scipy.fft

from millifix.acquisition.cuda.backend import CudaBackend
from support.cuda_host import parameter_types

_FENCE = 64  # bytes either side of an allocation
_POISON = 0xFF  # NaN as a float, so reading what was never written spoils the result


class Array:
    """Device memory. It has no arithmetic, and reaches the host only through `asnumpy`."""

    def __init__(self, gpu, values, allocation):
        self._gpu, self._values, self._allocation = gpu, values, allocation
        self.shape, self.size, self.dtype = values.shape, values.size, values.dtype
        self.nbytes = values.nbytes

    def __array__(self, *_, **__):
        raise TypeError("A device array was used on the host.")

    def __bool__(self):
        raise TypeError("A device array was tested on the host.")

    def __getitem__(self, index):
        if not isinstance(index, int | slice):
            raise TypeError("Only an integer or a slice gives a view.")
        return Array(self._gpu, self._values[index], self._allocation)

    def ravel(self):
        assert self._values.flags.c_contiguous
        return Array(self._gpu, self._values.ravel(), self._allocation)

    def view(self, dtype):
        return Array(self._gpu, self._values.view(dtype), self._allocation)

    def set(self, arr):
        assert (type(arr), arr.shape, arr.dtype) == (np.ndarray, self.shape, self.dtype)
        self._gpu.uploads.append(arr.nbytes)
        self._values[...] = arr


class Gpu:
    """`module` takes CuPy's place, and the rest is a record of what it was asked to do."""

    def __init__(self, library, free_bytes=1 << 30):
        self.forget()
        self._selected = set()  # the threads that chose this GPU
        gpu = self

        class Device:
            def __init__(self, device):
                if device != 0:
                    raise RuntimeError("cudaErrorInvalidDevice: invalid device ordinal")

            def use(self):
                gpu._selected.add(threading.current_thread())

        class RawModule:
            def __init__(self, *, code):
                assert "KERNEL" in code

            def compile(self):
                assert threading.current_thread() in gpu._selected

            def get_function(self, name):
                function, types = getattr(library, f"launch_{name}"), parameter_types(name)
                return lambda grid, block, args: gpu._launch(name, function, types, grid, block, args)

        self.module = SimpleNamespace(
            ndarray=Array,
            RawModule=RawModule,
            empty=self._empty,
            zeros=self._zeros,
            asarray=self._asarray,
            asnumpy=self._asnumpy,
            concatenate=self._concatenate,
            argsort=self._argsort,
            cuda=SimpleNamespace(
                Device=Device, runtime=SimpleNamespace(memGetInfo=lambda: (free_bytes,) * 2)
            ),
            fft=SimpleNamespace(
                fft=lambda a: self._transform(scipy.fft.fft, a, None),
                ifft=lambda a, *, norm: self._transform(scipy.fft.ifft, a, norm),
                config=SimpleNamespace(get_plan_cache=lambda: PlanCache()),
            ),
        )

    def forget(self):
        self.uploads, self.downloads, self.allocations = [], [], []  # in bytes
        self.launches, self.plans = Counter(), set()
        self.grids = {}  # each kernel's last launch: its blocks, and the threads in each

    def _empty(self, shape, *, dtype):
        assert threading.current_thread() in self._selected, "no device is selected"
        size = math.prod(shape) * np.dtype(dtype).itemsize
        self.allocations.append(size)
        allocation = np.full(size + 2 * _FENCE, _POISON, np.uint8)
        return Array(self, allocation[_FENCE:-_FENCE].view(dtype).reshape(shape), allocation)

    def _zeros(self, shape, *, dtype):
        return self._holding(np.zeros(shape, dtype))

    def _holding(self, values):
        array = self._empty(values.shape, dtype=values.dtype)
        array._values[...] = values
        return array

    def _asarray(self, a):
        assert type(a) is np.ndarray
        self.uploads.append(a.nbytes)
        return self._holding(a)

    def _asnumpy(self, a):
        self.downloads.append(_on_device(a).nbytes)
        return a._values.copy()

    def _concatenate(self, tup):
        self.launches["concatenate"] += 1
        return self._holding(np.concatenate([_on_device(each) for each in tup], casting="no"))

    def _argsort(self, a):
        assert _on_device(a).ndim == 1 and not np.isnan(a._values).any()
        self.launches["argsort"] += 1
        return self._holding(np.argsort(a._values))

    def _transform(self, transform, a, norm):
        assert _on_device(a).dtype == np.complex64
        self.plans.add(a.shape)
        self.launches["cufft"] += 1
        return self._holding(transform(a._values, norm=norm))

    def _launch(self, name, function, types, grid, block, args):
        assert threading.current_thread() in self._selected, "no device is selected"
        assert 0 < grid[0] < 2**31 and 0 < block[0] <= 1024
        passed = []
        for argument, (dtype, is_pointer) in zip(args, types, strict=True):
            if is_pointer:
                values = _on_device(argument)
                assert values.dtype == dtype and values.flags.c_contiguous, name
                passed.append(ctypes.c_void_p(values.ctypes.data))
            else:
                assert type(argument) is dtype.type, name
                passed.append(np.ctypeslib.as_ctypes_type(dtype)(argument))
        self.launches[name] += 1
        self.grids[name] = (*grid, *block)
        function(*grid, *block, *passed)
        for array in (argument for argument in args if isinstance(argument, Array)):
            fences = array._allocation[:_FENCE], array._allocation[-_FENCE:]
            assert np.min(fences) == _POISON, f"{name} wrote outside an array"


class PlanCache:
    def set_size(self, size):
        assert isinstance(size, int)

    def set_memsize(self, memsize):
        assert isinstance(memsize, int)


def backend_over_stand_in(library, sharers=1, **options):
    """Return a CUDA back end and the stand-in beneath it."""
    gpu = Gpu(library, **options)
    with mock.patch.dict(sys.modules, cupy=gpu.module):
        return CudaBackend(sharers=sharers), gpu


def _on_device(array):
    if not isinstance(array, Array):
        raise TypeError("A host array was used on the device.")
    return array._values
