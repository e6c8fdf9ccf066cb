"""Each rule that makes a solution a fix. In every case that is refused, that rule alone refuses it."""

import math
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from millifix import Fix, Reason
from millifix.constants import SPEED_OF_LIGHT_M_PER_S
from millifix.effort import Allowance
from millifix.geodesy.wgs84 import ecef_from_geodetic
from millifix.navigation import integrity
from millifix.navigation.grid import Start
from millifix.navigation.resolver import Resolver
from millifix.navigation.solver import solve
from millifix.orbits.time import GpsTime
from millifix.positioning.outcomes import build_outcome
from support.scenes import measured, scene


class Case:
    """Exact GPS measurements, highest satellite first, judged from a start at the truth."""

    def __init__(self, height_m=100.0, **where):
        self.snapshot, self.orbits, truths = scene(
            0, signals=["gps-l1ca"], duration_s=0.001, height_m=height_m, **where
        )
        self.truths = sorted(truths.values(), key=lambda truth: -truth.elevation_deg)
        self.time = GpsTime.from_utc(self.snapshot.time)
        latitude_rad, longitude_rad = np.radians([self.snapshot.latitude_deg, self.snapshot.longitude_deg])
        self.place = ecef_from_geodetic(latitude_rad, longitude_rad, height_m)

    def resolved(self, measurements, hypothesis_count=1.0, **given):
        resolver = Resolver(
            self.orbits, prior=None, mirror_hz=None, guided_search=None, allowance=Allowance(0), **given
        )
        resolver.attempt_from(measurements, Start(self.place, self.time, hypothesis_count))
        return resolver

    def solution(self, measurements):
        sky = self.orbits.sky_at(self.time)
        return solve(
            measurements, sky.take([sky.satellites.index(m.satellite) for m in measurements]), self.place
        )

    def sent_at(self, measurements, late_s=0.0):
        flights_s = self.solution(measurements).view.pseudorange_m / SPEED_OF_LIGHT_M_PER_S
        return {m.satellite: self.time.plus(late_s - s) for m, s in zip(measurements, flights_s, strict=True)}


@pytest.fixture(scope="module")
def case():
    return Case()


def shifted(measurement, error_m):
    return measurement._replace(code_phase_s=measurement.code_phase_s + error_m / SPEED_OF_LIGHT_M_PER_S)


def test_sound_measurements_are_a_fix(case):
    assert case.snapshot.error_m(build_outcome(case.resolved(measured(case.truths)), [])) < 5


def test_a_solution_less_accurate_than_70_m_is_poor_geometry(case):
    accuracies_m = {}
    for sigma_m in range(30, 120, 5):
        resolver = case.resolved(measured(case.truths, range_sigma_m=sigma_m))
        (candidate,) = resolver.candidates
        assert candidate.protection_level_m < integrity.ALERT_LIMIT_M
        outcome = build_outcome(resolver, [])
        accuracies_m.setdefault(getattr(outcome, "reason", "fixed"), []).append(candidate.accuracy_m)
    assert accuracies_m.keys() == {"fixed", Reason.POOR_GEOMETRY}
    assert max(accuracies_m["fixed"]) <= 70 < min(accuracies_m[Reason.POOR_GEOMETRY])


def unprotected(case, count, decoded_count=0):
    """Satellites that give an accurate solution, in which a fault in one would go unseen."""
    for some in map(list, combinations(measured(case.truths), count)):
        sent_at = dict(list(case.sent_at(some).items())[:decoded_count])
        resolver = case.resolved(some, sent_at=sent_at)
        if any(each.accuracy_m < 60 and each.protection_level_m > 1_000 for each in resolver.candidates):
            return some, resolver
    raise AssertionError("This sky has no such satellites.")


def test_a_protection_level_over_a_kilometre_is_poor_geometry(case):
    _, resolver = unprotected(case, 6)
    assert build_outcome(resolver, []).reason is Reason.POOR_GEOMETRY


def test_the_alert_limit_is_waived_only_if_every_satellite_was_decoded(case):
    five, resolver = unprotected(case, 5, decoded_count=4)
    assert not resolver.has_fix
    assert case.resolved(five, sent_at=case.sent_at(five)).has_fix


def test_peaks_that_may_be_noise_are_no_solution(case):
    assert not case.resolved(measured(case.truths, significance=3.2)).candidates


def test_the_more_hypotheses_were_tried_the_more_redundancy_is_needed(case):
    six = measured(case.truths[:6])
    assert case.resolved(six, hypothesis_count=1).candidates
    assert not case.resolved(six, hypothesis_count=1e4).candidates


def test_five_satellites_are_no_solution_however_small_the_region(case):
    assert not case.resolved(measured(case.truths[:5]), hypothesis_count=1e-9).candidates


