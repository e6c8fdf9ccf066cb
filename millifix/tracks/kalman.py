"""A Kalman smoother (Rauch, Tung and Striebel 1965) for something that rests, moves steadily and darts.

The states are a position and a velocity, in any number of dimensions. Each step between two fixes has a
*power*: the spectral density of a random acceleration, or zero for rest. `likeliest_powers` chooses them,
and `smoothed` then estimates every state from all the fixes.
"""

import math
from typing import NamedTuple

import numpy as np

from millifix.numerics.arrays import Floats, Mask
from millifix.numerics.compiling import compiled, inner

REST = 0.0
RESTART = -1.0  # in place of a power or a step's length, where nothing is carried across the step
NO_VELOCITY_M2_PER_S2 = 1e12  # the variance of a velocity that was not measured

# A cost is -2 ln of a probability.
_GATE = 18.0  # chi-squared with 2 degrees of freedom: a good fix's innovation exceeds it once in 8,000
# The rest are judgements, made with a real walk and three real drives in view.
_GATED_STEP_S = 30.0  # after a longer step, a large innovation more likely means motion than a bad fix
_STEADY_STEP_S = 60.0  # across a longer step the velocity is forgotten, and the position wanders at random
_CHANGE_COST = 10.0  # of changing the power
_RESTART_COST = 70.0  # about that of three outliers in a row
_STRIDE_M_PER_S = 0.5  # a moving device's velocity at an instant includes a stride or a wingbeat
_TREMOR_M_PER_S = 0.05  # and a resting one's this much
_VELOCITY_TAIL = 4.0  # Student's degrees of freedom, as an echo shifts a moving receiver's Doppler
_UNKNOWN_M2 = 1e8
_UNKNOWN_M2_PER_S2 = 1e4


class Readings(NamedTuple):
    """Each fix is independent readings of position, and then as many of velocity.

    `values[k, i]` lies along the unit vector `axes[k, i]`. Of three readings, only two are tested.
    """

    steps_s: Floats  # since the fix before, or `RESTART` for the first and after a gap
    axes: Floats
    values: Floats
    variances: Floats


class Track(NamedTuple):
    positions_m: Floats
    covariances_m2: Floats
    outliers: Mask  # the fixes whose own positions were ignored
    powers: Floats  # of the step to each fix


def smoothed(readings: Readings, powers: Floats) -> Track:
    """Estimate each position from all the fixes.

    `powers` are those among which each step may choose, in rising order from `REST`.
    """
    chosen = likeliest_powers(readings, powers)
    states, covariances, predicted, spreads, outliers = _forward(readings, chosen)
    size = readings.axes.shape[2]
    # Each state's covariance with the next prediction. Some steps carry no velocity, and a restart nothing.
    links = covariances[:-1].copy()
    links[(chosen[1:] == REST) | (readings.steps_s[1:] > _STEADY_STEP_S), :, size:] = 0.0
    links[:, :, :size] += readings.steps_s[1:, None, None] * links[:, :, size:]
    links[chosen[1:] == RESTART] = 0.0
    gains = np.linalg.solve(spreads[1:], links.transpose(0, 2, 1)).transpose(0, 2, 1)
    _backward(states, covariances, predicted, spreads, np.ascontiguousarray(gains))
    return Track(states[:, :size], covariances[:, :size, :size], outliers, chosen)


