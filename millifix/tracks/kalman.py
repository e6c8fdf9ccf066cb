"""A constant-velocity Kalman filter and its backward pass (Rauch, Tung and Striebel 1965).

States are Earth-fixed position and velocity, so poles and the date line are nothing special. Each
fix is six independent readings: `values[k, i]` along `axes[k, i]`, with variance `variances[k, i]`.
The first three are of position and the others of velocity; in each three, the last is upward.
"""

import math

import numpy as np

from millifix.navigation.least_squares import cholesky, substitute
from millifix.numerics.arrays import Floats, Mask
from millifix.numerics.compiling import compiled

_GATE = 18.0  # chi-squared with 2 degrees of freedom: a good fix's innovation exceeds it once in 8,000
# The next three are judgements.
_GATED_STEP_S = 30.0  # after a longer step, a large innovation more likely means motion than a bad fix
_MOST_OUTLIERS_IN_A_ROW = 3  # more mean that the filter has diverged
_VERTICAL_SHARE = 0.1  # of the horizontal acceleration's power
_UNKNOWN_M2 = 1e8
_UNKNOWN_M2_PER_S2 = 1e4


@compiled
def _predict(state: Floats, covariance: Floats, step_s: float, power: float, up: Floats) -> None:
    for i in range(3):
        state[i] += step_s * state[i + 3]
        for j in range(6):
            covariance[i, j] += step_s * covariance[i + 3, j]
    for i in range(3):
        for j in range(6):
            covariance[j, i] += step_s * covariance[j, i + 3]
    for i in range(3):
        for j in range(3):
            identity = 1.0 if i == j else 0.0
            noise = power * step_s * (identity - (1 - _VERTICAL_SHARE) * up[i] * up[j])
            covariance[i, j] += noise * step_s**2 / 3
            covariance[i, j + 3] += noise * step_s / 2
            covariance[i + 3, j] += noise * step_s / 2
            covariance[i + 3, j + 3] += noise


@compiled
def _update(
    state: Floats, covariance: Floats, first: int, axis: Floats, value: float, variance: float, apply: bool
) -> tuple[float, float]:
    """Measure the three states from `first`. Return the normalised innovation squared and log variance."""
    gain = np.zeros(6)
    for i in range(3):
        value -= axis[i] * state[first + i]
        for j in range(6):
            gain[j] += covariance[j, first + i] * axis[i]
    for i in range(3):
        variance += axis[i] * gain[first + i]
    for i in range(6 if apply else 0):
        state[i] += gain[i] * value / variance
        for j in range(6):
            covariance[i, j] -= gain[i] * gain[j] / variance
    return value**2 / variance, math.log(variance)


@compiled
def _start(state: Floats, covariance: Floats, axes: Floats, values: Floats) -> None:
    """Put the state at a fix, and know nothing of it."""
    state[:] = 0.0
    covariance[:] = 0.0
    for i in range(3):
        covariance[i, i] = _UNKNOWN_M2
        covariance[i + 3, i + 3] = _UNKNOWN_M2_PER_S2
        for j in range(3):
            state[j] += axes[i, j] * values[i]


@compiled
def forward(
    steps_s: Floats, axes: Floats, values: Floats, variances: Floats, powers: Floats
) -> tuple[Floats, Floats, Floats, Mask, Mask]:
    """Return states, covariances, each fix's cost, the outliers, and where the filter started afresh.

    `powers` is the acceleration's spectral density before each fix. A cost is -2 log likelihood.
    """
    count = len(steps_s)
    states = np.empty((count, 6))
    covariances = np.empty((count, 6, 6))
    costs = np.zeros(count)
    outliers = np.zeros(count, np.bool_)
    starts = np.zeros(count, np.bool_)
    state = np.zeros(6)
    covariance = np.zeros((6, 6))
    refusals = 0
    k = 0
    starts[0] = True
    while k < count:
        if starts[k]:
            _start(state, covariance, axes[k], values[k])
        else:
            _predict(state, covariance, steps_s[k], powers[k], axes[k, 2])
        for first in (0, 3):
            if math.isinf(variances[k, first]):
                continue
            nis = 0.0  # the normalised innovation squared
            log_variance = 0.0
            for i in range(first, first + 2):
                score, log = _update(
                    state, covariance, first, axes[k, i], values[k, i], variances[k, i], False
                )
                nis += score
                log_variance += log
            refused = nis > _GATE and steps_s[k] <= _GATED_STEP_S and not starts[k]
            if not starts[k]:
                costs[k] += log_variance + (_GATE if refused else nis)
            if first == 0:
                outliers[k] = refused
            for i in range(first, first if refused else first + 3):
                _update(state, covariance, first, axes[k, i], values[k, i], variances[k, i], True)
        for i in range(6):
            states[k, i] = state[i]
            for j in range(6):
                covariances[k, i, j] = covariance[i, j]
        refusals = refusals + 1 if outliers[k] else 0
        k += 1
        if refusals > _MOST_OUTLIERS_IN_A_ROW:
            k -= refusals
            starts[k] = True
    return states, covariances, costs, outliers, starts


@compiled
def backward(
    states: Floats, covariances: Floats, starts: Mask, steps_s: Floats, axes: Floats, powers: Floats
) -> None:
    """Turn filtered states and covariances into smoothed ones, in place."""
    gain = np.empty((6, 6))
    for k in range(len(states) - 2, -1, -1):
        predicted = states[k].copy()
        spread = covariances[k].copy()
        _predict(predicted, spread, steps_s[k + 1], powers[k + 1], axes[k + 1, 2])
        change = covariances[k + 1] - spread
        if starts[k + 1] or not cholesky(spread):
            continue
        for i in range(6):
            for j in range(6):
                gain[i, j] = covariances[k, i, j] + (
                    steps_s[k + 1] * covariances[k, i, j + 3] if j < 3 else 0.0
                )
            substitute(spread, gain[i])
        for i in range(6):
            for m in range(6):
                states[k, i] += gain[i, m] * (states[k + 1, m] - predicted[m])
                for j in range(6):
                    for n in range(6):
                        covariances[k, i, j] += gain[i, m] * change[m, n] * gain[j, n]
