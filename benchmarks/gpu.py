"""What a GPU could gain at best: the time that stays on the host, and how often the host must wait."""

import statistics
import tempfile
import time
from functools import partial
from itertools import islice
from pathlib import Path

from millifix import Fix, locate
from millifix.acquisition.cpu import CpuBaseband
from millifix.acquisition.cuda.device import Device
from millifix.collective.scans import HostScanner
from support import cuda_host
from support.cuda_stand_in import backend_over_stand_in
from support.recordings import degraded, galileo_codes, park_walk

TRIALS = 5
# A good snapshot is fixed without collective detection, and a faint one by it.
CASES = (("Good", 0, True), ("Good, no prior", 0, False), ("Faint", 9, True))  # a loss in dB, and a prior
DEVICE_CALLS = (
    "empty",
    "zeros",
    "upload",
    "download",
    "concatenate",
    "highest",
    "fft",
    "inverse_fft",
    "launch",
)


def clock(owner, names, spent_s):
    """Add to `spent_s` the processor time of these methods, but not of one within another."""
    depth = 0

    def clocked(method):
        def call(*arguments):
            nonlocal depth
            depth, start_s = depth + 1, time.thread_time()
            try:
                return method(*arguments)
            finally:
                depth -= 1
                spent_s.append(0 if depth else time.thread_time() - start_s)

        return call

    for name in names:
        setattr(owner, name, clocked(getattr(owner, name)))


def times_s(spent_s, work):
    """The whole time, and that outside the clocked methods."""
    spent_s.clear()
    start_s = time.thread_time()
    work()
    whole_s = time.thread_time() - start_s
    return whole_s, whole_s - sum(spent_s)


def single_fixes(loss_db, has_prior):
    """Each takes a back end."""
    walk, orbits = park_walk()
    prior, codes = walk[0].prior(8, 10) if has_prior else None, galileo_codes()
    for snapshot in walk[::7]:
        hints = snapshot.hints(20, frequency_uncertainty_hz=1800, prior=prior)
        work = partial(locate, degraded(snapshot, loss_db=loss_db).capture, hints, orbits, codes=codes)
        outcome = work()
        if isinstance(outcome, Fix) and ("collective" in outcome.stage_times_s) == bool(loss_db):
            yield work


def row(name, works, cuda, gpu, spent_s):
    figures = []
    for work in islice(works, TRIALS):
        work(backend=cuda), work()  # which fill the caches
        whole_s, host_s = times_s(spent_s, work)
        gpu.forget()
        gpu_host_s = times_s(spent_s, partial(work, backend=cuda))[1]
        counts = (len(gpu.downloads), gpu.launches.total())
        figures.append((host_s / whole_s, gpu_host_s / whole_s, *counts))
    share, gpu_share, downloads, launches = map(statistics.median, zip(*figures, strict=True))
    counts = [each[2] for each in figures]
    waits = f"{downloads:.0f} ({min(counts):.0f} to {max(counts):.0f})"
    return f"| {name} | {share:.0%} | {gpu_share:.0%} | {waits} | {launches:.0f} |"


def main():
    with tempfile.TemporaryDirectory() as folder:
        cuda, gpu = backend_over_stand_in(cuda_host.build(Path(folder)))
    spent_s = []
    clock(CpuBaseband, ("__init__", "sweep", "sweep_pooled", "sweep_symbols", "correlate"), spent_s)
    clock(HostScanner, ("__init__", "scan"), spent_s)
    clock(Device, DEVICE_CALLS, spent_s)
    print("| Snapshot | Host's share, CPU path | Host's time, GPU path | Waits | Launches |")
    print("|---|---|---|---|---|")
    for name, *case in CASES:
        print(row(name, single_fixes(*case), cuda, gpu, spent_s), flush=True)


if __name__ == "__main__":
    main()
