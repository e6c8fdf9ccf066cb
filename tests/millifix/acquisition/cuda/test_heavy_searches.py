"""Other bands, long spans and the whole-Earth ranking on the CUDA back end, and what `auto` sends to it."""

from dataclasses import replace

import numpy as np
import pytest

from millifix import SampleFormat, locate
from millifix.acquisition.backend import Channels, LongSweep
from millifix.acquisition.chunks import CHUNK_BLOCKS, ChunkPlan, load_span
from millifix.acquisition.cpu import CpuBackend
from millifix.acquisition.delay_maps import plan_symbol_sweep
from millifix.acquisition.offloading import OffloadingBackend
from millifix.acquisition.replicas import replicas_of
from millifix.acquisition.search_grid import Depth, grid_of
from millifix.collective import twins
from millifix.collective.gpu_ranking_sums import GpuRankingSums
from millifix.collective.ranking_sums import HostRankingSums
from millifix.signals.catalog import B1I, G1, L2, L5, signal_of
from millifix.weak.integration import plan_integral
from support.bands import every_code, real_band, real_scene, simulated_scene
from support.indoors import indoors
from support.recordings import degraded, park_walk
from support.scenes import CODES, scene

CPU = CpuBackend()
CHUNKS = 3
BANDS = {
    "L5": (L5.signals[0], lambda: real_band("estec-l1-l5", "l5", 4)),
    "E5a": (L5.signals[1], lambda: real_band("jrc-l1-l2-l5", "l5", 3)),
    "B1I": (B1I.signals[0], lambda: simulated_scene("b1i", 5)[0].capture),
    "L2C": (L2.signals[0], lambda: real_band("pocketsdr-l2", "l2", 20)),
    "G1": (G1.signals[5], lambda: simulated_scene("glonass-g1", 10)[0].capture),
}


def assert_same_peaks(ours, theirs):
    np.testing.assert_array_equal(ours.points, theirs.points)
    np.testing.assert_allclose(ours.highest, theirs.highest, rtol=2e-3)
    np.testing.assert_allclose(ours.mean, theirs.mean, rtol=2e-3)


def apart_m(snapshot, ours, theirs):
    return replace(snapshot, latitude_deg=theirs.latitude_deg, longitude_deg=theirs.longitude_deg).error_m(
        ours
    )


@pytest.mark.parametrize("band", BANDS)
def test_every_band_is_swept_and_correlated_alike(cuda, band):
    signal, capture = BANDS[band]
    ours, theirs = (backend.load(capture(), signal) for backend in (cuda, CPU))
    layout, replicas = theirs.layout, replicas_of(signal, every_code())
    name = f"{signal.system}{signal.numbers[0]:02}"
    np.testing.assert_allclose(ours.band_powers, theirs.band_powers, rtol=1e-3, atol=1e-9)

    sweep = grid_of(replicas, layout, Depth.DEEP).sweep([(name, bin_) for bin_ in (-7, 0, 4)])
    sweep = replace(sweep, slides=np.array([-1.3, 0.0, 0.7]))
    assert_same_peaks(ours.sweep(sweep), theirs.sweep(sweep))
    np.testing.assert_allclose(ours.sweep_pooled(sweep), theirs.sweep_pooled(sweep), rtol=2e-3)
    for baseband in ours, theirs:
        peaks, pooled = baseband.sweep_and_pool(sweep)
        assert_same_peaks(peaks, theirs.sweep(sweep))
        np.testing.assert_array_equal(pooled, baseband.sweep_pooled(sweep))

    channels = Channels(
        replicas=replicas,
        numbers=sweep.numbers[:1],
        cycles_per_sample=np.array([-7e-5]),
        first_blocks=np.array([replicas.period_blocks - 1]),
        starts=np.arange(layout.blocks + 1)[None] * layout.block_samples - 1001,
        lags=16,
    )
    expected = theirs.correlate(channels)
    assert np.abs(ours.correlate(channels) - expected).max() <= 2e-3 * np.abs(expected).max()

    symbols = plan_symbol_sweep(theirs, replicas, {name: -2345.0}, 30.0 if band == "L2C" else 400.0)
    misses = np.abs(ours.to_host(ours.sweep_symbols(symbols)) - theirs.sweep_symbols(symbols))
    assert np.quantile(misses, 0.99) < 0.02


