from dataclasses import replace
from datetime import timedelta
from itertools import islice

import numpy as np
import pytest

from millifix import (
    Fix,
    GpsTime,
    Hints,
    InputError,
    Observation,
    Orbits,
    Reason,
    locate_observed,
    read_recording,
)
from millifix.navigation.time_search import LikelyTime
from millifix.positioning import dating
from support.data import shared_file
from support.recordings import described, front_end
from support.scenes import scene


@pytest.fixture
def real(galileo):
    """Another receiver's measurements of a real recording."""
    listed = described("pocketsdr-12mhz-real")["satellites"]
    observations = [
        Observation(
            satellite=s["prn"],
            code_phase_s=s["code_phase_ms"] / 1e3,
            doppler_hz=s["doppler_hz"],
            cn0_db_hz=s["cn0_dbhz"],
        )
        for s in listed
    ]
    return *front_end("pocketsdr-12mhz-real", 1), observations


def observed(seed, count, **settings):
    snapshot, orbits, truths = scene(seed, signals=["gps-l1ca"], duration_s=0.001, **settings)
    noise = np.random.default_rng(seed)
    return (
        snapshot,
        orbits,
        [
            Observation(
                satellite=name,
                code_phase_s=t.code_phase_s + noise.normal(0, 2e-8),
                doppler_hz=t.doppler_hz + noise.normal(0, 4),
                cn0_db_hz=42,
            )
            for name, t in list(truths.items())[:count]
        ],
    )


@pytest.mark.parametrize("dropped", [{}, {"doppler_hz": None, "cn0_db_hz": None}])
def test_real_measurements_with_no_prior_with_or_without_dopplers(real, dropped):
    snapshot, orbits, observations = real
    observations = [replace(each, **dropped) for each in observations]
    fix = locate_observed(
        [*observations, Observation(satellite="R07", code_phase_s=1e-4)], snapshot.hints(10), orbits
    )
    assert snapshot.error_m(fix) < 8
    assert sum(s.used for s in fix.satellites) >= 26
    assert (fix.velocity_enu_m_per_s is None) == (fix.satellites[0].doppler_hz is None) == bool(dropped)


def test_a_false_measurement_is_excluded_and_all_false_is_no_fix(real):
    snapshot, orbits, observations = real
    one = [replace(each, code_phase_s=1e-4) if each.satellite == "G05" else each for each in observations]
    fix = locate_observed(one, snapshot.hints(), orbits)
    assert snapshot.error_m(fix) < 8
    assert [s.used for s in fix.satellites if s.satellite == "G05"] == [False]
    for seed in range(10):
        draw = np.random.default_rng(seed)
        false = [replace(each, code_phase_s=draw.uniform(0, 1e-3)) for each in observations[: 6 + seed]]
        assert not isinstance(locate_observed(false, snapshot.hints(), orbits), Fix)


def test_whole_milliseconds_that_contradict_a_place_refuse_it():
    snapshot, orbits, observations = observed(1, 7)
    assert snapshot.error_m(locate_observed(observations, snapshot.hints(), orbits)) < 60
    # The same fractions, with a claim that every pseudorange is under a millisecond modulo twenty.
    claimed = [replace(each, ambiguity_s=0.02) for each in observations]
    assert locate_observed(claimed, snapshot.hints(), orbits).reason is Reason.INCONSISTENT


@pytest.mark.parametrize("count", [3, 4, 5])
def test_few_satellites_give_a_rough_fix_that_says_how_rough(count):
    ratios = []
    for seed in range(20):
        snapshot, orbits, observations = observed(seed, count)
        hints = snapshot.hints(
            np.random.default_rng(seed).uniform(-2, 2), time_uncertainty_s=2, prior=snapshot.prior(10, 30)
        )
        if isinstance(fix := locate_observed(observations, hints, orbits), Fix):
            assert fix.rough
            assert fix.accuracy_m > 30
            ratios.append(snapshot.error_m(fix) / fix.accuracy_m)
    assert len(ratios) >= 17
    assert max(ratios) < 2.5
    assert np.mean(np.array(ratios) <= 1) >= 0.55


def test_few_satellites_need_a_prior_and_rest():
    snapshot, orbits, observations = observed(2, 5, velocity_enu_m_per_s=(25.0, 10.0, 0.0))
    for prior in (None, snapshot.prior(1, 5)):
        assert (
            locate_observed(observations, snapshot.hints(prior=prior), orbits).reason
            is Reason.TOO_FEW_SATELLITES
        )


def test_with_no_prior_few_satellites_give_a_rough_position_and_many_a_checked_fix():
    snapshot, orbits, observations = observed(1, 8)
    assert not locate_observed(observations, snapshot.hints(), orbits).rough
    rough = locate_observed(observations[:4], snapshot.hints(), orbits).rough_position
    assert snapshot.distance_m(rough.latitude_deg, rough.longitude_deg) < 3 * rough.accuracy_m


def test_whole_pseudoranges_hold_the_time_unless_the_clock_is_not_the_chips():
    orbits = Orbits.from_files(shared_file("measurements/android-2016-06-30/hour1820.16n.gz"))
    log = read_recording(shared_file("measurements/android-2016-06-30/gnss_log.txt.gz"))
    for epoch in islice(log, 0, 30, 10):
        clock = epoch.hints.captured_at
        # The same ranges, from a chip whose clock is 7 ms fast, and under another clock altogether.
        fast = [replace(each, code_phase_s=each.code_phase_s + 0.007) for each in epoch.content]
        held = locate_observed(fast, Hints(captured_at=clock + timedelta(milliseconds=7)), orbits)
        free = locate_observed(epoch.content, Hints(captured_at=clock + timedelta(seconds=3.4)), orbits)

        assert abs(held.time - clock) < timedelta(microseconds=20)
        assert timedelta(microseconds=20) < abs(free.time - clock) < timedelta(milliseconds=50)
        assert held.accuracy_m < 0.98 * free.accuracy_m


@pytest.mark.parametrize("effort", [float("nan"), -1.0, "1"])
def test_an_effort_that_means_nothing_is_refused(effort):
    snapshot, orbits, _ = scene(0, signals=["gps-l1ca"], duration_s=0.001)
    with pytest.raises(InputError, match="effort"):
        locate_observed([], snapshot.hints(), orbits, effort=effort)


def test_no_measurements_are_not_blamed_on_the_orbits():
    snapshot, orbits, _ = observed(0, 6)
    assert locate_observed([], snapshot.hints(), orbits).message.startswith("No satellite was measured")


def test_a_fast_chip_is_fixed_although_its_dopplers_fit_a_time_with_no_orbits(monkeypatch):
    snapshot, orbits, observations = observed(3, 8, velocity_enu_m_per_s=(170.0, -170.0, 0.0))
    later = GpsTime.from_utc(snapshot.time + timedelta(hours=14))
    names = tuple(each.satellite for each in observations)
    chance = LikelyTime(later, 90.0, snapshot.prior(0, 200), 20.0, names)
    monkeypatch.setattr(dating, "likely_times", lambda *_, **__: [chance])

    assert snapshot.error_m(locate_observed(observations, snapshot.hints(), orbits)) < 100