@compiled
def likeliest_powers(readings: Readings, powers: Floats) -> Floats:
    """Each step's power, by Viterbi's algorithm with a filter for each power's best path so far.

    A path keeps its power, or takes over the best path's state at a cost. One more path, at the highest
    power, starts afresh when it refuses a fix, or when that costs less than going on.
    """
    count, size, _ = readings.axes.shape
    last = len(powers)
    states = np.zeros((last + 1, size))
    covariances = np.zeros((last + 1, size, size))
    costs = np.zeros(last + 1)
    parents = np.zeros((count, last + 1), np.int64)
    taken = np.full((count, last + 1), RESTART)
    gain = np.empty(size)
    for path in range(last + 1):
        _advance(states[path], covariances[path], readings, 0, RESTART, gain)
    best = 0
    for k in range(1, count):
        least = costs[best]
        for path in range(last + 1):
            parents[k, path] = path
            if path < last and least + _CHANGE_COST < costs[path]:
                parents[k, path] = best
                costs[path] = least + _CHANGE_COST
                _copy(states[best], covariances[best], states[path], covariances[path])
        for path in range(last + 1):
            if readings.steps_s[k] != RESTART:
                taken[k, path] = powers[min(path, last - 1)]
            cost, is_refused = _advance(states[path], covariances[path], readings, k, taken[k, path], gain)
            costs[path] += cost
        if is_refused or least + _RESTART_COST < costs[last]:
            parents[k, last] = best
            taken[k, last] = RESTART
            costs[last] = least + _RESTART_COST
            _advance(states[last], covariances[last], readings, k, RESTART, gain)
        best = _cheapest(costs)
    chosen = np.empty(count)
    for k in range(count - 1, -1, -1):
        chosen[k] = taken[k, best]
        best = parents[k, best]
    return chosen


@inner
def _cheapest(costs: Floats) -> int:
    best = 0
    for path in range(len(costs)):
        if costs[path] < costs[best]:
            best = path
    return best


@compiled
def _forward(readings: Readings, powers: Floats) -> tuple[Floats, Floats, Floats, Floats, Mask]:
    """The filter's states and covariances after each fix, the same before it, and the outliers."""
    count, size, _ = readings.axes.shape
    states = np.zeros((count, size))
    covariances = np.zeros((count, size, size))
    predicted = np.zeros((count, size))
    spreads = np.zeros((count, size, size))
    outliers = np.zeros(count, np.bool_)
    gain = np.empty(size)
    for k in range(count):
        _copy(states[k - 1], covariances[k - 1], states[k], covariances[k])
        _copy(states[k], covariances[k], predicted[k], spreads[k])
        _predict(predicted[k], spreads[k], readings, k, powers[k])
        outliers[k] = _advance(states[k], covariances[k], readings, k, powers[k], gain)[1]
    return states, covariances, predicted, spreads, outliers


@compiled
def _backward(states: Floats, covariances: Floats, predicted: Floats, spreads: Floats, gains: Floats) -> None:
    """Turn filtered states and covariances into smoothed ones, in place."""
    size = states.shape[1]
    for k in range(len(states) - 2, -1, -1):
        for i in range(size):
            for m in range(size):
                states[k, i] += gains[k, i, m] * (states[k + 1, m] - predicted[k + 1, m])
                change = 0.0
                for n in range(size):
                    change += gains[k, i, n] * (covariances[k + 1, n, m] - spreads[k + 1, n, m])
                for j in range(size):
                    covariances[k, i, j] += change * gains[k, j, m]


@inner
def _advance(
    state: Floats, covariance: Floats, readings: Readings, k: int, power: float, gain: Floats
) -> tuple[float, bool]:
    """Step to fix `k` and read it. Returns its cost, and whether its position was refused."""
    size = len(state) // 2
    is_steady = readings.steps_s[k] <= _STEADY_STEP_S
    cost = _stopping_cost(state, covariance) if power == REST and is_steady else 0.0
    _predict(state, covariance, readings, k, power)
    score, log_variances = _innovation(state, covariance, readings, k, 0, 0.0, gain)
    cost += log_variances
    is_refused = score > _GATE and readings.steps_s[k] <= _GATED_STEP_S
    if is_refused:
        cost += _GATE
    else:
        cost += score
        _update(state, covariance, readings, k, 0, 0.0, gain)
    if readings.variances[k, size] < NO_VELOCITY_M2_PER_S2:
        noise = _TREMOR_M_PER_S**2 if power == REST else _STRIDE_M_PER_S**2
        score, log_variances = _innovation(state, covariance, readings, k, size, noise, gain)
        if is_steady:  # one instant's velocity says nothing of a long step
            cost += log_variances + (_VELOCITY_TAIL + 2) * math.log1p(score / _VELOCITY_TAIL)
        noise += (readings.variances[k, size] + noise) * max(score - 2, 0.0) / (_VELOCITY_TAIL + 2)
        _update(state, covariance, readings, k, size, noise, gain)
    return cost, is_refused


