"""What crosses between host and device, what is launched, and how much memory it takes."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np
import pytest

from millifix import Capture, Fix, Surface, locate, resolve_format
from millifix.acquisition.backend import Channels, Sweep
from millifix.acquisition.choice import preloaded
from millifix.acquisition.replicas import replicas_of
from millifix.acquisition.search import Depth, Searcher
from millifix.effort import Allowance
from millifix.positioning.search import Scope
from millifix.samples.conditioning import BANDS, BLOCK_SAMPLES
from millifix.signals.catalog import signal_of
from support.recordings import degraded, park_walk
from support.runs import packed_run
from workers.messages import unpack_answer
from workers.solve import GpuFault, solve

ROWS = 300
SWEEP = Sweep(
    replicas=replicas_of(signal_of("G01"), {}),
    periods=12,
    intervals=1,
    numbers=1 + np.arange(ROWS) % 5,
    bins=np.arange(ROWS) - 150,
    slides=np.zeros(ROWS),
)


def capture(seed, size=6138):
    return Capture(np.random.default_rng(seed).bytes(size), resolve_format("snappergps"))


def channels(count):
    return Channels(
        replicas=SWEEP.replicas,
        numbers=1 + np.arange(count),
        cycles_per_sample=np.linspace(1e-4, 1e-3, count),
        first_blocks=np.zeros(count, np.int64),
        starts=np.arange(count)[:, None] + np.arange(13) * BLOCK_SAMPLES,
        lags=16,
    )


def test_the_stand_in_refuses_to_mix_host_and_device(simulated):
    device = simulated()[0].device
    device.select()
    there, here = device.zeros((1, 8), np.complex64), np.zeros((1, 8), np.complex64)
    for mistake in (
        lambda: here + there,
        lambda: np.asarray(there),
        lambda: device.fft(here),
        lambda: device.launch("cut", 8, here, there, 8, 8),
    ):
        with pytest.raises(TypeError):
            mistake()
    with pytest.raises(AssertionError, match="outside"):
        device.launch("cut", 9, there, there, 8, 9)


def test_packed_samples_go_up_and_only_peaks_come_back(simulated):
    backend, gpu = simulated()
    backend.load(capture(0)).sweep(SWEEP)
    plans = gpu.plans
    gpu.forget()
    backend.load(capture(1)).sweep(SWEEP)
    # The samples, the table of a byte's values, an exponent, and four columns of rows: no replicas.
    assert gpu.uploads == [6138, 256 * 8 * 4, 8, *[ROWS * 8] * 4]
    assert gpu.downloads == [ROWS * 3 * 8 + BANDS * 8]
    assert gpu.plans <= plans


def test_anticipated_calls_share_one_wait_and_change_no_result(simulated):
    backend, gpu = simulated()
    baseband = backend.load(capture(0))
    other = replace(channels(2), starts=channels(2).starts + 1)
    peaks, sums, other_sums = (
        baseband.sweep(SWEEP),
        baseband.correlate(channels(2)),
        baseband.correlate(other),
    )
    gpu.forget()
    baseband.anticipate([channels(2), SWEEP])
    np.testing.assert_array_equal(baseband.correlate(other), other_sums)
    np.testing.assert_array_equal(baseband.sweep(SWEEP), peaks)
    np.testing.assert_array_equal(baseband.correlate(channels(2)), sums)
    assert (len(gpu.downloads), gpu.launches["correlate_pieces"]) == (1, 1)


def test_a_sweep_that_would_use_up_the_allowance_is_not_made_at_once(simulated):
    baseband = simulated()[0].load(capture(0))
    windows = {f"G{number:02}": [(-5000.0, 5000.0)] for number in range(1, 33)}
    verdicts = [
        Searcher(baseband, {}, Allowance(p)).is_cheap(windows, Depth.FULL, False) for p in (0.12, 1.2)
    ]
    assert verdicts == [False, True]


@pytest.mark.parametrize(("loss_db", "has_prior"), [(0, True), (0, False), (9, True)])
def test_a_real_fix_makes_the_host_wait_six_times_at_most(simulated, galileo, loss_db, has_prior):
    backend, gpu = simulated()
    walk, orbits = park_walk()
    snapshot = degraded(walk[60], loss_db=loss_db)
    prior = walk[0].prior(8, 10) if has_prior else None
    hints = snapshot.hints(20, frequency_uncertainty_hz=1800, prior=prior)
    fix = locate(snapshot.capture, hints, orbits, codes=galileo, backend=backend)
    assert isinstance(fix, Fix) and ("collective" in fix.stage_times_s) == bool(loss_db)
    assert len(gpu.downloads) <= 6
    assert bool(gpu.launches["quarter_boxes"]) == bool(loss_db)


def test_a_declared_surface_is_scanned_on_the_host(simulated, galileo):
    backend, gpu = simulated()
    walk, orbits = park_walk()
    snapshot = degraded(walk[60], loss_db=9)
    hints = snapshot.hints(
        frequency_uncertainty_hz=1800, prior=walk[0].prior(1, 2), surface=Surface(kind="sea")
    )
    outcome = locate(snapshot.capture, hints, orbits, codes=galileo, backend=backend, effort=0.2)
    assert "collective" in outcome.stage_times_s
    assert gpu.launches["symbol_powers"] and not gpu.launches["quarter_boxes"]


def test_captures_in_step_share_each_launch_and_wait_and_keep_their_own_results(simulated):
    backend, gpu = simulated()
    captures = [capture(0), capture(1), capture(2), capture(3, 3000)]

    def work(loaded, count):
        sweep = replace(SWEEP, periods=5, bins=SWEEP.bins + count)
        peaks, pooled = loaded.sweep(sweep), loaded.sweep_pooled(sweep)
        return (*peaks, pooled, *(loaded.correlate(channels(count)) for _ in range(count)))

    alone = [work(backend.load(one), count) for count, one in enumerate(captures)]
    gpu.forget()
    run = preloaded(backend, captures)
    together = run.in_step([partial(work, run.load(one), count) for count, one in enumerate(captures)])
    for ours, theirs in zip(chain(*together), chain(*alone), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-3, atol=1e-3)
    assert len(gpu.downloads) == 5
    assert gpu.launches["gather_peaks"] == gpu.launches["scale_cells"] == 2  # one for each length


@pytest.mark.parametrize(("scope", "is_in_step"), [(Scope.CHEAP, True), (Scope.FULL, False)])
def test_a_worker_solves_a_runs_brief_searches_in_step(simulated, galileo, scope, is_in_step):
    backend, gpu = simulated()
    walk, orbits = park_walk()
    snapshots = [*walk[:5], degraded(walk[5], loss_db=9), *walk[6:9]]
    answers = unpack_answer(solve(packed_run(snapshots, orbits, galileo, scope=scope), backend)).answers
    assert max(each.error_m(answer.outcome) for each, answer in zip(snapshots, answers, strict=True)) < 60
    assert all(answer.neighbour_gap_s for answer in answers[1:])
    assert (len(gpu.downloads) <= 2 * len(snapshots)) == is_in_step


def test_a_fault_in_a_shared_wait_is_the_gpus(simulated, galileo):
    backend, gpu = simulated()
    walk, orbits = park_walk()
    fault, download = type("Fault", (RuntimeError,), {"__module__": "cupy"}), gpu.module.asnumpy

    def failing(array):
        if len(gpu.downloads) == 8:  # after the first snapshot, which goes alone
            raise fault
        return download(array)

    gpu.module.asnumpy = failing
    with pytest.raises(GpuFault):
        solve(packed_run(walk[:4], orbits, galileo, scope=Scope.CHEAP), backend)


def test_a_run_is_conditioned_and_folded_in_the_launches_of_one_capture(simulated):
    backend, gpu = simulated()
    captures = [capture(seed) for seed in range(6)]
    alone = [backend.load(one).sweep(SWEEP) for one in captures]
    gpu.forget()
    run = preloaded(backend, captures)
    np.testing.assert_allclose([run.load(one).sweep(SWEEP) for one in captures], alone, rtol=1e-4)
    assert [gpu.launches[name] for name in ("unpack", "excise", "fold")] == [1, 1, 1]


def test_a_run_takes_mixed_lengths_repeats_and_strangers_in_any_order(simulated):
    backend, _ = simulated()
    captures = [capture(0), capture(1, 3000), capture(2), capture(0), capture(3)]
    run = preloaded(backend, captures)
    for one in *captures, capture(9), *captures[::-1]:
        np.testing.assert_allclose(run.load(one).band_powers, backend.load(one).band_powers, rtol=1e-4)


def test_a_small_gpu_works_in_tiles_and_gives_the_same_peaks(simulated):
    captures = [capture(seed) for seed in range(5)]
    backend, gpu = simulated(free_bytes=64 << 20)
    run = preloaded(backend, captures)
    peaks = [run.load(one).sweep(SWEEP) for one in captures]
    assert gpu.launches["unpack"] == 3
    assert gpu.launches["multiply_rows"] == 5 * 5
    assert max(gpu.allocations) <= 1 << 20
    np.testing.assert_allclose(peaks[-1], simulated()[0].load(captures[-1]).sweep(SWEEP), rtol=1e-4)


def test_even_one_satellite_of_one_snapshot_is_spread_over_many_multiprocessors(simulated):
    backend, gpu = simulated()
    backend.load(capture(0)).correlate(channels(1))
    assert gpu.grids["correlate_pieces"] == (108, 64)
    assert gpu.grids["survey_parts"] == (20, 64)


def test_a_small_gpu_correlates_in_tiles_and_gives_the_same_sums(simulated):
    backend, gpu = simulated(free_bytes=16 << 20)
    sums = backend.load(capture(0)).correlate(channels(9))
    assert gpu.launches["correlate_pieces"] == 3
    np.testing.assert_array_equal(sums, simulated()[0].load(capture(0)).correlate(channels(9)))


def test_any_thread_may_use_the_back_end(simulated):
    baseband = simulated()[0].load(capture(0))
    with ThreadPoolExecutor(1) as pool:
        np.testing.assert_array_equal(pool.submit(baseband.sweep, SWEEP).result(), baseband.sweep(SWEEP))


def test_silence_gives_no_nan(simulated):
    baseband = simulated()[0].load(Capture(bytes(6138), resolve_format("snappergps")))
    assert not baseband.band_powers.any()
    assert not baseband.sweep(SWEEP).highest.any()
