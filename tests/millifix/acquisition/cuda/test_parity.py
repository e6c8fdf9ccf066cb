"""The CUDA back end beside the CPU's: over the stand-in, and on a GPU if there is one."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from millifix import Capture, locate
from millifix.acquisition.backend import Channels, Sweep
from millifix.acquisition.choice import preloaded
from millifix.acquisition.cpu import CpuBackend
from millifix.acquisition.cuda.unpacking import packed_part, unpack
from millifix.acquisition.delay_maps import plan_symbol_sweep
from millifix.acquisition.replicas import replicas_of
from millifix.acquisition.search import SpanAcquisition
from millifix.acquisition.search_grid import Depth
from millifix.acquisition.source import ShortSource
from millifix.collective import twins
from millifix.collective.gpu_scans import GpuScanner
from millifix.collective.scans import HostScanner
from millifix.constants import SPEED_OF_LIGHT_M_PER_S
from millifix.effort import Allowance
from millifix.measurement import Measurement
from millifix.samples.conditioning import BLOCK_SAMPLES
from millifix.samples.encodings import encode
from millifix.samples.format import ENCODINGS, SampleFormat
from millifix.signals.catalog import signal_of
from support.bands import every_code, real_band, real_scene
from support.recordings import FRONT_ENDS, degraded, described, front_end, park_walk

CPU = CpuBackend()


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=2 * count).view(complex)


def assert_same_sums(ours, theirs, satellite="G01", codes=None):
    replicas, blocks = replicas_of(signal_of(satellite), codes or {}), ours.layout.blocks + 1
    channels = Channels(
        replicas=replicas,
        numbers=np.array([21, 30]),
        cycles_per_sample=np.array([1e-3, -7e-4]),
        first_blocks=np.array([0, replicas.period_blocks - 1]),
        starts=np.array([[-4001], [-14]]) + np.arange(blocks) * BLOCK_SAMPLES,
        lags=32,
    )
    expected = theirs.correlate(channels)
    assert np.abs(ours.correlate(channels) - expected).max() <= 2e-3 * np.abs(expected).max()


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_every_encoding_unpacks_exactly(cuda, encoding):
    plain = SampleFormat(encoding=encoding, sample_rate_hz=2.001e6)
    for radio, scale in (plain, 1), (replace(plain, bit_order="big", conjugate=True), 1e30):
        captures = [Capture(encode(noise(2001, seed) * scale, radio), radio) for seed in range(2)]
        cuda.device.select()
        samples = cuda.device.download(unpack(cuda.device, [packed_part(c) for c in captures]))
        np.testing.assert_array_equal(samples, [capture.samples(0, 2001) for capture in captures])


@pytest.mark.parametrize(("encoding", "rate_hz", "if_hz"), [("cf32_le", 4e6, 0), ("rf32_le", 12e6, -3.1e6)])
def test_clean_and_jammed_captures_are_conditioned_alike_side_by_side(cuda, encoding, rate_hz, if_hz):
    radio = SampleFormat(encoding=encoding, sample_rate_hz=rate_hz, if_hz=if_hz)
    times_s = np.arange(int(rate_hz * 0.0055)) / rate_hz
    tone = np.exp(2j * np.pi * (if_hz + 123_456) * times_s)
    chirp = np.exp(2j * np.pi * (if_hz + 4e5 + 1e7 * times_s) * times_s)
    spikes = 1e30 * (np.arange(len(tone)) < 20)
    additions = (0, 5, 0.1 * tone, 30 * tone, 0.5 * chirp, spikes)
    captures = [Capture(encode(noise(len(tone)) + added, radio), radio) for added in additions]
    run = preloaded(cuda, captures)
    for capture in captures:
        ours, theirs = run.load(capture), CPU.load(capture)
        np.testing.assert_allclose(ours.band_powers, theirs.band_powers, rtol=1e-3, atol=1e-9)
        assert_same_sums(ours, theirs)


@pytest.mark.parametrize(
    ("satellite", "periods", "intervals"), [("G01", 10, 2), ("G01", 1, 1), ("E01", 1, 5), ("C21", 1, 2)]
)
def test_rows_and_sums_match(cuda, galileo, satellite, periods, intervals):
    capture = front_end("pocketsdr-12mhz-real", 20)[0].capture
    ours, theirs = cuda.load(capture), CPU.load(capture)
    bins = np.arange(-23, 24, 3)
    sweep = Sweep(
        replicas=replicas_of(signal_of(satellite), galileo),
        periods=periods,
        intervals=intervals,
        numbers=21 + bins % 4,
        bins=bins,
        slides=bins * 0.13,
    )
    peaks, expected = ours.sweep(sweep), theirs.sweep(sweep)
    np.testing.assert_array_equal(peaks.points, expected.points)
    np.testing.assert_allclose(peaks.highest / peaks.mean, expected.highest / expected.mean, rtol=1e-3)
    np.testing.assert_allclose(peaks.mean, expected.mean, rtol=1e-3)
    np.testing.assert_allclose(ours.sweep_pooled(sweep), theirs.sweep_pooled(sweep), rtol=2e-3)
    assert_same_sums(ours, theirs, satellite, galileo)


@pytest.mark.parametrize(("duration_ms", "spread_hz"), [(1, 0.0), (12, 100.0), (30, 0.0)])
@pytest.mark.parametrize("system", "GEC")
def test_symbol_sweeps_match(cuda, galileo, system, duration_ms, spread_hz):
    capture = front_end("pocketsdr-12mhz-real", duration_ms)[0].capture
    ours, theirs = cuda.load(capture), CPU.load(capture)
    dopplers_hz = {f"{system}21": -2345.0, f"{system}30": 678.0}
    sweep = plan_symbol_sweep(theirs, replicas_of(signal_of(system), galileo), dopplers_hz, spread_hz)
    misses = np.abs(ours.to_host(ours.sweep_symbols(sweep)) - theirs.sweep_symbols(sweep))
    assert (
        np.quantile(misses, 0.999) < 0.02
    )  # rounding can turn the sign of a symbol that lies across the axis


def test_a_faint_fix_matches(cuda, galileo):
    walk, orbits = park_walk()
    snapshot = degraded(walk[30], loss_db=9)
    hints = snapshot.hints(20, frequency_uncertainty_hz=1800, prior=walk[0].prior(8, 10))
    ours, theirs = (locate(snapshot.capture, hints, orbits, codes=galileo, backend=b) for b in (cuda, CPU))
    assert "collective" in ours.stage_times_s
    assert (
        replace(snapshot, latitude_deg=theirs.latitude_deg, longitude_deg=theirs.longitude_deg).error_m(ours)
        < 1
    )


@pytest.mark.parametrize(("loss_db", "duration_ms", "kinds"), [(9, 12, {0, 1, 2}), (2, 2, {1, 2})])
def test_ratios_scans_and_descents_match(cuda, galileo, monkeypatch, loss_db, duration_ms, kinds):
    """Each of the GPU's answers beside the host's from the same maps. `kinds` count a satellite's maps."""
    compared = []

    class Both(GpuScanner):
        def __init__(self, device, geometry, satellites):
            super().__init__(device, geometry, satellites)
            assert kinds == {0 if isinstance(each, Measurement) else len(each.maps) for each in satellites}
            self.host = HostScanner(SimpleNamespace(to_host=device.download), geometry, satellites)

        def scan(self, plan):
            ours, theirs = (scan.posterior for scan in (super().scan(plan), self.host.scan(plan)))
            assert ours.log_odds == pytest.approx(theirs.log_odds, abs=0.01)
            assert len(ours.states) == pytest.approx(len(theirs.states), rel=0.01)
            np.testing.assert_allclose(ours.mode, theirs.mode, atol=1e-3)
            compared.append("scan")
            return super().scan(plan)

        def nearby(self, state):
            for ours, theirs in zip(super().nearby(state), self.host.nearby(state), strict=True):
                np.testing.assert_allclose(ours.excesses, theirs.excesses, rtol=1e-3, atol=1e-5)
                count = 4 if theirs.slope else 3  # a measured peak has no scale
                assert ours[2:][:count] == pytest.approx(theirs[2:][:count], rel=1e-4)
            compared.append("nearby")
            return super().nearby(state)

    monkeypatch.setattr(twins, "GpuScanner", Both)
    walk, orbits = park_walk()
    snapshot = degraded(walk[100], loss_db=loss_db, duration_ms=duration_ms)
    hints = snapshot.hints(20, frequency_uncertainty_hz=1800, prior=walk[0].prior(8, 10))
    assert snapshot.error_m(locate(snapshot.capture, hints, orbits, codes=galileo, backend=cuda)) < 100
    assert compared.count("scan") >= 3 and "nearby" in compared


