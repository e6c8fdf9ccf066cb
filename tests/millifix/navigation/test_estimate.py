"""The reported position: echoes, a learned height, and the limits on both."""

import math
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from millifix import Fix, Prior, Reason, locate_observed
from millifix.constants import SPEED_OF_LIGHT_M_PER_S
from millifix.geodesy.wgs84 import ecef_from_geodetic, enu_axes, geodetic_from_ecef
from millifix.navigation import echoes, estimate
from millifix.navigation.candidate import judge, judge_collective
from millifix.navigation.estimate import with_echoes, with_learned_height
from millifix.navigation.grid import Start
from millifix.navigation.integrity import CollectiveEvidence, radius_m
from millifix.navigation.least_squares import weighted_fit
from millifix.navigation.mixtures import Mixture, refit
from millifix.navigation.solver import solve
from millifix.orbits.time import GpsTime
from millifix.positioning.outcomes import fix_of
from support.data import shared_file
from support.scenes import measured, scene
from support.skies import real_sky


class Case:
    """Exact measurements of two systems, highest satellite first."""

    def __init__(self):
        snapshot, orbits, truths = scene(
            0, signals=["gps-l1ca", "galileo-e1"], duration_s=0.001, height_m=100.0
        )
        highest_first = sorted(truths.values(), key=lambda truth: -truth.elevation_deg)
        self.peaks = [m._replace(cn0_db_hz=45.0) for m in measured(highest_first, range_sigma_m=3.0)]
        self.sky = orbits.sky_at(GpsTime.from_utc(snapshot.time))
        angles_rad = np.radians([snapshot.latitude_deg, snapshot.longitude_deg])
        self.place = ecef_from_geodetic(*angles_rad, 100.0)
        self.axes = enu_axes(*angles_rad)

    def solution(self, peaks):
        return solve(peaks, self.sky.take([self.sky.rows[m.satellite] for m in peaks]), self.place)

    def error_m(self, solution):
        return math.hypot(*self.axes[:2] @ (solution.position_ecef_m - self.place))


@pytest.fixture(scope="module")
def case():
    return Case()


def longer(peak, excess_m, **fields):
    return peak._replace(code_phase_s=peak.code_phase_s + excess_m / SPEED_OF_LIGHT_M_PER_S, **fields)


def test_the_refit_finds_the_moments_that_adding_up_every_assignment_gives():
    design = np.column_stack([np.ones(7), np.linspace(-1, 1, 7)])
    values = np.array([0.5, -0.8, 14.0, 0.3, 3.0, -0.4, 22.0])
    means = np.array([0.0, 15.0])
    variances = 1 + np.array([0.0, 10.0]) ** 2
    shares = np.array([0.7, 0.3])
    terms = []
    for chosen in map(list, product((0, 1), repeat=7)):
        weights = 1 / variances[chosen]
        states, covariance, misses = weighted_fit(design, values - means[chosen], weights, np.zeros(2))
        volume = math.sqrt(np.linalg.det(covariance) * weights.prod())
        terms.append(
            (shares[chosen].prod() * volume * math.exp(-weights @ misses**2 / 2), states, covariance)
        )
    odds, each, covariances = map(np.array, zip(*terms, strict=True))
    mean = np.average(each, axis=0, weights=odds)
    variance = np.average(covariances[:, 0, 0] + (each[:, 0] - mean[0]) ** 2, weights=odds)

    weights = np.ones(7)
    plain, covariance, misses = weighted_fit(design, values, weights, np.zeros(2))
    mixture = Mixture(
        means, np.array([0.0, 10.0]), np.tile(shares, (7, 1, 1)), np.ones((7, 1)), np.ones((1, 1))
    )
    step, posteriors = refit(design, misses, weights, covariance, mixture)
    assert plain + step == pytest.approx(mean, abs=0.15)
    assert covariance[0, 0] == pytest.approx(variance, rel=0.3)
    assert (posteriors[:, 1] > 0.9).tolist() == [False, False, True, False, False, False, True]


def test_echoes_follow_the_shortfall_and_not_the_antenna():
    cn0s_db_hz = np.array([48.0, 47.0, 46.0, 40.0, 25.0])
    elevations_rad = np.full(5, 0.7)
    shares = echoes.echo_shares(echoes.FITTED, cn0s_db_hz, elevations_rad)
    assert shares.sum(axis=2) == pytest.approx(1)
    assert (np.diff(shares[2:, 2] @ echoes.MEANS_M) > 1).all()
    assert echoes.echo_shares(echoes.FITTED, cn0s_db_hz - 12, elevations_rad) == pytest.approx(shares)


def test_weak_satellites_long_ranges_are_discounted_and_widen_the_accuracy(case):
    azimuths_rad = case.solution(case.peaks).view.azimuth_rad
    peaks = [
        longer(peak, 8.0 + 11 * (k % 4), cn0_db_hz=30.0) if k >= 3 and azimuth_rad < 2.5 else peak
        for k, (peak, azimuth_rad) in enumerate(zip(case.peaks, azimuths_rad, strict=True))
    ]
    plain = case.solution(peaks)
    refitted = with_echoes(plain)
    assert case.error_m(refitted) < case.error_m(plain) / 2
    assert refitted.covariance[0, 0] > 1.5 * with_echoes(case.solution(case.peaks)).covariance[0, 0]