@inner
def _stopping_cost(state: Floats, covariance: Floats) -> float:
    """How unlikely it is that the velocity was already within a stride of zero."""
    size = len(state) // 2
    cost = 0.0
    for i in range(size, 2 * size):
        variance = covariance[i, i] + _STRIDE_M_PER_S**2
        cost += state[i] ** 2 / variance + math.log(variance / _STRIDE_M_PER_S**2)
    return cost * min(size, 2) / size  # as only two readings are tested


@inner
def _predict(state: Floats, covariance: Floats, readings: Readings, k: int, power: float) -> None:
    size = len(state) // 2
    step_s = readings.steps_s[k]
    if power == RESTART:
        _forget(state, covariance, 0, _UNKNOWN_M2)
        _forget(state, covariance, size, _UNKNOWN_M2_PER_S2)
        for i in range(size):
            for j in range(size):
                state[j] += readings.axes[k, i, j] * readings.values[k, i]
    elif power == REST:
        _forget(state, covariance, size, 1e-12)
    elif step_s > _STEADY_STEP_S:
        _forget(state, covariance, size, _UNKNOWN_M2_PER_S2)
        for i in range(size):
            covariance[i, i] += power * step_s**3 / 3
    else:
        _coast(state, covariance, step_s, power)


@inner
def _coast(state: Floats, covariance: Floats, step_s: float, power: float) -> None:
    size = len(state) // 2
    for i in range(size):
        state[i] += step_s * state[i + size]
        for j in range(2 * size):
            covariance[i, j] += step_s * covariance[i + size, j]
    for i in range(size):
        for j in range(2 * size):
            covariance[j, i] += step_s * covariance[j, i + size]
    for i in range(size):
        covariance[i, i] += power * step_s**3 / 3
        covariance[i, i + size] += power * step_s**2 / 2
        covariance[i + size, i] += power * step_s**2 / 2
        covariance[i + size, i + size] += power * step_s


@inner
def _forget(state: Floats, covariance: Floats, first: int, variance: float) -> None:
    """Make the position or the velocity, whichever starts at `first`, zero with this variance."""
    for i in range(first, first + len(state) // 2):
        state[i] = 0.0
        for j in range(len(state)):
            covariance[i, j] = 0.0
            covariance[j, i] = 0.0
        covariance[i, i] = variance


@inner
def _innovation(
    state: Floats, covariance: Floats, readings: Readings, k: int, first: int, noise: float, gain: Floats
) -> tuple[float, float]:
    """Of the readings from `first`: the normalised innovation squared, and the log of their variances."""
    score = 0.0
    product = 1.0
    for i in range(first, first + min(len(state) // 2, 2)):
        miss, variance = _compare(state, covariance, readings, k, first, i, gain)
        score += miss**2 / (variance + noise)
        product *= variance + noise
    return score, math.log(product)


@inner
def _update(
    state: Floats, covariance: Floats, readings: Readings, k: int, first: int, noise: float, gain: Floats
) -> None:
    """Apply the readings from `first`, with `noise` added to their variances."""
    for i in range(first, first + len(state) // 2):
        miss, variance = _compare(state, covariance, readings, k, first, i, gain)
        for m in range(len(state)):
            share = gain[m] / (variance + noise)
            state[m] += share * miss
            for n in range(len(state)):
                covariance[m, n] -= share * gain[n]


@inner
def _compare(
    state: Floats, covariance: Floats, readings: Readings, k: int, first: int, i: int, gain: Floats
) -> tuple[float, float]:
    """One reading's innovation and its variance. `gain` is set to its covariance with each state."""
    miss = readings.values[k, i]
    variance = readings.variances[k, i]
    for m in range(len(state)):
        gain[m] = 0.0
        for axis in range(len(state) // 2):
            gain[m] += covariance[m, first + axis] * readings.axes[k, i, axis]
    for axis in range(len(state) // 2):
        miss -= readings.axes[k, i, axis] * state[first + axis]
        variance += readings.axes[k, i, axis] * gain[first + axis]
    return miss, variance


@inner
def _copy(state: Floats, covariance: Floats, to_state: Floats, to_covariance: Floats) -> None:
    for i in range(len(state)):
        to_state[i] = state[i]
        for j in range(len(state)):
            to_covariance[i, j] = covariance[i, j]
