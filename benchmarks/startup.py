"""Time from a new process to its first answer, with the kernels compiled and without."""

import resource
import statistics
import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path

from support.recordings import DATA
from support.service import COMMAND, KEY, Service, environment

DAY = DATA / "nav" / "BRD400DLR_S_20230710000_01D_MN.rnx.gz"
SCENE = ["--time", "2023-03-12T12:00:00Z", "--latitude-deg", "48", "--longitude-deg", "11"]
REPEATS = 3


def command(*words, **variables):
    subprocess.run(
        [*COMMAND, *map(str, words)], env=environment() | variables, check=True, stdout=subprocess.DEVNULL
    )


def children_cpu_s():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def time_command(*words, **variables):
    start_s, cpu_s = time.perf_counter(), children_cpu_s()
    command(*words, **variables)
    return time.perf_counter() - start_s, children_cpu_s() - cpu_s


def time_restart(folder):
    """Until /readyz gives 200. The CPU time is that of the service and its one worker."""
    start_s = time.perf_counter()
    with Service(folder, admin_key=KEY) as service:
        service.await_ready()
        wall_s = time.perf_counter() - start_s
        pids = [service.process.pid, *service.worker_pids]
        return wall_s, sum(int(Path(f"/proc/{pid}/schedstat").read_text().split()[0]) for pid in pids) / 1e9


def time_first_run(*words):
    """With an empty cache of kernels. The CPU time includes that of the helper processes."""
    with tempfile.TemporaryDirectory() as cache:
        return time_command(*words, NUMBA_CACHE_DIR=cache)


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        command("simulate", "--nav", DAY, *SCENE, "--out", folder / "a")
        cases = {
            "`fix`, a day's orbits": partial(time_command, "fix", folder / "a.sigmf-meta", "--nav", DAY),
            "`serve`, until ready": partial(time_restart, folder),
        }
        print("| Median | Elapsed s | CPU s |")
        for case, measure in cases.items():
            measure()  # compiles, and makes the store
            wall_s, cpu_s = map(statistics.median, zip(*(measure() for _ in range(REPEATS)), strict=True))
            print(f"| {case} | {wall_s:.1f} | {cpu_s:.1f} |", flush=True)
        wall_s, cpu_s = time_first_run("fix", folder / "a.sigmf-meta", "--nav", DAY)
        print(f"| `fix`, the first run, once | {wall_s:.1f} | {cpu_s:.1f} |")


if __name__ == "__main__":
    main()
