"""Choosing where acquisition runs. Importing this touches no GPU, so a process may still fork."""

import importlib.util
import subprocess
import sys
from collections.abc import Sequence
from typing import Literal, Protocol, runtime_checkable

from millifix.acquisition.backend import Backend
from millifix.acquisition.cpu import CpuBackend
from millifix.errors import InputError
from millifix.samples.capture import Capture

BackendName = Literal["auto", "cpu", "cuda"]

_COUNT_GPUS = "import cupy; print(cupy.cuda.runtime.getDeviceCount())"
_COUNT_TIMEOUT_S = 60.0


@runtime_checkable
class _Batching(Protocol):
    def preloaded(self, captures: Sequence[Capture]) -> Backend: ...


def open_backend(name: BackendName, device: int = 0) -> Backend:
    """Return a back end whose `name` says which it is. `auto` takes a GPU if one works."""
    if name == "cpu":
        return CpuBackend()
    try:
        return _open_cuda(device)
    except InputError:
        if name == "cuda":
            raise
        return CpuBackend()


def gpu_count() -> int:
    """Count GPUs in another process, because CUDA once started does not survive a fork."""
    if not _has_cupy():
        return 0
    command = [sys.executable, "-P", "-c", _COUNT_GPUS]
    try:
        return int(subprocess.run(command, capture_output=True, timeout=_COUNT_TIMEOUT_S, check=True).stdout)
    except (subprocess.SubprocessError, ValueError):
        return 0


def preloaded(backend: Backend, captures: Sequence[Capture]) -> Backend:
    """Return a back end for a run of captures, which on a GPU share their launches."""
    return backend.preloaded(captures) if isinstance(backend, _Batching) else backend


def _has_cupy() -> bool:
    return importlib.util.find_spec("cupy") is not None


def _open_cuda(device: int) -> Backend:
    if not _has_cupy():
        raise InputError(
            "The cuda back end needs CuPy. Install millifix[cuda12] or millifix[cuda13], whichever "
            "matches the CUDA version that nvidia-smi shows, or use --backend cpu.",
            field="backend",
        )
    try:
        from millifix.acquisition.cuda.backend import CudaBackend

        return CudaBackend(device)
    except Exception as error:  # a missing driver, library or compiler each fails in its own way
        raise InputError(
            f"The cuda back end cannot use GPU {device} ({error}). Check that nvidia-smi lists it, and "
            "install millifix[cuda12] or millifix[cuda13] to match its driver, or use --backend cpu.",
            field="backend",
        ) from error
