from dataclasses import replace
from types import SimpleNamespace

import pytest

from millifix import InputError
from millifix.acquisition.choice import Probe
from millifix.acquisition.cpu import CpuBackend, CpuBaseband
from millifix.samples.profiles import resolve_format
from workers import bench, process, specs
from workers.local import THREAD_VARIABLES, LocalPool
from workers.messages import Job, Run, pack, unpack_answer
from workers.pool import WorkerLost
from workers.solve import GpuFault, solve
from workers.specs import WorkerSpec, backend_here, plan_workers, start_backend
from workers.warmup import HINTS, known_capture, known_orbits

CudaError = type("CUDARuntimeError", (RuntimeError,), {"__module__": "cupy_backends.cuda.api.runtime"})
RADIO = resolve_format("snappergps")


class Sound(CpuBackend):
    name = "cuda"


class Skewed(Sound):
    """Correlates every third satellite a sample late."""

    def load(self, capture, *signal):
        baseband = super().load(capture, *signal)
        correlate = baseband.correlate
        baseband.correlate = lambda c: correlate(replace(c, starts=c.starts + (c.numbers % 3 == 0)[:, None]))
        return baseband


class SkewedAtL5(Skewed):
    def load(self, capture, *signal):
        is_l5 = capture.format.bands[0].name == "L5"
        return (Skewed if is_l5 else Sound).load(self, capture, *signal)


class LateInLongSpans(Sound):
    def load_span(self, capture, firsts, blocks):
        return super().load_span(capture, [first + 1 for first in firsts], blocks)


class Broken(Sound):
    def load(self, capture, *_):
        raise CudaError("cudaErrorIllegalAddress")


class Batching(Sound):
    def preloaded(self, captures):
        self.waiting = list(captures)
        return self

    def load(self, capture, signal):
        assert capture is self.waiting.pop(0)
        return super().load(capture, signal)


def opening(gpu):
    return lambda name, *_: CpuBackend() if name == "cpu" else gpu()


def work_on_a_skewed_gpu(connection):
    specs.open_backend = opening(Skewed)
    process.work(WorkerSpec("cuda"), connection)


def work_until_the_gpu_breaks(connection):
    process.start_backend = lambda _, say: say("Taking a broken GPU.") or Broken()
    process.work(WorkerSpec("cuda"), connection)


def run_of(*contents):
    jobs = tuple(Job(samples=content, format=RADIO, hints=HINTS["prior"]) for content in contents)
    return pack(Run(jobs=jobs, orbits=(known_orbits().to_bytes(),), codes={}, budget_s=600))


@pytest.fixture
def start(monkeypatch):
    for name in THREAD_VARIABLES:
        monkeypatch.setenv(name, "1")
    pools = []

    def start(target):
        pools.append(LocalPool([target]))
        pools[-1].start()
        return pools[-1]

    yield start
    for pool in pools:
        pool.stop()


@pytest.mark.parametrize(
    ("backend", "gpus", "workers", "expected"),
    [
        ("auto", 0, 3, [("cpu", 0, 1)] * 3),
        ("cpu", 2, 3, [("cpu", 0, 1)] * 3),
        ("auto", 1, 3, [("auto", 0, 3)] * 3),
        ("cuda", 2, 3, [("cuda", 0, 2), ("cuda", 1, 1), ("cuda", 0, 2)]),
        ("cuda", 2, 1, [("cuda", 0, 1)]),
        ("auto", 1, 10, [("auto", 0, 8)] * 8 + [("cpu", 0, 1)] * 2),
        ("cuda", 1, 10, [("cuda", 0, 10)] * 10),
    ],
)
def test_the_workers_asked_for_share_the_gpus(backend, gpus, workers, expected, monkeypatch):
    monkeypatch.setattr(specs, "probe_gpus", lambda: Probe(gpus, ""))

    assert [(s.backend, s.device, s.sharers) for s in plan_workers(backend, workers)] == expected