@pytest.fixture(scope="module")
def long_scene():
    """One bit of I and Q at an odd rate, so that chunks start within a byte. G and E are both there."""
    radio = SampleFormat(encoding="c1", sample_rate_hz=4_000_010.0, if_hz=20_000.0)
    glance = scene(5, duration_s=0.001)[2]
    names = [name for name in glance if name[0] == "G"][:3] + [name for name in glance if name[0] == "E"][:1]
    levels = dict(zip(names, (50.0, 46.0, 30.0, 33.0), strict=True))
    snapshot, _, truths = scene(5, format=radio, duration_s=CHUNKS / 10, satellites=names, cn0_db_hz=levels)
    plans = [ChunkPlan(snapshot.capture, index) for index in range(CHUNKS)]
    assert plans[1].first_sample % 4
    return snapshot.capture, plans, [truths[name] for name in names]


@pytest.fixture(scope="module", params=["whole", "in tiles"])
def spans(request, cuda, simulated, long_scene):
    """A small GPU holds one chunk, and is sent the others again for each call."""
    capture, plans, _ = long_scene
    if request.param == "in tiles":
        cuda, _ = simulated(free_bytes=16 << 20)
    return [load_span(backend, capture, plans) for backend in (cuda, CPU)]


def models(plans, truth):
    return [
        (plan, plan.model_of(truth, 0.0, replicas_of(signal_of(truth.satellite), CODES))) for plan in plans
    ]


def cancelling(plans, truths):
    return [[plan.whole_track(model) for plan, model in models(plans, truth)] for truth in truths]


@pytest.mark.parametrize("cancelled_count", [0, 2])
def test_long_sweeps_and_maps_match(spans, long_scene, cancelled_count):
    _, plans, truths = long_scene
    ours, theirs = spans
    cancelled = cancelling(plans, truths[:cancelled_count])
    grid = grid_of(replicas_of(signal_of("G"), {}), replace(plans[0].layout, blocks=CHUNK_BLOCKS), Depth.DEEP)
    rows = [(each.satellite, grid.nearest_bin(each.doppler_hz) + k) for k in (0, 1) for each in truths[:3]]
    sweep = LongSweep(grid.sweep(rows), np.array([plan.shifts(grid.sweep(rows)) for plan in plans]))

    (peaks, pooled), (expected, expected_pooled) = (span.sweep(sweep, cancelled) for span in spans)

    assert_same_peaks(peaks, expected)
    np.testing.assert_allclose(pooled, expected_pooled, rtol=5e-3)
    assert (peaks.highest[0] / peaks.mean[0] > 100) == (not cancelled)
    (maps,), (expected_maps,) = ours.delay_maps([sweep], cancelled), theirs.delay_maps([sweep], cancelled)
    assert maps.keys() == expected_maps.keys() and len(maps) == 3
    for number, powers in maps.items():
        np.testing.assert_allclose(powers, expected_maps[number], rtol=5e-3)


def test_integrals_match_by_bit_with_known_bits_and_on_a_pilot(spans, long_scene):
    _, plans, truths = long_scene
    signs = np.random.default_rng(0).choice(np.float32([-1, 1]), CHUNKS * 5).repeat(20)
    integrals = []
    for truth, own_signs in (truths[2], None), (truths[2], signs), (truths[3], None):
        off_centre = replace(truth, doppler_hz=truth.doppler_hz + 14, code_phase_s=truth.code_phase_s - 4e-7)
        tracks = [plan.track(model, np.arange(-4.0, 5)) for plan, model in models(plans, off_centre)]
        integral = plan_integral(tracks, 40.0, own_signs)
        integrals.append(replace(integral, slides=np.array([0.6, 0.0, -0.6])))  # as in a far longer span
    assert [each.shape[3] for each in integrals] == [20, 1, 25]

    ours, theirs = (span.integrate(integrals, cancelling(plans, truths[:1])) for span in spans)

    for cell, expected in zip(ours, theirs, strict=True):
        assert cell[:3] == expected[:3]
        np.testing.assert_allclose(cell.around, expected.around, rtol=2e-3)


