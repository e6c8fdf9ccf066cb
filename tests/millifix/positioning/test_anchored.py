"""A known device's first stage, in which a few satellites place all the others."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from millifix import Capture, Orbits, locate, resolve_format
from millifix.acquisition.search import SpanAcquisition
from millifix.acquisition.search_grid import Depth
from millifix.effort import Allowance
from millifix.hints import Guess, SteadyClock
from millifix.locate import locate_within
from millifix.navigation.geometry import view_from
from millifix.navigation.prediction import predict_from_anchors
from millifix.navigation.resolver import Resolver
from millifix.orbits.time import GpsTime
from millifix.positioning.regions import expected_state
from millifix.positioning.search import Scope
from millifix.positioning.span import SpanSearch
from millifix.signals.catalog import signal_of
from millifix.simulation.constellation import constellation
from support.scenes import CODES, RADIO, measured, scene

OFFSET_HZ = 400.0


@pytest.fixture(scope="module")
def made():
    return scene(3, frequency_offset_hz=OFFSET_HZ, height_m=0.0)


@pytest.fixture
def no_other_stage(monkeypatch):
    monkeypatch.setattr(SpanSearch, "near", lambda *_, **__: pytest.fail("The anchors gave no fix."))


def guess_of(snapshot, off_km=0.05, late_s=0.0, offset_hz=OFFSET_HZ):
    return Guess(
        captured_at=snapshot.time + timedelta(seconds=late_s),
        time_uncertainty_s=1.0,
        clock=SteadyClock(0.01, 0.97),
        frequency_offset_hz=offset_hz,
        frequency_uncertainty_hz=70.0,
        prior=snapshot.prior(off_km, 0.2),
    )


def solved(snapshot, orbits, guess):
    hints = snapshot.hints(frequency_uncertainty_hz=1800)
    return locate(snapshot.capture, hints, orbits, codes=CODES, guess=guess)


def gps_first(truths):
    return sorted(truths.values(), key=lambda each: (each.satellite[0] != "G", -each.elevation_deg))


@pytest.mark.usefixtures("no_other_stage")
@pytest.mark.parametrize(("format", "late_s"), [(RADIO, 0.007), (resolve_format("snappergps"), 0.0)])
def test_a_close_guess_needs_no_other_stage(format, late_s):
    snapshot, orbits, truths = scene(3, format=format, frequency_offset_hz=OFFSET_HZ, height_m=0.0)
    fix = solved(snapshot, orbits, guess_of(snapshot, late_s=late_s))
    assert snapshot.error_m(fix) < 10
    assert abs(fix.time - snapshot.time) <= timedelta(microseconds=2)
    assert fix.frequency_offset_hz == pytest.approx(OFFSET_HZ, abs=15)
    assert sum(each.used for each in fix.satellites) >= 0.85 * len(truths)


@pytest.mark.usefixtures("no_other_stage")
def test_one_short_code_is_anchor_enough(made):
    snapshot, _, truths = made
    anchor = gps_first(truths)[0].satellite
    records = [r for r in constellation(snapshot.time) if r.satellite[0] in "EC" or r.satellite == anchor]
    assert snapshot.error_m(solved(snapshot, Orbits(records), guess_of(snapshot))) < 10


@pytest.mark.parametrize(
    "fault",
    [{"off_km": 0.4}, {"off_km": 3}, {"off_km": 300}, {"late_s": 0.6}, {"offset_hz": -600.0}],
    ids=str,
)
def test_a_false_guess_costs_no_accuracy(made, fault):
    snapshot, orbits, _ = made
    assert snapshot.error_m(solved(snapshot, orbits, guess_of(snapshot, **fault))) < 10


def anchored(guess, anchors, sky):
    belief = expected_state(guess)
    return belief, anchors, sky, view_from(sky, belief.position_ecef_m)


@pytest.mark.parametrize("count", [1, 2, 6])
def test_predictions_hold_the_truth_and_a_right_clock_gives_epoch_zero(made, count):
    snapshot, orbits, truths = made
    sky, anchors = orbits.sky_at(GpsTime.from_utc(snapshot.time)), measured(gps_first(truths)[:count])
    predictions = predict_from_anchors(*anchored(guess_of(snapshot), anchors, sky), None)
    seen = [(each, truths[each.satellite]) for each in predictions if each.satellite in truths]
    assert len(seen) > 15
    for each, truth in seen:
        phase_s = each.code_phase_s(0, signal_of(each.satellite).period_s)
        assert phase_s == pytest.approx(truth.code_phase_s, abs=2.5 * each.delay_sigma_s)
        assert each.doppler_hz == pytest.approx(truth.doppler_hz, abs=2.5 * each.doppler_sigma_hz)


@pytest.mark.parametrize("fault", [{"off_km": 2}, {"late_s": 3}, {"offset_hz": -600.0}], ids=str)
def test_anchors_refute_a_false_belief(made, fault):
    snapshot, orbits, truths = made
    guess = guess_of(snapshot, **fault)
    sky = orbits.sky_at(GpsTime.from_utc(guess.captured_at))
    assert predict_from_anchors(*anchored(guess, measured(gps_first(truths)[:3]), sky), None) == []


@pytest.mark.parametrize(("significance", "is_kept"), [(50.0, True), (4.7, False)])
def test_only_a_conclusive_fix_is_kept(made, significance, is_kept):
    snapshot, orbits, truths = made
    every = measured(gps_first(truths)[:12], significance=significance)
    resolver = Resolver(
        orbits, prior=None, mirror_hz=None, guided_search=lambda *_: every[3:], allowance=Allowance(0.07)
    )
    sky = orbits.sky_at(GpsTime.from_utc(snapshot.time))
    resolver.attempt_anchored(*anchored(guess_of(snapshot), every[:3], sky))
    assert bool(resolver.candidates) == is_kept


def test_only_a_close_guess_is_a_belief(made):
    snapshot, guess = made[0], guess_of(made[0])
    assert expected_state(replace(guess, prior=snapshot.prior(0, 50))) is None
    assert expected_state(replace(guess, time_uncertainty_s=60)) is None
    assert expected_state(replace(guess, frequency_uncertainty_hz=1800)) is None


def test_a_guess_halves_the_blind_search_of_noise_and_still_finds_a_device_that_left(made, monkeypatch):
    snapshot, orbits, _ = made
    monkeypatch.setattr(SpanSearch, "collectively", lambda *_, **__: iter(()))
    search, blind = SpanAcquisition.search, []

    def counted(self, windows, depth, long_codes):
        blind.extend(windows if len(windows) == 1 and depth is Depth.COARSE else ())
        return search(self, windows, depth, long_codes)

    def cheap(capture, guess):
        blind.clear()
        return locate_within(capture, snapshot.hints(), orbits, scope=Scope.CHEAP, guess=guess), len(blind)

    monkeypatch.setattr(SpanAcquisition, "search", counted)
    noise = Capture(np.random.default_rng(0).bytes(6138), resolve_format("snappergps"))
    assert 0 < cheap(noise, guess_of(snapshot))[1] < 0.6 * cheap(noise, None)[1]
    assert snapshot.error_m(cheap(snapshot.capture, guess_of(snapshot, off_km=9000))[0]) < 10


def test_a_callers_own_guess_takes_the_same_path(made, no_other_stage):
    snapshot, orbits, _ = made
    guess = snapshot.hints(
        time_uncertainty_s=0.1,
        frequency_offset_hz=OFFSET_HZ,
        frequency_uncertainty_hz=70.0,
        prior=snapshot.prior(0.05, 0.2),
    )
    assert snapshot.error_m(locate(snapshot.capture, snapshot.hints(), orbits, codes=CODES, guess=guess)) < 30
