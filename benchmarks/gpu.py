"""What a GPU could gain at best: `python -m benchmarks.gpu`. No GPU takes part.

Each search runs on the CPU, and then as `auto` would run it with a GPU, over the tests' stand-in for CuPy.
The stand-in's own time is taken out, which leaves the time that the host would still need.
"""

import statistics
import tempfile
import time
from functools import partial
from itertools import islice
from pathlib import Path

from millifix import Fix, locate
from millifix.acquisition.cuda.device import Device
from millifix.acquisition.offloading import OffloadingBackend
from support import cuda_host
from support.bands import every_code, real_band, real_scene, simulated_scene
from support.cuda_stand_in import backend_over_stand_in
from support.indoors import FINE_TIME_S, indoors
from support.recordings import degraded, galileo_codes, park_walk

TRIALS = 3  # snapshots of the walk in a row of the table
ROUNDS = 2  # of which the quickest counts, since the first fills caches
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


def clock_the_device(spent_s):
    """Add to `spent_s` the processor time of each call to the device."""

    def clocked(method):
        def call(*arguments):
            start_s = time.thread_time()
            try:
                return method(*arguments)
            finally:
                spent_s.append(time.thread_time() - start_s)

        return call

    for name in DEVICE_CALLS:
        setattr(Device, name, clocked(getattr(Device, name)))


def host_time_s(spent_s, work):
    spent_s.clear()
    start_s = time.thread_time()
    work()
    return time.thread_time() - start_s - sum(spent_s)


def walk_searches(loss_db, has_prior, *, is_fixed=True):
    """Real 12 ms snapshots. A faint one counts only if it needs collective detection."""
    walk, orbits = park_walk()
    prior = walk[0].prior(8, 10) if has_prior else None
    for snapshot in walk[::7]:
        hints = snapshot.hints(20, frequency_uncertainty_hz=1800, prior=prior)
        capture = degraded(snapshot, loss_db=loss_db).capture
        work = partial(locate, capture, hints, orbits, codes=galileo_codes())
        outcome = work()
        if isinstance(outcome, Fix) == is_fixed and ("collective" in outcome.stage_times_s) == bool(loss_db):
            yield work


def indoor_search(level_db_hz, *time_uncertainty_s):
    case = indoors(1, [level_db_hz] * 8, 3.0)
    yield partial(locate, case.snapshot.capture, case.hints(*time_uncertainty_s), case.orbits)


def blind_l5_searches():
    real = real_scene("estec-l1-l5", real_band("estec-l1-l5", "l5"))
    for snapshot, orbits in real, simulated_scene("l5-e5a-b2a"):
        yield partial(locate, snapshot.capture, snapshot.hints(15), orbits, codes=every_code())


CASES = {
    "3 s indoors, coarse time": partial(indoor_search, 20.0),
    "3 s indoors, fine time": partial(indoor_search, 17.0, FINE_TIME_S),
    "20 ms of L5, no prior": blind_l5_searches,
    "Faint, no prior, fixed": partial(walk_searches, 7, False),
    "Faint, no prior, not fixed": partial(walk_searches, 9, False, is_fixed=False),
    "Faint, with a prior": partial(walk_searches, 9, True),
    "Good, no prior": partial(walk_searches, 0, False),
}


def row(name, works, auto, gpu, spent_s):
    figures = []
    for work in islice(works, TRIALS):
        cpu_s = []
        host_s = []
        for _ in range(ROUNDS):
            gpu.forget()
            cpu_s.append(host_time_s(spent_s, work))
            host_s.append(host_time_s(spent_s, partial(work, backend=auto)))
        figures.append((min(cpu_s), min(host_s) / min(cpu_s), len(gpu.downloads), gpu.launches.total()))
    whole_s, share, waits, launches = map(statistics.median, zip(*figures, strict=True))
    return f"| {name} | {whole_s * 1e3:,.0f} | {share:.0%} | {waits:,.0f} | {launches:,.0f} |"


def main():
    with tempfile.TemporaryDirectory() as folder:
        cuda, gpu = backend_over_stand_in(cuda_host.build(Path(folder)), free_bytes=8 << 30)
    spent_s = []
    clock_the_device(spent_s)
    print("| Search | On the CPU, ms | Left on the host | Waits | Launches |")
    print("|---|---|---|---|---|")
    for name, searches in CASES.items():
        print(row(name, searches(), OffloadingBackend(cuda), gpu, spent_s), flush=True)


if __name__ == "__main__":
    main()
