"""Finding the time from the sky, and refusing a date that the satellites do not prove."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from millifix import Fix, GpsTime, NoFix, Orbits, Reason, locate, locate_observed, simulate_orbits
from millifix.locate import locate_within
from millifix.navigation import resolver
from millifix.positioning.more_orbits import MOST_LIKELY_DAYS, likely_orbits, spread_orbits, with_more_orbits
from millifix.positioning.search import Scope
from support.data import shared_file
from support.dates import DAY_S, FIRST_DAY, SIDEREAL_REPEAT_S, gps_of_the_walk, observed, two_real_days
from support.recordings import galileo_codes, park_walk

NOW = datetime(2026, 1, 1, tzinfo=UTC)


@pytest.fixture(scope="module")
def orbits():
    shared_file("nav")
    return two_real_days()


def solved(sky, orbits, error_s, uncertainty_s=60.0, **hints):
    hinted = sky.snapshot.hints(error_s, time_uncertainty_s=uncertainty_s, **hints)
    return locate_observed(sky.observations, hinted, orbits)


@pytest.mark.parametrize("hours", [-14, 1, 5.75, 14])
def test_real_samples_in_any_zone_are_fixed_with_no_prior(hours):
    shared_file("snappergps")
    (snapshot, *_), orbits = park_walk()

    fix = locate(snapshot.capture, snapshot.hints(hours * 3600), orbits, codes=galileo_codes())

    assert snapshot.error_m(fix) < 30
    assert abs((fix.time - snapshot.time).total_seconds()) < 1
    assert fix.clock_correction_s == pytest.approx(-hours * 3600, abs=1)


def test_four_certain_satellites_and_a_doubtful_fifth_find_the_zone():
    shared_file("snappergps")
    snapshot = park_walk()[0][37]
    hints = snapshot.hints(-9 * 3600)
    assert len(locate_within(snapshot.capture, hints, gps_of_the_walk(), scope=Scope.LISTEN).satellites) == 4

    fix = locate(snapshot.capture, hints, gps_of_the_walk())

    assert snapshot.error_m(fix) < 40
    assert fix.clock_correction_s == pytest.approx(9 * 3600, abs=1)


def test_a_clock_that_is_nearly_right_is_not_said_to_be_corrected(orbits):
    assert solved(observed(orbits, 0, count=9), orbits, 40).clock_correction_s is None


@pytest.mark.parametrize("error_days", [0.6, -5.3, 300])
def test_a_chips_measurements_are_dated_within_their_uncertainty(orbits, error_days):
    sky = observed(orbits, 1, count=9)

    fix = solved(sky, orbits, error_days * DAY_S, 1e9)

    assert sky.snapshot.error_m(fix) < 50
    assert abs((fix.time - sky.snapshot.time).total_seconds()) < 1


def test_one_false_satellite_does_not_hide_the_date(orbits):
    sky = observed(orbits, 1, count=10)
    false = replace(sky.observations[0], doppler_hz=sky.observations[0].doppler_hz + 900, cn0_db_hz=55.0)

    fix = solved(sky._replace(observations=[false, *sky.observations[1:]]), orbits, 7 * 3600)

    assert sky.snapshot.error_m(fix) < 50


def test_the_day_whose_orbits_are_missing_is_named(orbits):
    sky = observed(orbits, 2, count=12, systems="GE")
    next_day = orbits.around(GpsTime.from_utc(sky.snapshot.time + timedelta(days=1)), 600)

    failure = solved(sky, next_day, 2 * DAY_S, 7 * DAY_S)

    assert failure.reason is Reason.NO_EPHEMERIS
    assert "Load a navigation file for 2022-12-31" in failure.message
    assert abs((failure.likely_times[0] - sky.snapshot.time).total_seconds()) < 200


def wrong_dates(orbits, error_s, uncertainty_s):
    """Six satellites, of which some skies fit the next day's orbits by chance. Only that day's are given."""
    count = 0
    for seed in range(60):
        sky = observed(orbits, seed, count=6)
        next_day = orbits.around(GpsTime.from_utc(sky.snapshot.time).plus(SIDEREAL_REPEAT_S), 600)
        hints = sky.snapshot.hints(error_s, time_uncertainty_s=uncertainty_s)
        count += isinstance(locate_observed(sky.observations, hints, next_day, effort=0.05), Fix)
    return count


@pytest.mark.parametrize(("error_s", "uncertainty_s"), [(DAY_S, 60), (DAY_S + 9_000, 60), (DAY_S, 40_000)])
def test_a_sky_that_fits_another_day_is_refused(orbits, monkeypatch, error_s, uncertainty_s):
    assert wrong_dates(orbits, error_s, uncertainty_s) == 0
    monkeypatch.setattr(resolver, "dated_log_odds", lambda *_: 100.0)
    assert wrong_dates(orbits, error_s, uncertainty_s) > 0


@pytest.mark.parametrize(("seed", "error_s"), [(68, -43_029), (82, 43_343), (109, 42_692)])
def test_a_clock_half_a_day_out_gives_no_fix_on_the_other_side_of_the_earth(orbits, seed, error_s):
    """Six of these eight satellites fit there, near the stated time."""
    sky = observed(orbits, seed, count=8)

    assert sky.snapshot.error_m(solved(sky, orbits, error_s)) < 50


def test_two_dates_that_fit_alike_are_refused(orbits):
    sky = observed(orbits, 1, count=7)
    time = GpsTime.from_utc(sky.snapshot.time)
    once = orbits.around(time, 600)
    elements = once._elements.copy()
    validity = once._validity.copy()
    for table, names in ((elements, ("toe_s", "toc_s")), (validity, ("toe_s",))):
        for name in names:
            table[name] += 3 * DAY_S
    twice = once.joined([Orbits._from_tables(elements, validity, once.ionosphere, ())])

    outcome = solved(sky, twice, DAY_S, 5 * DAY_S)

    assert isinstance(outcome, NoFix)


def test_a_solution_that_needs_the_days_around_it_gets_their_orbits():
    """The first solve finds the time, and the second a place. Only then are the rival days known."""
    every = simulate_orbits(FIRST_DAY - timedelta(days=6), FIRST_DAY + timedelta(days=7))
    sky = observed(every, 0, count=7, range_sigma_m=10.0)
    hints = sky.snapshot.hints(9 * 3600)
    given = [every.around(GpsTime.from_utc(hints.captured_at), 600)]
    outcomes = []

    def solve_with(wanted):
        given.extend(every.around(GpsTime.from_utc(each.time), 600) for each in wanted)
        outcomes.append(locate_observed(sky.observations, hints, given[0].joined(given[1:])))
        return outcomes[-1]

    fix = with_more_orbits(solve_with([]), lambda each: each, hints, NOW, solve_with)

    assert [failure.reason for failure in outcomes[:-1]] == [Reason.INCONSISTENT, Reason.AMBIGUOUS]
    assert sky.snapshot.error_m(fix) < 100


def test_one_snapshot_can_cause_only_so_many_downloads(orbits):
    hints = observed(orbits, 0, count=6).snapshot.hints(time_uncertainty_s=1e9)
    times = tuple(hints.captured_at + timedelta(days=day) for day in range(32))
    failure = NoFix(reason=Reason.NO_EPHEMERIS, message="", likely_times=times)

    assert len(spread_orbits(failure, hints, NOW)) == 25
    assert sum(each.is_worth_downloading for each in likely_orbits(failure, NOW)) == MOST_LIKELY_DAYS
    assert not spread_orbits(failure, replace(hints, time_uncertainty_s=7 * DAY_S), NOW)
    assert not spread_orbits(replace(failure, reason=Reason.TOO_FEW_SATELLITES), hints, NOW)
