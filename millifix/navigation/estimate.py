"""The position that is reported: the posterior's mean, allowing for echoes.

The tests of integrity need errors that a normal distribution bounds, so they are made on the least-squares
fit. A solution that passes them is then refitted here, with every range, under the errors that ranges
really have. Snapshots and chips' measurements both end this way.
"""

import math
from dataclasses import replace

import numpy as np

from millifix.geodesy.wgs84 import enu_axes, geodetic_from_ecef
from millifix.hints import Prior
from millifix.navigation import echoes
from millifix.navigation.integrity import WRONG_M, noise_probabilities
from millifix.navigation.mixtures import Mixture, refit
from millifix.navigation.solver import BIAS, UP, Solution, stepped, with_carrier_biases_accepted
from millifix.numerics.arrays import Floats

# A chip's noise, as a share of the bound that it is given. The first suits a surveyor's receiver, and the
# last an old phone. The odds are a judgement, made with seven real receivers' errors in view.
CHIP_NOISE_SCALES = np.array([0.12, 0.2, 0.33, 0.55, 0.9, 1.5])
CHIP_NOISE_ODDS = np.array([0.1, 0.2, 0.3, 0.2, 0.15, 0.05])
# The ionosphere's slope moves a position and leaves no residual. This share of its least delay, along each
# axis, made `accuracy_m` hold for a surveyor's receiver in the open.
_IONOSPHERE_SLOPE = 0.2
# Of least squares' accuracy. A judgement: where most ranges fit badly, a few may agree by chance.
_LEAST_CHIP_SHARE = 0.25
_MOST_DOUBT = 0.5  # a judgement: a peak that was kept is at least as likely to be real as not
# Judgements: how often a device has left the height that was learned for it, and by about how much.
_CLIMBED_SHARE = 0.05
_CLIMB_M = 100.0


def with_echoes(solution: Solution, model: echoes.EchoModel = echoes.FITTED) -> Solution:
    """Refit a solution, allowing that weak and low satellites' ranges may be too long.

    A range that the least-squares fit excluded comes back, and counts as far as an echo could explain it.
    If the refit leads as far as a wrong fix, the tests no longer speak for it, and the solution stands.
    """
    peaks = solution.measurements
    shares = echoes.echo_shares(
        model, np.array([m.cn0_db_hz for m in peaks], float), solution.view.elevation_rad
    )
    doubts = np.minimum(noise_probabilities(solution), _MOST_DOUBT)[:, None]
    shares *= 1 - doubts[:, None]
    shares[:, :, echoes.TWO_SIDED] += doubts  # a peak of noise lies anywhere in a window of about that width
    is_chip = peaks[0].sigma_is_bound
    if is_chip:
        solution = with_carrier_biases_accepted(solution)
    noise_m2 = chip_noise_m2(solution) if is_chip else solution.sigmas_m[:, None] ** 2
    odds = np.outer(echoes.SEVERITY_ODDS, CHIP_NOISE_ODDS if is_chip else 1.0)
    mixture = Mixture(echoes.MEANS_M, echoes.SPREADS_M, shares, noise_m2, odds)

    weights = solution.weights.copy()
    covariance = solution.covariance / solution.variance_factor
    step, posteriors = refit(solution.design, solution.residuals_m, weights, covariance, mixture)
    if not math.hypot(*step[:UP]) < WRONG_M:
        return solution
    least_m2 = _horizontal_m2(solution.covariance)  # echoes can only add to a noise that is known
    if is_chip:
        least_m2 *= _LEAST_CHIP_SHARE**2
        covariance[range(BIAS), range(BIAS)] += (_IONOSPHERE_SLOPE * solution.view.ionosphere_m.min()) ** 2
    factor = max(echoes.correlation_factor(model, posteriors), least_m2 / _horizontal_m2(covariance))
    is_direct = posteriors[:, : echoes.FIRST_ECHO].sum(axis=1) > 0.5
    refitted = stepped(solution, step, covariance * factor)
    return replace(refitted, weights=weights, variance_factor=factor, used=solution.used | is_direct)


def chip_noise_m2(solution: Solution) -> Floats:
    """The variance of each range's noise, by range and then by each of `CHIP_NOISE_SCALES`."""
    orbit_errors_m = solution.sky.range_error_m[:, None]  # which a quiet receiver does not lessen
    variances_m2: Floats = np.outer(solution.sigmas_m, CHIP_NOISE_SCALES) ** 2 + orbit_errors_m**2
    return variances_m2


def with_learned_height(solution: Solution, learned: Prior | None) -> Solution:
    """Sharpen east and north by the height that earlier fixes gave, as far as the ranges bear it out.

    The height itself stays the solution's own. The next height is learned from it, and would otherwise
    only confirm the last.
    """
    if learned is None or learned.height_uncertainty_m is None:
        return solution
    miss_m = learned.height_m - geodetic_from_ecef(solution.position_ecef_m)[2]
    variance_m2 = solution.covariance[UP, UP] + learned.height_uncertainty_m**2
    stayed = (
        (1 - _CLIMBED_SHARE) * math.exp(-(miss_m**2) / variance_m2 / 2) / math.sqrt(math.tau * variance_m2)
    )
    climbed = _CLIMBED_SHARE / (2 * _CLIMB_M)
    share = stayed / (stayed + climbed)
    # The mean and variance of a Kalman update that is made with that probability.
    slope = share * miss_m / variance_m2
    curvature = share * ((1 - share) * (miss_m / variance_m2) ** 2 - 1 / variance_m2)
    gain = np.zeros(len(solution.covariance))
    gain[:UP] = solution.covariance[UP, :UP]
    return stepped(solution, gain * slope, solution.covariance + curvature * np.outer(gain, gain))


def moved_toward(solution: Solution, other: Solution, share: float) -> Solution:
    """Mix a share of another estimate's east and north into a solution."""
    latitude_rad, longitude_rad, _ = geodetic_from_ecef(solution.position_ecef_m)
    apart_m = enu_axes(latitude_rad, longitude_rad)[:UP] @ (other.position_ecef_m - solution.position_ecef_m)
    step = np.zeros(len(solution.covariance))
    step[:UP] = share * apart_m
    covariance = solution.covariance.copy()
    covariance[:UP, :UP] += share * (other.covariance[:UP, :UP] - covariance[:UP, :UP])
    # The two have much of their error in common, so half of a mixture's usual term is counted.
    covariance[:UP, :UP] += share * (1 - share) * np.outer(apart_m, apart_m) / 2
    return stepped(solution, step, covariance)


def _horizontal_m2(covariance: Floats) -> float:
    return float(covariance[0, 0] + covariance[1, 1])