def test_a_fault_that_cannot_be_excluded_is_no_solution(case):
    first, *others = measured(case.truths[:6])
    assert case.solution([first, *others])
    assert case.solution([shifted(first, 3_000), *others]) is None


@pytest.mark.parametrize(
    ("height_m", "is_possible"), [(-900, True), (-1_100, False), (149e3, True), (151e3, False)]
)
def test_a_solution_must_be_at_a_possible_height(height_m, is_possible):
    case = Case(float(height_m))
    assert case.resolved(measured(case.truths)).has_fix is is_possible


def test_a_satellite_far_below_the_horizon_condemns_a_solution(case):
    solution = case.solution(measured(case.truths))
    elevations_rad = solution.view.elevation_rad.copy()
    elevations_rad[-1] = math.radians(-20)
    assert integrity.log_odds(solution, 1) > integrity.REQUIRED_LOG_ODDS
    impossible = replace(solution, view=solution.view._replace(elevation_rad=elevations_rad))
    assert integrity.log_odds(impossible, 1) == -math.inf


def test_a_decoded_time_that_the_ranges_contradict_is_no_solution(case):
    measurements = measured(case.truths)
    assert case.resolved(measurements, sent_at=case.sent_at(measurements)).has_fix
    assert not case.resolved(measurements, sent_at=case.sent_at(measurements, late_s=6.0)).candidates


def test_a_fine_clock_that_the_ranges_contradict_is_no_solution(case):
    assert case.resolved(measured(case.truths), fine_time=case.time).has_fix
    assert not case.resolved(measured(case.truths), fine_time=case.time.plus(1.0)).candidates


def test_two_places_that_fit_about_as_well_are_ambiguous(case):
    elsewhere = Case(latitude_deg=case.snapshot.latitude_deg + 1)
    count = min(len(case.truths), len(elsewhere.truths))

    def outcome(rival_hypothesis_count):
        resolver = case.resolved(measured(case.truths[:count]))
        start = Start(elsewhere.place, elsewhere.time, rival_hypothesis_count)
        resolver.attempt_from(measured(elsewhere.truths[:count]), start)
        assert len(resolver.candidates) == 2
        return build_outcome(resolver, [])

    assert outcome(1).reason is Reason.AMBIGUOUS
    assert isinstance(outcome(1e4), Fix)


def test_a_fix_does_not_lean_on_a_peak_that_may_be_noise(case):
    def outcome(truths, significance):
        *sure, last = measured(truths, range_sigma_m=35.0)
        resolver = case.resolved([*sure, shifted(last, 250)._replace(significance=significance)])
        return resolver.has_fix, [candidate.is_validated for candidate in resolver.candidates]

    sevens = list(combinations(case.truths, 7))
    leaning = [each for each in sevens if outcome(each, 50.0)[0] and outcome(each, 5.0) == (False, [True])]
    assert leaning
    assert outcome(case.truths, 5.0)[0]  # among many, it is checked


def test_a_collective_solution_is_refused_if_the_posterior_has_weight_elsewhere(case):
    def reason(wrong_probability):
        resolver = case.resolved([])
        evidence = integrity.CollectiveEvidence(30.0, lambda _: wrong_probability, None)
        resolver.attempt_from(measured(case.truths), Start(case.place, case.time, 1), evidence)
        return getattr(build_outcome(resolver, []), "reason", "fixed")

    assert [reason(1e-3), reason(2e-2)] == ["fixed", Reason.POOR_GEOMETRY]


def test_the_protection_level_is_what_leaving_a_satellite_out_shows(case):
    def variance_m2(truths):
        solution = case.solution(measured(truths, range_sigma_m=20.0))
        return solution.covariance[:2, :2].trace() / solution.variance_factor

    others = [case.truths[:k] + case.truths[k + 1 :] for k in range(len(case.truths))]
    sigma_m = math.sqrt(max(map(variance_m2, others)) - variance_m2(case.truths))
    level_m = integrity.protection_level_m(case.solution(measured(case.truths, range_sigma_m=20.0)))
    assert level_m == pytest.approx(4.2 * sigma_m, rel=0.15)


def test_ranges_that_all_fit_badly_widen_the_accuracy_and_a_few_do_not(case):
    def widening(errors_m):
        measurements = list(map(shifted, measured(case.truths), errors_m))
        (candidate,) = case.resolved(measurements).candidates
        return candidate.solution.variance_factor / case.solution(measurements).variance_factor

    assert widening([14, -14, -14, 14, 14, -14, 20, -20, 25]) > 1.5
    assert widening([0, 0, 0, 0, 0, 0, 0, 0, 40]) == pytest.approx(1)
