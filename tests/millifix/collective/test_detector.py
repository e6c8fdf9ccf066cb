"""Fixes from satellites that are too faint to find one by one."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.collective import EFFORT, false_prior
from millifix import Capture, Fix, NoFix, locate
from millifix.acquisition.search import SpanAcquisition
from millifix.collective import detector
from millifix.collective.geometry import Tiles
from millifix.collective.posterior import Posterior
from millifix.collective.scans import HostScanner, Scan
from support.data import shared_file
from support.indoors import with_noise
from support.recordings import degraded, front_end, park_walk
from support.scenes import CODES, scene

OSCILLATOR = {"frequency_uncertainty_hz": 1800}


@pytest.fixture(scope="module")
def walk():
    shared_file("snappergps")
    return park_walk()


@pytest.mark.parametrize(
    ("harm", "has_prior"), [({"loss_db": 9}, True), ({"duration_ms": 2}, True), ({"loss_db": 6}, False)]
)
def test_real_snapshots_made_faint_or_short_are_fixed(walk, galileo, harm, has_prior):
    snapshots, orbits = walk
    errors_m = []
    for snapshot in snapshots[7::60]:
        hints = snapshot.hints(20, prior=snapshot.prior(8, 10) if has_prior else None, **OSCILLATOR)
        errors_m.append(
            snapshot.error_m(locate(degraded(snapshot, **harm).capture, hints, orbits, codes=galileo))
        )
    assert sorted(errors_m)[-2] < 100
    assert not any(200 < error_m < math.inf for error_m in errors_m)


@pytest.mark.parametrize(("speed_m_per_s", "cn0_db_hz"), [(30.0, 31.5), (100.0, 33.0)])
def test_a_moving_receiver_is_found_together_too(speed_m_per_s, cn0_db_hz):
    snapshot, orbits, _ = scene(3, cn0_db_hz=cn0_db_hz, velocity_enu_m_per_s=(speed_m_per_s, 0.0, 0.0))
    fix = locate(
        snapshot.capture, snapshot.hints(20, prior=snapshot.prior(8, 10), **OSCILLATOR), orbits, codes=CODES
    )
    assert snapshot.error_m(fix) < 60
    assert fix.velocity_enu_m_per_s[0] == pytest.approx(speed_m_per_s, abs=8)


def test_a_real_aircraft_is_fixed_under_noise():
    shared_file("iq/sxnsr-flight")
    clean, orbits = front_end("sxnsr-flight", 20)
    fix = locate(with_noise(clean, 13).capture, clean.hints(5, prior=clean.prior(8, 10)), orbits)
    assert clean.error_m(fix) < 100


@pytest.mark.parametrize("seed", range(3))
def test_four_strong_satellites_vouch_for_no_place(seed):
    in_view = scene(seed, duration_s=0.001, signals=["gps-l1ca"])[2]
    snapshot, orbits, _ = scene(seed, satellites=list(in_view)[:4], cn0_db_hz=47.0)
    hints = snapshot.hints(20, prior=snapshot.prior(8, 10), **OSCILLATOR)
    assert isinstance(locate(snapshot.capture, hints, orbits, codes=CODES, effort=EFFORT), NoFix)


def test_a_false_prior_never_gives_a_wrong_fix(walk, galileo):
    snapshots, orbits = walk
    errors_m = []
    for seed in range(8):
        snapshot, hints = false_prior(snapshots, np.random.default_rng(seed))
        errors_m.append(
            snapshot.error_m(locate(snapshot.capture, hints, orbits, codes=galileo, effort=EFFORT))
        )
    assert min(errors_m) < 100
    assert not any(200 < error_m < math.inf for error_m in errors_m)


def displace_scans(monkeypatch, east_m):
    """Make every coarse scan put its posterior this far out, as a partial fit under a false hint does."""
    scan = HostScanner.scan

    def displaced(self, plan):
        states, log_weights = scan(self, plan).posterior
        # With less weight too, so that a displaced copy of the true place is no rival to it.
        lowered = log_weights - max(log_weights.max() - 1, 0)
        return Scan(plan, Posterior(states + np.array([east_m, 0, 0, 0, 0]), lowered))

    monkeypatch.setattr(HostScanner, "scan", displaced)


@pytest.mark.parametrize("seed", range(3))
def test_refining_follows_a_mode_from_the_edge_of_its_box_or_refuses_it(seed, monkeypatch):
    snapshot, orbits, _ = scene(seed, signals=["gps-l1ca"], cn0_db_hz=33.0)
    hints = snapshot.hints(2, time_uncertainty_s=3, prior=snapshot.prior(1, 2))
    monkeypatch.setattr(SpanAcquisition, "acquire", lambda *_: False)  # so no satellite is found alone
    displace_scans(monkeypatch, 500.0)
    assert snapshot.error_m(locate(snapshot.capture, hints, orbits, effort=EFFORT)) < 100
    monkeypatch.setattr(detector, "_MOST_MOVES", 1)
    assert isinstance(locate(snapshot.capture, hints, orbits, effort=EFFORT), NoFix)


def test_a_rival_that_refines_better_than_the_first_mode_takes_its_place():
    def posterior(east_m, log_weight):
        return Posterior(np.array([[east_m, 0, 0, 0, 0]]), np.array([log_weight]))

    def mode(east_m, log_weight):
        box = Tiles(posterior(east_m, 0).states, np.full(5, 800.0))
        return detector._Mode(SimpleNamespace(box=box), posterior(east_m, log_weight), 0.0)

    fine_log_weights = {2_000.0: 35.0}  # the faint rival further off is not worth refining

    def refined(scan):
        east_m = scan.posterior.mode[0]
        return mode(east_m, fine_log_weights[east_m])

    scans = [Scan(None, posterior(*each)) for each in ((0.0, 20.0), (2_000.0, 18.0), (9_000.0, 3.0))]
    best, whole = detector._with_rivals(refined, mode(0.0, 25.0), scans)
    assert best.posterior.mode[0] == 2_000
    assert whole.wrong_probability(2_000, 0) < 1e-3


@pytest.mark.parametrize("seed", range(3))
def test_a_capture_is_never_worse_than_its_start(seed):
    """Signals that end early, so that the rest of the capture only adds noise."""
    random = np.random.default_rng(seed)
    first_s = [0.12, 0.12, 0.3][seed]
    level = random.uniform(27, 29) if first_s < 0.3 else random.uniform(24.5, 25.5)
    radio = {"format": replace(scene(0, duration_s=0.001)[0].capture.format, sample_rate_hz=2.048e6)}
    start, orbits, _ = scene(seed, duration_s=first_s, cn0_db_hz=level, signals=["gps-l1ca"], **radio)
    rest = scene(seed + 1, duration_s=random.uniform(0.2, 0.9), satellites=[], **radio)[0]
    hints = start.hints(1, time_uncertainty_s=2, prior=start.prior(2, 3), **OSCILLATOR)
    whole = Capture(start.capture.content + rest.capture.content, start.capture.format)

    short, long = (locate(capture, hints, orbits) for capture in (start.capture, whole))

    assert isinstance(short, Fix)
    assert start.error_m(long) < max(2 * start.error_m(short), 100)
