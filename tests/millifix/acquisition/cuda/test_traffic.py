"""What crosses between host and device, what is launched, and how much memory it takes."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from millifix import Capture, Surface, locate, resolve_format
from millifix.acquisition.backend import Channels, Sweep
from millifix.acquisition.choice import preloaded
from millifix.acquisition.replicas import MAP_BLOCK_POINTS, replicas_of
from millifix.samples.conditioning import BLOCK_SAMPLES
from millifix.signals.catalog import signal_of
from support.recordings import park_walk
from support.runs import packed_run
from support.scenes import scene
from workers.solve import GpuFault, solve

MAP_BYTES = MAP_BLOCK_POINTS * 4  # one short code's powers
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


def faint_scene(seed):
    """GPS alone, too faint for a fix from satellites found one by one."""
    snapshot, orbits, _ = scene(seed, signals=["gps-l1ca"], cn0_db_hz=32.0)
    return snapshot, snapshot.hints(2, time_uncertainty_s=3, prior=snapshot.prior(1, 2)), orbits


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
        lambda: device.launch("lowest_first", 8, here, there, 8),
    ):
        with pytest.raises(TypeError):
            mistake()
    with pytest.raises(AssertionError, match="outside"):
        device.launch("cut", 9, there, there, 8, 1, 9, 9, 1.0)


def test_packed_samples_go_up_and_only_peaks_come_back(simulated):
    backend, gpu = simulated()
    backend.load(capture(0)).sweep(SWEEP)
    plans = gpu.plans
    gpu.forget()
    backend.load(capture(1)).sweep(SWEEP)
    # The samples, the table of a byte's values, their scaling, and three columns of rows: no replicas.
    assert gpu.uploads == [6138, 256 * 8 * 4, 16, *[ROWS * 8] * 3]
    assert gpu.downloads == [ROWS * 3 * 8]
    assert gpu.plans <= plans


@pytest.mark.parametrize("seed", range(2))
def test_delay_maps_are_scanned_on_the_device_and_never_come_down(simulated, seed):
    backend, gpu = simulated()
    snapshot, hints, orbits = faint_scene(seed)
    fix = locate(snapshot.capture, hints, orbits, backend=backend)
    assert snapshot.error_m(fix) < 100
    assert gpu.launches["symbol_powers"] and gpu.launches["quarter_boxes"]
    assert MAP_BYTES not in gpu.downloads


def test_a_declared_surface_is_scanned_on_the_host(simulated):
    backend, gpu = simulated()
    snapshot, hints, orbits = faint_scene(0)
    locate(snapshot.capture, replace(hints, surface=Surface(kind="sea")), orbits, backend=backend, effort=0.2)
    assert MAP_BYTES in gpu.downloads
    assert not gpu.launches["quarter_boxes"]


def test_a_fault_in_a_download_is_the_gpus(simulated, galileo):
    backend, gpu = simulated()
    walk, orbits = park_walk()
    fault = type("Fault", (RuntimeError,), {"__module__": "cupy"})

    def failing(array):
        raise fault

    gpu.module.asnumpy = failing
    with pytest.raises(GpuFault):
        solve(packed_run(walk[:2], orbits, galileo, is_first_pass=True), backend)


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
