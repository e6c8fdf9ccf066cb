"""Which back end each worker process has, and the proof that a GPU gives before it takes work."""

import logging
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from millifix import InputError
from millifix.acquisition.backend import Backend
from millifix.acquisition.choice import BackendName, open_backend, probe_gpus
from millifix.acquisition.offloading import OffloadingBackend
from workers.bench import heavy_times_s
from workers.warmup import disagreement, heavy_disagreement, warm_up

log = logging.getLogger(__name__)

Say = Callable[[str], None]  # is told why `auto` chose as it did

# Under `auto`, further processes keep to the CPU. Each context on a GPU takes some hundreds of megabytes.
_MOST_SHARERS = 8
# Python's ProcessPoolExecutor refuses more, since one call on Windows can wait for only so many processes.
_MOST_WORKERS_ON_WINDOWS = 61
_ADVICE = "Use --backend cpu, and please report it."


@dataclass(frozen=True)
class WorkerSpec:
    backend: BackendName
    device: int = 0
    terrain_dir: Path | None = None
    sharers: int = 1  # processes on that device


def plan_workers(backend: BackendName, workers: int, terrain_dir: Path | None = None) -> list[WorkerSpec]:
    """So many processes, dealt among the GPUs if there are any. CUDA is not touched in this process."""
    if sys.platform == "win32" and workers > _MOST_WORKERS_ON_WINDOWS:
        log.warning("Using %d worker processes, the limit on Windows.", _MOST_WORKERS_ON_WINDOWS)
        workers = _MOST_WORKERS_ON_WINDOWS
    on_cpu = WorkerSpec("cpu", terrain_dir=terrain_dir)
    if backend == "cpu":
        log.info("Taking the cpu back end.")
        return [on_cpu] * workers
    gpus, fault = probe_gpus()
    if not gpus and backend == "cuda":
        raise InputError(
            f"The cuda back end needs CuPy and a GPU ({fault}). Check that nvidia-smi lists a GPU and "
            "install millifix[cuda12] or millifix[cuda13] to match, or use --backend cpu."
        )
    if not gpus:
        log.info("Taking the cpu back end (%s).", fault)
        return [on_cpu] * workers
    count = workers if backend == "cuda" else min(workers, gpus * _MOST_SHARERS)
    devices = [process % gpus for process in range(count)]
    log.info("GPUs: %d. Worker processes that may share them: %d of %d.", gpus, count, workers)
    if count < gpus:
        log.warning("Some GPUs will be idle. Give --workers %d or more to use them all.", gpus)
    on_gpus = [WorkerSpec(backend, device, terrain_dir, devices.count(device)) for device in devices]
    return on_gpus + [on_cpu] * (workers - count)


def start_backend(spec: WorkerSpec, say: Say = log.info) -> Backend:
    """Return a warm back end. Raise `InputError` if `cuda` was asked for and cannot be trusted."""
    expected = warm_up(cpu := open_backend("cpu"))
    if spec.backend == "cpu":
        return cpu
    try:
        gpu = open_backend("cuda", spec.device, spec.sharers)
        fault = disagreement(expected, warm_up(gpu)) or heavy_disagreement(cpu, gpu)
        if fault is None:
            return gpu if spec.backend == "cuda" else _for_auto(cpu, gpu, spec.device, say)
        message = f"GPU {spec.device} and the CPU disagree on a known capture: {fault}. {_ADVICE}"
    except InputError as error:
        message = str(error)
    except Exception as error:  # the capture is simulated, so the text holds nothing private
        message = f"GPU {spec.device} failed on a known capture ({error}). {_ADVICE}"
    if spec.backend == "cuda":
        raise InputError(message)
    log.warning("%s This process takes the cpu back end instead.", message)
    return cpu


@cache
def backend_here(name: BackendName, say: Say = log.info) -> Backend:
    """For a command that solves in its own process. It warms up only if there is a choice to make."""
    backend = open_backend(name)
    return start_backend(WorkerSpec(name), say) if name == "auto" and backend.name != "cpu" else backend


def _for_auto(cpu: Backend, gpu: Backend, device: int, say: Say) -> Backend:
    """A GPU gets the heavy searches, unless it is no quicker even at those."""
    cpu_s, gpu_s = heavy_times_s([cpu, gpu])
    times = f"a heavy search took {gpu_s * 1e3:.1f} ms on GPU {device} and {cpu_s * 1e3:.1f} ms on the CPU"
    if gpu_s >= cpu_s:
        say(f"Taking the cpu back end, since {times}.")
        return cpu
    say(f"Sending heavy searches to the GPU, since {times}.")
    return OffloadingBackend(gpu)
