"""Choosing where acquisition runs. Importing this touches no GPU, so a process may still fork."""

import importlib.util
import subprocess
import sys
from collections.abc import Sequence
from functools import cache
from typing import Literal, NamedTuple, Protocol, get_args, runtime_checkable

from millifix.acquisition.backend import Backend
from millifix.acquisition.cpu import CpuBackend
from millifix.acquisition.offloading import OffloadingBackend
from millifix.errors import InputError
from millifix.samples.capture import Capture

BackendName = Literal["auto", "cpu", "cuda"]

_ANSWER = "answer:"  # a driver may print words of its own
_COUNT_GPUS = f"""
try:
    import cupy
    print("{_ANSWER}", cupy.cuda.runtime.getDeviceCount())
except Exception as error:
    print("{_ANSWER}", type(error).__name__ + ":", *str(error).replace("==", "").split())
"""
_COUNT_TIMEOUT_S = 60.0


class Probe(NamedTuple):
    gpus: int
    fault: str  # why there are none, in CUDA's own words if it gave any


@runtime_checkable
class _Batching(Protocol):
    def preloaded(self, captures: Sequence[Capture]) -> Backend: ...


def open_backend(name: BackendName, device: int = 0, sharers: int = 1) -> Backend:
    """Return a back end whose `name` says which it is. Here `auto` is `cuda` if a GPU opens, or else `cpu`.

    `sharers` is how many processes divide that GPU's memory.
    """
    if name == "cpu":
        return CpuBackend()
    try:
        return _open_cuda(device, sharers)
    except InputError:
        if name == "cuda":
            raise
        return CpuBackend()


def backend_of(backend: Backend | BackendName | None) -> Backend | None:
    """Open a back end that a caller of the library has named. Each is opened once in a process.

    Here `auto` sends only heavy searches to a GPU, if one opens.
    """
    if not isinstance(backend, str):
        return backend
    if backend not in get_args(BackendName):
        raise InputError(f"backend is {backend!r:.40}. Give cpu, cuda or auto.", field="backend")
    return _opened(backend)


@cache
def _opened(name: BackendName) -> Backend:
    backend = open_backend(name)
    if name == "auto" and backend.name != "cpu":
        return OffloadingBackend(backend)
    return backend


def probe_gpus() -> Probe:
    """Count GPUs in another process, because CUDA once started does not survive a fork."""
    if not _has_cupy():
        return Probe(0, "CuPy is not installed")
    command = [sys.executable, "-P", "-c", _COUNT_GPUS]
    try:
        done = subprocess.run(command, capture_output=True, errors="replace", timeout=_COUNT_TIMEOUT_S)
    except subprocess.TimeoutExpired:
        return Probe(0, f"CUDA gave no answer in {_COUNT_TIMEOUT_S:g} s")
    if _ANSWER not in done.stdout:
        return Probe(0, f"starting CUDA ended its process with status {done.returncode}")
    answer = done.stdout.rpartition(_ANSWER)[2].strip()
    if not answer.isdigit():
        return Probe(0, answer)
    if int(answer) == 0:
        return Probe(0, "CUDA lists no GPU")
    return Probe(int(answer), "")


def preloaded(backend: Backend, captures: Sequence[Capture]) -> Backend:
    """Return a back end for a run of captures, which on a GPU share their launches."""
    if isinstance(backend, _Batching):
        return backend.preloaded(captures)
    return backend


def _has_cupy() -> bool:
    return importlib.util.find_spec("cupy") is not None


def _open_cuda(device: int, sharers: int) -> Backend:
    if not _has_cupy():
        raise InputError(
            "The cuda back end needs CuPy. Install millifix[cuda12] or millifix[cuda13], whichever "
            "matches the CUDA version that nvidia-smi shows, or use --backend cpu.",
            field="backend",
        )
    try:
        from millifix.acquisition.cuda.backend import CudaBackend

        return CudaBackend(device, sharers)
    except Exception as error:  # a missing driver, library or compiler each fails in its own way
        raise InputError(
            f"The cuda back end cannot use GPU {device} ({error}). Check that nvidia-smi lists it, and "
            "install millifix[cuda12] or millifix[cuda13] to match its driver, or use --backend cpu.",
            field="backend",
        ) from error
