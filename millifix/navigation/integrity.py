"""Integrity: the probability of a false fix, RAIM's protection level, and the accuracy of a solution."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from millifix.geodesy.wgs84 import EQUATORIAL_RADIUS_M, geodetic_from_ecef
from millifix.measurement import Measurement
from millifix.navigation.geometry import MILLISECOND_M
from millifix.navigation.least_squares import FAULT_SIGMAS, variances, weighted_fit
from millifix.navigation.solver import STATES, TIME, UP, Solution
from millifix.numerics.arrays import Floats, Mask
from millifix.numerics.compiling import compiled

# The limits are the product's own choices, and no specification sets them.
REQUIRED_LOG_ODDS = math.log(1e4)  # at most one false fix in 10,000 snapshots that hold no true one
WORST_ACCURACY_M = 70.0  # at a 68 % radius of 70 m, a circular normal error passes 200 m once in 10,000
ALERT_LIMIT_M = 1_000.0  # the largest protection level of a fix
WRONG_M = 200.0  # a fix further than this from the truth is a wrong one
# Of any one fix. Most are far under it: see the integrity benchmark.
LARGEST_WRONG_PROBABILITY = 5e-3

_SEARCHED_SATELLITES = 20  # about how many absent ones each had a chance to give a false peak
# With this significance, noise stands for one of the absent satellites in about one fix of 100.
_EVIDENT = math.log(100 * _SEARCHED_SATELLITES)
_NOISE_ODDS = 10.0  # over a peak's Pfa, as true peaks' significances spread over about ten
_FEWEST_FOR_A_MEDIAN = 8  # a judgement: three more than the states
_TOLERATED_SCALE = 1.5  # of residuals over their model. A judgement: a small median reaches it by chance
_WRONG_TIME_S = 60.0  # a wrong millisecond moves the solved time by about this much
_MISCOUNT_LOG_ODDS = math.log(100)  # a judgement: a GNSS chip miscounts one millisecond in a hundred
_LOWEST_M = -1_000.0  # below any land
HIGHEST_M = 150_000.0  # above balloons, and most sounding rockets' flight
_LOWEST_ELEVATION_RAD = math.radians(-6)  # the horizon from 35 km up. From higher it is lower


class CollectiveEvidence(NamedTuple):
    """What collective detection knows of a place, and that its satellites' own peaks do not show."""

    log_odds: float  # the log of the Bayes factor, which takes the place of `log_odds` below
    wrong_probability: Callable[[Floats], float]  # that the truth is over `WRONG_M` from an ECEF position
    # Of east, north, up and time, if the posterior is fine enough for its mean, the start, to be the fix.
    covariance: Floats | None


def log_odds(solution: Solution, hypothesis_count: float) -> float:
    """-ln of the false-fix probability: that a wrong place and time would fit this well.

    Five satellites fit any place, so only what is left over counts. `hypothesis_count` is how many
    places, times and subsets of satellites were tried, each of which could have given a false fix.
    """
    if not is_possible(solution):
        return -math.inf
    height_m = geodetic_from_ecef(solution.position_ecef_m)[2]
    used = [k for k, is_used in enumerate(solution.used.tolist()) if is_used]
    return (
        _from_ranges(solution, used)
        + _from_height(solution, height_m, len(used))
        + _from_whole_milliseconds(solution, used)
        + _from_decoded_time(solution)
        - math.log(hypothesis_count)
    )


def is_possible(solution: Solution) -> bool:
    """Whether a receiver could be at that height, and see from there the satellites in use."""
    height_m = geodetic_from_ecef(solution.position_ecef_m)[2]
    if not _LOWEST_M < height_m < HIGHEST_M:
        return False
    horizon_rad = min(_LOWEST_ELEVATION_RAD, -math.sqrt(2 * max(height_m, 0) / EQUATORIAL_RADIUS_M))
    elevations_rad = compress(solution.view.elevation_rad.tolist(), solution.used.tolist())
    return bool(min(elevations_rad, default=0.0) >= horizon_rad)


