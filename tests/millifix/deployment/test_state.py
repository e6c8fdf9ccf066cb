"""What a device's past teaches, and how a live snapshot is searched with it."""

import json
import math
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from millifix import Hints, NoFix, Prior, Reason, SatelliteReport
from millifix.deployment.attempt import AttemptResult
from millifix.deployment.history import DeviceReading, PastFix, distance_m
from millifix.deployment.state import MOST_FIXES, after, first_plan, search_live
from millifix.deployment.stored import STATE, read_progress, read_state
from millifix.positioning.search import Scope
from support.service import OSLO, SYDNEY, TIME
from support.snapshots import fix_at

HOUR_S = 3600
EMPTY = NoFix(reason=Reason.TOO_FEW_SATELLITES, message="")


def at(seconds):
    return TIME + timedelta(seconds=seconds)


def fixed(true_s, shown_s, *, place=OSLO, offset_hz=-650.0, temperature_c=None):
    fix = fix_at(place, at(true_s), offset_hz)
    reading = DeviceReading(at(shown_s).timestamp(), temperature_c)
    return AttemptResult(outcome=fix, fix=PastFix.of(fix, reading), read_at_s=reading.read_at_s)


def learn(state, true_s, shown_s, **fields):
    result = fixed(true_s, shown_s, **fields)
    return after(state, Hints(captured_at=at(shown_s)), fields.get("temperature_c"), result)


def guess(state, shown_s, temperature_c=None, **fields):
    hints = Hints(captured_at=at(shown_s), **fields)
    return first_plan(state, hints, temperature_c).guess_within(hints)


def resident(hours=40):
    """An animal that stays within some 500 m of Oslo's centre, and is fixed every hour."""
    random = np.random.default_rng(1)
    state = None
    for hour in range(hours):
        place = (OSLO[0] + random.normal(0, 0.002), OSLO[1] + random.normal(0, 0.004))
        state = learn(state, hour * HOUR_S, hour * HOUR_S, place=place)
    return state


def test_the_next_second_is_a_small_search():
    guessed = guess(learn(None, 0, 20), 21)

    assert guessed.captured_at == at(1)
    assert guessed.time_uncertainty_s == pytest.approx(1, abs=0.1)
    assert (guessed.frequency_offset_hz, guessed.frequency_uncertainty_hz) == (-650, 68)
    assert (guessed.prior.latitude_deg, guessed.prior.longitude_deg) == pytest.approx(OSLO)
    assert (guessed.prior.uncertainty_m, guessed.prior.height_uncertainty_m) == (170, 23)


def test_an_hour_later_only_a_device_with_a_history_is_sought_nearby():
    assert guess(learn(None, 0, 0), HOUR_S).prior.uncertainty_m == 100_000
    known = guess(resident(), 40 * HOUR_S).prior
    assert 700 < known.uncertainty_m < 2_000
    assert known.height_uncertainty_m < 30


def test_a_clock_is_trusted_to_milliseconds_only_while_it_repeats_its_error():
    def sigma_s(jitters_s):
        state = None
        for number, jitter_s in enumerate(jitters_s):
            state = learn(state, 10 * number + jitter_s, 10 * number)
        return guess(state, 10 * len(jitters_s)).clock.sigma_s

    assert sigma_s([0.2, 0.201, 0.202, 0.2, 0.203, 0.201]) < 0.03
    assert sigma_s([0.2, 0.7, 0.1, 0.9, 0.4, 0.6]) > 0.3


def test_a_drifting_clock_is_extrapolated():
    state = None
    for hour in range(24):
        state = learn(state, hour * HOUR_S, hour * HOUR_S * (1 + 40e-6))
    week_s = 168 * HOUR_S

    guessed = guess(state, week_s * (1 + 40e-6))

    assert abs((guessed.captured_at - at(week_s)).total_seconds()) < 0.01
    assert guessed.time_uncertainty_s < 15


def test_a_clock_is_followed_through_a_cold_spell_with_no_fix():
    state = None
    error_s = 0.0
    temperatures_c = [15 + 8 * math.sin(hour / 4) for hour in range(38)] + [-10.0] * 30
    for hour, temperature_c in enumerate(temperatures_c):
        squares = [(each - 25) ** 2 for each in temperatures_c[max(hour - 1, 0) : hour + 1]]
        error_s += HOUR_S * 0.034e-6 * np.mean(squares)
        hints = Hints(captured_at=at(hour * HOUR_S))
        result = fixed(hour * HOUR_S + error_s, hour * HOUR_S, temperature_c=temperature_c)
        if hour >= 38:
            guessed = guess(state, hour * HOUR_S, temperature_c)
            result = AttemptResult(outcome=EMPTY, read_at_s=hints.captured_at.timestamp())
        state = after(state, hints, temperature_c, result)

    assert abs((guessed.captured_at - at(67 * HOUR_S + error_s)).total_seconds()) < 0.1  # of 4 s lost


