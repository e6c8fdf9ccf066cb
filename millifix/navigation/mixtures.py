"""Refitting a linear model whose rows' errors are mixtures of normal distributions.

The exact posterior has one term for every way to assign the rows to the mixture's components, far too many
to add up. Expectation propagation (Minka 2001) keeps a normal posterior, and visits one row at a time:

1. Take the row out. What the other rows then predict for it is its *cavity*.
2. Compare the measurement with the cavity under each component, which is exact for one row.
3. Put the row back with whatever weight and value give the mean and variance of step 2.

So each row ends with a weight and a correction, as in reweighted least squares, but a row is judged by the
others alone, and a doubtful row counts in part.
"""

import math
from typing import NamedTuple

import numpy as np

from millifix.numerics.arrays import Floats
from millifix.numerics.compiling import compiled, inner

# With these, real towns' positions were as accurate as by Gibbs sampling. Undamped updates could diverge.
_MOST_SWEEPS = 24
_SETTLED = 0.02  # of each row's deviation in the posterior: a sweep that moves it less than this is the last
_DAMPING = 0.7
# A range so far out that no component explains it is given this density and size, and moves nothing.
_LEAST_DENSITY = 1e-10
_UNEXPLAINED_M = 1e3


class Mixture(NamedTuple):
    """Each row's error is its noise plus one component.

    Two unknowns are common to all rows, and are inferred with the states: the level of the noise, and the
    condition, which sets each component's probability.
    """

    means_m: Floats  # by component
    spreads_m: Floats  # by component: its standard deviation
    shares: Floats  # the components' probabilities, by row, condition and component
    noise_m2: Floats  # the noise's variance, by row and level
    odds: Floats  # the prior probabilities, by condition and level


@compiled
def refit(
    design: Floats, residuals_m: Floats, weights: Floats, covariance: Floats, mixture: Mixture
) -> tuple[Floats, Floats]:
    """Start from a weighted least-squares fit, and update its `weights` and `covariance` in place.

    Whatever else that fit knew, such as a height or a time, stays in force. Returns the step from the fit
    to the posterior's mean, and the components' posterior probabilities by row.
    """
    count, size = design.shape
    step = np.zeros(size)
    gain = np.empty(size)
    pulls = weights * residuals_m  # each row's weight times its corrected value
    odds = mixture.odds.copy()
    evidence = np.ones((count, odds.shape[0], odds.shape[1]))
    posteriors = np.zeros((count, len(mixture.means_m)))
    for _ in range(_MOST_SWEEPS):
        largest_move = 0.0
        for k in range(count):
            mean, variance = _project(design[k], step, covariance, gain)
            checked_share = 1 - variance * weights[k]
            if not checked_share > 1e-6:  # nothing else predicts this row
                continue
            cavity_variance = variance / checked_share
            cavity_mean = (mean - variance * pulls[k]) / checked_share
            miss_m = residuals_m[k] - cavity_mean
            slope, curvature, error_m2 = _compare(
                mixture, k, miss_m, cavity_variance, odds, evidence[k], posteriors[k]
            )
            # A row that two components explain equally asks for a negative weight, and the fit could then
            # run away. It gets at least the weight that its expected error deserves.
            weight = max(-curvature / (1 + cavity_variance * curvature), 1 / error_m2)
            pull = weight * cavity_mean + slope * (1 + cavity_variance * weight)
            weight_change = _DAMPING * (weight - weights[k])
            pull_change = _DAMPING * (pull - pulls[k])
            weights[k] += weight_change
            pulls[k] += pull_change
            # Sherman and Morrison's formula for a change of rank one.
            divisor = 1 + weight_change * variance
            move = (pull_change - weight_change * mean) / divisor
            largest_move = max(largest_move, abs(move) * math.sqrt(variance), abs(divisor - 1))
            for i in range(size):
                step[i] += gain[i] * move
                shrinkage = gain[i] * weight_change / divisor
                for j in range(size):
                    covariance[i, j] -= shrinkage * gain[j]
        if largest_move < _SETTLED:
            break
    return step, posteriors


@inner
def _project(row: Floats, step: Floats, covariance: Floats, gain: Floats) -> tuple[float, float]:
    """The posterior's mean and variance along a row. `gain` is set to its covariance with each state."""
    mean = 0.0
    variance = 0.0
    for i in range(len(row)):
        total = 0.0
        for j in range(len(row)):
            total += covariance[i, j] * row[j]
        gain[i] = total
        mean += row[i] * step[i]
        variance += row[i] * total
    return mean, variance


@inner
def _compare(
    mixture: Mixture,
    k: int,
    miss_m: float,
    cavity_m2: float,
    odds: Floats,
    evidence: Floats,
    posterior: Floats,
) -> tuple[float, float, float]:
    """Row `k`'s log likelihood's two derivatives by its cavity's mean, and its error's expected variance.

    This also replaces the row's `evidence` in the `odds` of each condition and level, and sets the row's
    `posterior` probability of each component.
    """
    conditions, levels = odds.shape
    for condition in range(conditions):
        for level in range(levels):
            odds[condition, level] /= evidence[condition, level]
            evidence[condition, level] = _LEAST_DENSITY
    slope = 0.0
    curvature = 0.0
    error_m2 = _LEAST_DENSITY * _UNEXPLAINED_M**2
    for component in range(len(posterior)):
        posterior[component] = 0.0
        error_m = miss_m - mixture.means_m[component]
        for level in range(levels):
            own_m2 = mixture.noise_m2[k, level] + mixture.spreads_m[component] ** 2
            precision = 1 / (cavity_m2 + own_m2)
            density = math.exp(-precision * error_m**2 / 2) * math.sqrt(precision)
            probability = 0.0
            for condition in range(conditions):
                likelihood = mixture.shares[k, condition, component] * density
                evidence[condition, level] += likelihood
                probability += odds[condition, level] * likelihood
            posterior[component] += probability
            error_m2 += probability * own_m2
            slope += probability * precision * error_m
            curvature += probability * ((precision * error_m) ** 2 - precision)
    total = _weigh(odds, evidence)
    for component in range(len(posterior)):
        posterior[component] /= total
    return slope / total, curvature / total - (slope / total) ** 2, error_m2 / total


@inner
def _weigh(odds: Floats, evidence: Floats) -> float:
    """Multiply the odds by the evidence and normalise them. Returns their sum before that."""
    total = 0.0
    for condition in range(odds.shape[0]):
        for level in range(odds.shape[1]):
            odds[condition, level] *= evidence[condition, level]
            total += odds[condition, level]
    for condition in range(odds.shape[0]):
        for level in range(odds.shape[1]):
            odds[condition, level] /= total
    return total