def _from_ranges(solution: Solution, used: list[int]) -> float:
    # Each redundant satellite lowers the false-fix probability by the larger of two probabilities: that
    # its peak is noise, or that a range anywhere in its ambiguity lands within three sigma of the fit.
    each = []
    sigmas_m = solution.sigmas_m.tolist()
    log_searched = math.log(_SEARCHED_SATELLITES)
    for k in used:
        not_noise = solution.measurements[k].significance - log_searched
        not_coincidence = math.log(solution.ambiguity_m / (6 * sigmas_m[k]))
        each.append(min(not_coincidence, not_noise))
    each.sort()
    # The five best are spent on the five states. They add nothing, but count against if they may be noise.
    redundant = each[: max(len(used) - STATES, 0)]
    spent = each[-STATES:]
    return sum([value for value in redundant if value > 0]) + sum([value for value in spent if value < 0])


def _from_height(solution: Solution, height_m: float, used_count: int) -> float:
    """A wrong solution's height is anywhere within the ambiguity, so one near the ground is evidence."""
    if solution.redundancy > used_count - STATES:  # a given height was used, and agreed
        window_m = 6 * math.sqrt(solution.covariance[UP, UP]) + 300
        return math.log(solution.ambiguity_m / window_m)
    window_m = 2 * (abs(height_m) + 1_000)
    return math.log(max(solution.ambiguity_m / window_m, 1))


def _from_decoded_time(solution: Solution) -> float:
    if not solution.decoded_within_s:
        return 0.0
    time_agrees = max(math.log(_WRONG_TIME_S / solution.decoded_within_s), 0.0)
    return time_agrees + (solution.decoded_count - 1) * math.log(2)  # as for a chip's whole milliseconds


def _from_whole_milliseconds(solution: Solution, used: list[int]) -> float:
    """For or against, from the ambiguities longer than a millisecond that a GNSS chip has resolved."""
    resolved = []
    for k in used:
        peak = solution.measurements[k]
        if peak.ambiguity_ms > 1:
            bias_ms = peak.code_phase_s * 1e3 - solution.view.pseudorange_m[k] / MILLISECOND_M
            resolved.append((peak.ambiguity_ms, bias_ms))
    if len(resolved) < 2:
        return 0.0

    def against(reference_span_ms: int, reference_ms: float) -> float:
        # At a wrong place some integer is one out, so each that agrees halves the probability of that.
        total = -math.log(2)  # the reference agrees with itself
        for span_ms, bias_ms in resolved:
            agrees = round(bias_ms - reference_ms) % math.gcd(span_ms, reference_span_ms) == 0
            total += math.log(2) if agrees else -_MISCOUNT_LOG_ODDS
        return total

    # Any one reference may itself have miscounted.
    return max(against(*reference) for reference in resolved[:3])