@pytest.mark.parametrize("name", FRONT_ENDS)
def test_detections_match(cuda, galileo, name):
    listed = described(name)["satellites"]
    windows = {s["prn"]: [(s["doppler_hz"] - 200, s["doppler_hz"] + 200)] for s in listed}
    capture, found = front_end(name, 20)[0].capture, []
    for backend in cuda, CPU:
        acquisition = SpanAcquisition(ShortSource(backend.load(capture), galileo), Allowance(40.0))
        acquisition.search(windows, Depth.DEEP)
        found.append({peak.satellite: peak for peak in acquisition.found})
    ours, theirs = found
    assert ours.keys() == theirs.keys()
    assert len(ours) >= 4
    for satellite, peak in ours.items():
        assert abs(peak.code_phase_s - theirs[satellite].code_phase_s) * SPEED_OF_LIGHT_M_PER_S < 0.1
        assert peak.doppler_hz == pytest.approx(theirs[satellite].doppler_hz, abs=0.1)
        assert peak.cn0_db_hz == pytest.approx(theirs[satellite].cn0_db_hz, abs=0.02)


def assert_same_fix(backend, snapshot, hints, orbits, codes):
    ours, theirs = (locate(snapshot.capture, hints, orbits, codes=codes, backend=b) for b in (backend, CPU))
    assert {(s.satellite, s.used) for s in ours.satellites} == {
        (s.satellite, s.used) for s in theirs.satellites
    }
    reference = replace(snapshot, latitude_deg=theirs.latitude_deg, longitude_deg=theirs.longitude_deg)
    assert reference.error_m(ours) < 0.1


@pytest.mark.parametrize("name", FRONT_ENDS)
def test_fixes_with_no_prior_match(cuda, galileo, name):
    snapshot, orbits = front_end(name, 20)
    assert_same_fix(cuda, snapshot, snapshot.hints(-15), orbits, galileo)


def test_fixes_of_a_batch_match(cuda, galileo):
    walk, orbits = park_walk()
    run = preloaded(cuda, [snapshot.capture for snapshot in walk[::30]])
    for snapshot in walk[::30]:
        hints = snapshot.hints(
            20, time_uncertainty_s=30, frequency_uncertainty_hz=1800, prior=walk[0].prior(8, 10)
        )
        assert_same_fix(run, snapshot, hints, orbits, galileo)


def test_fixes_in_other_bands_match(cuda):
    l5 = real_band("estec-l1-l5", "l5", 10)
    captures = [l5, replace(real_band("estec-l1-l5", "l1", 10), other_bands=(l5,))]
    run = preloaded(cuda, captures)
    for capture in captures:
        snapshot, orbits = real_scene("estec-l1-l5", capture)
        assert_same_fix(run, snapshot, snapshot.hints(15, prior=snapshot.prior(8, 10)), orbits, every_code())