def test_cudas_own_error_is_passed_on(monkeypatch, caplog):
    monkeypatch.setattr(specs, "probe_gpus", lambda: Probe(0, "cudaErrorInsufficientDriver"))

    with caplog.at_level("INFO"):
        plan_workers("auto", 1)
    assert "cudaErrorInsufficientDriver" in caplog.text
    with pytest.raises(InputError, match="cudaErrorInsufficientDriver"):
        plan_workers("cuda", 1)


@pytest.mark.parametrize("gpu", [Skewed, SkewedAtL5, LateInLongSpans, Broken])
def test_auto_takes_only_a_gpu_that_agrees_with_the_cpu(gpu, monkeypatch):
    monkeypatch.setattr(specs, "open_backend", opening(gpu))
    monkeypatch.setattr(specs, "heavy_times_s", lambda _: [1.0, 0.1])

    assert start_backend(WorkerSpec("auto")).name == "cpu"


@pytest.mark.parametrize(
    ("asked", "gpu_ms", "taken", "note"),
    [
        ("auto", 4, "cpu+cuda", "Sending heavy searches to the GPU"),
        ("auto", 30, "cpu", "Taking the cpu back end"),
        ("cuda", 30, "cuda", None),
    ],
)
def test_auto_offloads_to_a_gpu_that_is_quicker_at_heavy_work(asked, gpu_ms, taken, note, monkeypatch):
    clock_s = [0.0]

    def sweep(baseband, rows):
        clock_s[0] += baseband.sweep_ms / 1e3
        return real_sweep(baseband, rows)

    class Timed(Sound):
        def load(self, *arguments):
            baseband = super().load(*arguments)
            baseband.sweep_ms = gpu_ms
            return baseband

    real_sweep = CpuBaseband.sweep
    monkeypatch.setattr(CpuBaseband, "sweep", sweep)
    monkeypatch.setattr(CpuBaseband, "sweep_ms", 10, raising=False)
    monkeypatch.setattr(specs, "open_backend", opening(Timed))
    monkeypatch.setattr(specs, "warm_up", lambda _: [])
    monkeypatch.setattr(bench, "perf_counter", lambda: clock_s[0])
    notes = []

    assert backend_here(asked, lambda note: notes.append(note)).name == taken
    why = f"a heavy search took {gpu_ms}.0 ms on GPU 0 and 10.0 ms on the CPU"
    assert notes == ([f"{note}, since {why}."] if note else [])


def test_a_gpu_that_disagrees_refuses_work_and_is_not_replaced(start):
    pool = start(work_on_a_skewed_gpu)

    assert pool.all_refused.wait(300) and not pool.is_ready()
    with pytest.raises(InputError, match="GPU 0 and the CPU disagree"):
        pool.raise_if_refused()


def test_a_cuda_fault_loses_the_worker_and_not_the_snapshot(start, caplog):
    caplog.set_level("INFO")
    samples = known_capture(RADIO).content

    with pytest.raises(WorkerLost, match="died"):
        start(work_until_the_gpu_breaks).run(run_of(samples), timeout_s=300)
    assert "Taking a broken GPU." in caplog.text
    with pytest.raises(GpuFault):
        solve(run_of(samples), Broken())


def test_a_run_preloads_its_usable_captures():
    samples, gpu = known_capture(RADIO).content, Batching()

    first, unusable, last = (
        s.outcome for s in unpack_answer(solve(run_of(samples, b"?", samples), gpu)).answers
    )

    assert (unusable.reason, gpu.waiting) == ("unusable_input", [])
    assert first == last and first.latitude_deg == pytest.approx(48, abs=1e-3)


@pytest.mark.parametrize(
    ("system", "asked", "planned"), [("win32", 61, 61), ("win32", 128, 61), ("linux", 128, 128)]
)
def test_windows_gets_no_more_workers_than_it_allows(system, asked, planned, monkeypatch, caplog):
    monkeypatch.setattr(specs, "sys", SimpleNamespace(platform=system))
    assert len(plan_workers("cpu", asked)) == planned
    assert ("the limit on Windows" in caplog.text) == (planned < asked)