def test_the_host_waits_once_for_a_long_integral_and_sends_no_samples_again(simulated, long_scene):
    capture, plans, truths = long_scene
    backend, gpu = simulated()
    span = load_span(backend, capture, plans)
    tracks = [plan.track(model, np.arange(-2.0, 3)) for plan, model in models(plans, truths[2])]
    gpu.forget()

    span.integrate([plan_integral(tracks, 20.0, None)] * 2, cancelling(plans, truths[:1]))

    assert gpu.downloads == [2 * 10 * 8]
    assert not gpu.launches["unpack"]


def test_auto_ranks_the_whole_earth_on_the_gpu_as_the_host_would(cuda, galileo, monkeypatch):
    compared = set()

    class Both(GpuRankingSums):
        def best_cells(self, *arguments):
            ours = super().best_cells(*arguments)
            for own, theirs in zip(ours, HostRankingSums().best_cells(*arguments), strict=True):
                scores = dict(zip(own.cells.tolist(), own.scores, strict=True))
                shared = [row for row, cell in enumerate(theirs.cells) if cell in scores]
                np.testing.assert_allclose(
                    [scores[theirs.cells[k]] for k in shared], theirs.scores[shared], atol=1e-3
                )
                assert len(shared) >= len(theirs.cells) - 2  # the last places may tie
            compared.add("cells")
            return ours

        def tile_scores(self, scans):
            ours = super().tile_scores(scans)
            for own, theirs in zip(ours, HostRankingSums().tile_scores(scans), strict=True):
                np.testing.assert_allclose(own, theirs, atol=1e-3)
            compared.add("tiles")
            return ours

    monkeypatch.setattr(twins, "GpuRankingSums", Both)
    walk, orbits = park_walk()
    snapshot = degraded(walk[30], loss_db=7)
    hints = snapshot.hints(20, frequency_uncertainty_hz=1800)

    ours, theirs = (
        locate(snapshot.capture, hints, orbits, codes=galileo, backend=backend)
        for backend in (OffloadingBackend(cuda), CPU)
    )

    assert compared == {"cells", "tiles"}
    assert apart_m(snapshot, ours, theirs) < 1


def test_auto_keeps_good_snapshots_off_the_gpu(simulated, galileo):
    backend, gpu = simulated()
    walk, orbits = park_walk()
    gpu.forget()
    for snapshot in walk[::100]:
        for prior in None, walk[0].prior(8, 10):
            hints = snapshot.hints(20, frequency_uncertainty_hz=1800, prior=prior)
            fix = locate(snapshot.capture, hints, orbits, codes=galileo, backend=OffloadingBackend(backend))
            assert snapshot.error_m(fix) < 200
    assert not gpu.launches and not gpu.uploads


def test_auto_searches_l5_on_the_gpu(simulated):
    backend, gpu = simulated()
    snapshot, orbits = real_scene("estec-l1-l5", real_band("estec-l1-l5", "l5", 10))

    ours, theirs = (
        locate(snapshot.capture, snapshot.hints(15), orbits, codes=every_code(), backend=each)
        for each in (OffloadingBackend(backend), CPU)
    )

    assert gpu.launches["multiply_rows"] and gpu.launches["correlate_pieces"]
    assert apart_m(snapshot, ours, theirs) < 0.1


def test_auto_integrates_a_long_capture_on_the_gpu(simulated):
    backend, gpu = simulated()
    case = indoors(2, [45, 23, 23, 23, 23, 23, 23, 23], 0.3)

    ours, theirs = (
        locate(case.snapshot.capture, case.hints(), case.orbits, backend=each)
        for each in (OffloadingBackend(backend), CPU)
    )

    assert gpu.launches["by_bit"] and gpu.launches["subtract"]
    assert apart_m(case.snapshot, ours, theirs) < 1