def widened(solution: Solution) -> Solution:
    """Scale the covariance to the residuals of all the ranges, the excluded ones too, if most fit badly.

    The fit drops and reweights ranges until the rest agree. That is right for a few echoes or false
    orbits, which leave the median alone, and wrong when the samples are not as their format says.
    """
    count = len(solution.measurements)
    if count < _FEWEST_FOR_A_MEDIAN:
        return solution
    misses = sorted(np.abs(solution.residuals_m / solution.sigmas_m).tolist())
    # The median of a normal deviate's size is 0.674, and a fit shrinks its residuals.
    scale = misses[count // 2] / 0.674 * math.sqrt(count / (count - STATES))
    factor = scale**2 / solution.variance_factor
    if scale <= _TOLERATED_SCALE or factor <= 1:
        return solution
    return replace(
        solution, covariance=solution.covariance * factor, variance_factor=solution.variance_factor * factor
    )


def protection_level_m(solution: Solution) -> float:
    """How far one faulty range could move the position horizontally and still pass the residual test.

    This is the largest slope of receiver autonomous integrity monitoring (RAIM), at that test's threshold.
    """
    return float(FAULT_SIGMAS * _separations_m(solution)[1].max())


def noise_peak_risk(solution: Solution) -> float:
    """The probability that some peak in use is noise, and has made the fix a wrong one.

    A noise peak that the others check poorly leaves a small residual, and moves the position far.
    """
    separations_m, sigmas_m = _separations_m(solution)
    spreads_m = np.sqrt(sigmas_m**2 + (solution.covariance[0, 0] + solution.covariance[1, 1]) / 2)
    wrong = ndtr((separations_m - WRONG_M) / spreads_m) + ndtr((-separations_m - WRONG_M) / spreads_m)
    return float(noise_probabilities(solution)[solution.used] @ wrong)


def noise_probabilities(solution: Solution) -> Floats:
    """For each measurement, the probability that its peak is noise."""
    significances = np.array([peak.significance for peak in solution.measurements])
    probabilities: Floats = np.minimum(_NOISE_ODDS * np.exp(-significances), 1)
    return probabilities


def is_evident(peak: Measurement) -> bool:
    """Whether a satellite's own signal shows that it was there. A fainter peak may be noise."""
    return peak.significance >= _EVIDENT


def _separations_m(solution: Solution) -> tuple[Floats, Floats]:
    """How far the position moves horizontally without each range in use, and that move's deviation."""
    # The covariance came from the robust weights. With any others, an unchecked range would seem checked.
    rows = (solution.design, solution.weights, solution.sigmas_m, solution.residuals_m, solution.used)
    return _separations(solution.covariance / solution.variance_factor, *rows)


@compiled
def _separations(
    covariance: Floats, design: Floats, weights: Floats, sigmas_m: Floats, residuals_m: Floats, used: Mask
) -> tuple[Floats, Floats]:
    explained = variances(design, covariance)
    count = 0
    moves_m = np.empty(len(design))
    spreads_m = np.empty(len(design))
    for k in range(len(design)):
        if used[k]:
            east = 0.0
            north = 0.0
            for i in range(len(covariance)):
                east += covariance[0, i] * design[k, i]
                north += covariance[1, i] * design[k, i]
            gain = math.hypot(east, north) * weights[k]
            redundancy = max(1 - explained[k] * weights[k], 1e-12)
            moves_m[count] = gain * abs(residuals_m[k]) / redundancy
            spreads_m[count] = gain * sigmas_m[k] / math.sqrt(redundancy)
            count += 1
    return moves_m[:count], spreads_m[:count]


def hdop(solution: Solution) -> float:
    """Horizontal dilution of precision with all five states free, or with a given height as well."""
    design = np.ascontiguousarray(solution.design[:, :STATES])
    count = solution.used_count
    held = np.zeros(STATES)
    if solution.redundancy > count - STATES:  # a given height was used
        held[UP] = 1.0
    if count < STATES:  # with so few satellites, time is taken from the clock
        held[TIME] = 1.0
    covariance = weighted_fit(design, np.zeros(len(design)), solution.used.astype(float), held)[1]
    return math.sqrt(covariance[0, 0] + covariance[1, 1])


@compiled
def radius_m(covariance_m2: Floats, share: float = 0.68) -> float:
    """The radius of the circle that holds this share of a two-dimensional normal distribution."""
    mean = (covariance_m2[0, 0] + covariance_m2[1, 1]) / 2
    half_gap = math.hypot((covariance_m2[0, 0] - covariance_m2[1, 1]) / 2, covariance_m2[0, 1])
    # Along each direction the radius is Rayleigh distributed. Newton's method climbs from below.
    squared = 0.0
    directions = 24
    for _ in range(12):
        outside = 0.0
        slope = 0.0
        for k in range(directions):
            variance = mean + half_gap * math.cos(math.pi * (k + 0.5) / directions)
            tail = math.exp(-squared / (2 * variance)) / directions
            outside += tail
            slope += tail / (2 * variance)
        squared += (outside - (1 - share)) / slope
    return math.sqrt(squared)