def test_a_clock_that_was_set_is_a_step_and_not_a_drift():
    state = learn(learn(None, 0, 50), 6 * HOUR_S, 6 * HOUR_S)

    assert guess(state, 12 * HOUR_S).captured_at == at(12 * HOUR_S)


def test_the_oscillator_follows_temperature():
    state = None
    for minute, temperature_c in enumerate([20, 15, 22, 12, 18]):
        offset_hz = -650 - 12 * (temperature_c - 20)
        state = learn(state, 60 * minute, 60 * minute, offset_hz=offset_hz, temperature_c=temperature_c)

    seen = guess(state, 300, 14.0)
    unseen = guess(state, 300, 0.0)

    assert seen.frequency_offset_hz == pytest.approx(-578, abs=10)
    assert unseen.frequency_offset_hz == pytest.approx(-410, abs=20)
    assert seen.frequency_uncertainty_hz < 100 < unseen.frequency_uncertainty_hz < 400


def test_the_state_follows_a_flight_and_a_new_radio():
    state = learn(resident(), 60 * HOUR_S, 60 * HOUR_S, place=SYDNEY, offset_hz=3000)

    guessed = guess(state, 60 * HOUR_S + 1)

    assert (guessed.prior.latitude_deg, guessed.frequency_offset_hz) == pytest.approx((SYDNEY[0], 3000))


def test_a_stated_prior_wins_only_when_it_is_narrower():
    stated = Prior(latitude_deg=1, longitude_deg=2, uncertainty_m=5000)
    state = learn(None, 0, 0)

    assert distance_m(guess(state, 1, prior=stated).prior, state.last_fix) < 1
    assert guess(state, HOUR_S, prior=stated).prior == stated


def test_the_history_is_bounded_and_still_reaches_far_back():
    times_s = resident(500).history.column("time_s") - TIME.timestamp()

    assert len(times_s) == MOST_FIXES
    assert np.diff(times_s).max() < 100 * HOUR_S
    assert times_s[0] == 0


def scopes_of_live_failures(state, count, outcome=EMPTY, **fields):
    every = []
    for number in range(count):
        hints = Hints(captured_at=at((40 + number) * HOUR_S), **fields)
        result = AttemptResult(outcome=outcome, read_at_s=hints.captured_at.timestamp(), has_scopes=True)
        scopes = []
        search_live(lambda plan, r=result, s=scopes: s.append(plan.scope) or r, state, hints, None)
        every.append(scopes)
        state = after(state, hints, None, result)
    return every


def test_a_known_devices_empty_snapshots_are_cheap_but_now_and_then_searched_everywhere():
    scopes = scopes_of_live_failures(resident(), 32)

    assert [number for number, own in enumerate(scopes) if Scope.FULL in own] == [15, 31]
    assert scopes[:3] == [[Scope.CHEAP], [Scope.CHEAP], [Scope.CHEAP, Scope.GUESS]]


def test_the_full_search_is_made_for_a_signal_a_new_device_or_a_prior_elsewhere():
    report = SatelliteReport(satellite="G01", code_phase_s=0, doppler_hz=0, cn0_db_hz=40)
    heard = replace(EMPTY, satellites=(report,))
    near, far = (Prior(latitude_deg=place[0], longitude_deg=place[1]) for place in (OSLO, SYDNEY))

    assert scopes_of_live_failures(resident(), 1, heard) == [[Scope.CHEAP, Scope.FULL]]
    assert scopes_of_live_failures(resident(3), 1) == [[Scope.FULL]]
    assert scopes_of_live_failures(resident(), 1, prior=far) == [[Scope.FULL]]
    assert scopes_of_live_failures(resident(), 1, prior=near) == [[Scope.CHEAP]]


def test_a_state_comes_back_from_json():
    state = resident()
    assert read_state(STATE.dump_json(state).decode()) == state


def test_what_earlier_releases_stored_is_read():
    clock = {
        "read_at": TIME.isoformat(),
        "error_s": 7.0,
        "first_read_at": TIME.isoformat(),
        "first_error_s": 7.0,
    }
    place = {"latitude_deg": 60.0, "longitude_deg": 11.0, "height_m": 40.0, "accuracy_m": 9.0}
    oscillator = {"offset_hz": -650.0, "temperature_c": 20.0, "sum_c2": 0.0, "sum_hz_c": 0.0}
    format = {"misstated": {"conjugate": False}, "corrections": {"conjugate": True}}
    stored = json.dumps(place | format | {"speed_m_per_s": 0.0, "clock": clock, "oscillator": oscillator})

    plan = first_plan(read_state(stored), Hints(captured_at=at(1)), 20.0)

    assert (plan.guess.captured_at, plan.guess.frequency_offset_hz) == (at(8), -650)
    assert (plan.guess.prior.latitude_deg, plan.format.corrections) == (
        pytest.approx(60),
        {"conjugate": True},
    )
    assert read_progress(stored).fix == read_state(stored).last_fix