def test_exact_ranges_stay_where_they_are(case):
    assert case.error_m(with_echoes(case.solution(case.peaks))) < 0.5


def test_a_refit_that_leads_as_far_as_a_wrong_fix_is_not_taken(case, monkeypatch):
    solution = case.solution(case.peaks)
    far = np.eye(len(solution.covariance))[0] * 250
    monkeypatch.setattr(estimate, "refit", lambda *given: (far, refit(*given)[1]))
    assert with_echoes(solution) is solution


@pytest.mark.parametrize(("learned_m", "most_m"), [(100.0, 0.5), (1500.0, 1.05), (-5e4, 1.05)])
def test_a_learned_height_helps_if_right_and_is_ignored_if_far_out(case, learned_m, most_m):
    exact = case.solution([peak._replace(range_sigma_m=20.0) for peak in case.peaks[:7]])
    error = exact.covariance[2, :3] / math.sqrt(exact.covariance[2, 2])  # one deviation too high
    solution = replace(exact, position_ecef_m=exact.position_ecef_m + error @ case.axes)
    learned = Prior(latitude_deg=0, longitude_deg=0, height_m=learned_m, height_uncertainty_m=5.0)
    sharpened = with_learned_height(solution, learned)
    assert case.error_m(sharpened) < most_m * case.error_m(solution)
    own_m = geodetic_from_ecef(solution.position_ecef_m)[2]
    assert geodetic_from_ecef(sharpened.position_ecef_m)[2] == pytest.approx(own_m, abs=0.01)


def test_a_learned_height_does_not_rescue_a_refusal(case):
    learned = Prior(latitude_deg=0, longitude_deg=0, height_m=100.0, height_uncertainty_m=1.0)
    solutions = (
        case.solution([peak._replace(range_sigma_m=m) for peak in case.peaks[:7]]) for m in range(5, 200)
    )
    poor = next(each for each in solutions if radius_m(each.covariance, 0.68) > 70)
    assert radius_m(with_learned_height(with_echoes(poor), learned).covariance, 0.68) < 70
    start = Start(poor.position_ecef_m, poor.time, 1)
    evidence = CollectiveEvidence(30.0, lambda _: 0.0, None)
    assert judge(poor, None, 1, has_time=True, learned=learned).accuracy_m > 70
    assert judge_collective(poor, None, start, evidence, has_time=True, learned=learned).accuracy_m > 70


def test_a_peak_that_may_be_noise_is_not_reported_as_used(case):
    peaks = [*case.peaks[:-1], case.peaks[-1]._replace(significance=5.0)]
    candidate = judge(case.solution(peaks), None, 1, has_time=False, learned=None)
    assert candidate.solution.used.all()
    assert [s.satellite for s in fix_of(candidate, []).satellites if not s.used] == [peaks[-1].satellite]


@pytest.mark.parametrize(
    ("name", "median_m"), [("hong-kong-tst-2019", 6.5), ("beijing-streets", 7.2), ("open-rosalia", 0.9)]
)
def test_real_places_are_accurate_and_say_how_accurate(name, median_m):
    shared_file(f"skies/{name}.json")
    epochs, orbits = real_sky(name)
    outcomes = [(epoch, locate_observed(epoch.observations, epoch.hints(), orbits)) for epoch in epochs]
    rows = [(epoch.truth.error_m(fix), fix.accuracy_m) for epoch, fix in outcomes if isinstance(fix, Fix)]
    errors_m, accuracies_m = np.array(rows).T
    assert len(rows) > 0.95 * len(epochs)
    assert np.median(errors_m) < median_m
    assert errors_m.max() < 100
    assert 0.55 < np.mean(errors_m <= accuracies_m) < 0.85


def test_a_prior_does_not_turn_a_checked_refusal_into_an_unchecked_fix():
    shared_file("skies/hong-kong-tst-2019.json")
    epochs, orbits = real_sky("hong-kong-tst-2019")
    epoch = epochs[62]  # three GPS and three BeiDou satellites, nearly in a line
    for has_prior in (False, True):
        outcome = locate_observed(epoch.observations, epoch.hints(prior=has_prior), orbits)
        assert outcome.reason is Reason.POOR_GEOMETRY
        rough = outcome.rough_position
        assert epoch.truth.distance_m(rough.latitude_deg, rough.longitude_deg) < 3 * rough.accuracy_m < 1_000


def test_a_rough_fix_lies_within_its_prior():
    shared_file("skies/hong-kong-tst-2019.json")
    epochs, orbits = real_sky("hong-kong-tst-2019")
    epoch = epochs[62]
    hints = epoch.hints()
    fix = locate_observed([each for each in epoch.observations if each.satellite[0] == "G"], hints, orbits)
    centre = replace(epoch.truth, latitude_deg=hints.prior.latitude_deg)
    assert fix.rough
    assert centre.error_m(fix) < 1.01 * hints.prior.uncertainty_m
    assert epoch.truth.error_m(fix) < fix.accuracy_m
