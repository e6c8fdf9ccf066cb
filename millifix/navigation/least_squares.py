"""Small weighted least squares, with RAIM's fault detection and exclusion."""

import math
from typing import NamedTuple

import numpy as np

from millifix.numerics.arrays import Floats, Mask
from millifix.numerics.compiling import compiled

FAULT_SIGMAS = 4.2  # a sound row exceeds this once in 40,000
# The rest are judgements, made with the residuals of real recordings in view.
_SIDE_PEAK_SIGMAS = 2.5  # enough to exclude a row whose error is also the size of its side peak
_WIDEST_SCALE = 3.0  # how much noisier than their model all rows together are allowed to be
_MODEL_ROWS = 8  # the error model is trusted as much as this many residuals
_TAIL = 5.0  # degrees of freedom of the Student distribution that residuals are taken to follow
_RIVAL_CHI_SQUARE = 6.0  # two rows whose test statistics are this close explain a fault equally (odds of 20)


class Fit(NamedTuple):
    step: Floats
    covariance: Floats
    residuals: Floats
    weights: Floats  # as the fit ended, so zero for a row that is not used
    used: Mask
    used_count: int
    chi_square: float  # of the rows in use, under their robust weights
    consistent: bool  # false if a fault was detected but could not be excluded


@compiled
def cholesky(normal: Floats) -> bool:
    """Replace the lower triangle by its Cholesky factor. False if the matrix is singular."""
    for j in range(len(normal)):
        scale = normal[j, j]
        for i in range(j, len(normal)):
            total = normal[i, j]
            for k in range(j):
                total -= normal[i, k] * normal[j, k]
            if i > j:
                normal[i, j] = total / normal[j, j]
            elif total > 1e-13 * scale:
                normal[j, j] = math.sqrt(total)
            else:
                return False
    return True


@compiled
def substitute(factor: Floats, vector: Floats) -> None:
    """Replace `vector` by the solution of the normal equations that `cholesky` factored."""
    size = len(vector)
    for i in range(size):
        for k in range(i):
            vector[i] -= factor[i, k] * vector[k]
        vector[i] /= factor[i, i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            vector[i] -= factor[k, i] * vector[k]
        vector[i] /= factor[i, i]


@compiled
def add_row(normal: Floats, vector: Floats, row: Floats, prefit_residual: float, weight: float) -> None:
    for i in range(len(vector)):
        if row[i] == 0:  # as most are, in the signals' columns
            continue
        vector[i] += weight * row[i] * prefit_residual
        for j in range(i + 1):
            normal[i, j] += weight * row[i] * row[j]


@compiled
def variances(design: Floats, covariance: Floats) -> Floats:
    """The variance that the states' uncertainty gives each row."""
    out = np.zeros(len(design))
    for k in range(len(design)):
        for i in range(len(covariance)):
            if design[k, i] == 0:
                continue
            for j in range(len(covariance)):
                out[k] += design[k, i] * covariance[i, j] * design[k, j]
    return out


@compiled
def weighted_fit(
    design: Floats, prefit_residuals: Floats, weights: Floats, prior_weights: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the states, their covariance and the residuals, all NaN if the rows do not fix the states.

    `prior_weights` hold each state to zero.
    """
    step, factor, residuals = _factored_fit(design, prefit_residuals, weights, prior_weights)
    return step, _inverse(factor), residuals


@compiled
def _factored_fit(
    design: Floats, prefit_residuals: Floats, weights: Floats, prior_weights: Floats
) -> tuple[Floats, Floats, Floats]:
    """As `weighted_fit`, with the normal equations' factor in place of the covariance, which costs most."""
    size = design.shape[1]
    normal = np.zeros((size, size))
    step = np.zeros(size)
    for k in range(len(design)):
        add_row(normal, step, design[k], prefit_residuals[k], weights[k])
    for i in range(size):
        normal[i, i] += prior_weights[i]
    if not cholesky(normal):
        normal[:] = np.nan
    substitute(normal, step)
    residuals = prefit_residuals.copy()
    for i in range(size):
        for k in range(len(design)):
            residuals[k] -= design[k, i] * step[i]
    return step, normal, residuals


@compiled
def _inverse(factor: Floats) -> Floats:
    covariance = np.zeros(factor.shape)
    for i in range(len(factor)):
        covariance[i, i] = 1.0
        substitute(factor, covariance[i])
    return covariance


def robust_fit(
    design: Floats,
    prefit_residuals: Floats,
    sigmas: Floats,
    prior_weights: Floats,
    needed: int,
    side_peak_biases: Floats | None = None,
) -> Fit:
    """Fit, excluding faulty rows for as long as more than `needed` remain to check each other.

    This is receiver autonomous integrity monitoring (RAIM). The row whose residual is largest against its
    own deviation is tested, and is dropped if it fails. The rows that pass are then reweighted as if their
    errors had Student's distribution, so that a moderate error pulls less than it would in least squares.

    `side_peak_biases` is by row the error that a BOC side peak would give, or infinity. A residual of
    about that size is excluded at a lower threshold.
    """
    side_peak_biases = np.full(len(design), np.inf) if side_peak_biases is None else side_peak_biases
    return Fit(*_robust_fit(design, prefit_residuals, sigmas, prior_weights, needed, side_peak_biases))


@compiled
def _robust_fit(
    design: Floats,
    prefit_residuals: Floats,
    sigmas: Floats,
    prior_weights: Floats,
    needed: int,
    side_peak_biases: Floats,
) -> tuple[Floats, Floats, Floats, Floats, Mask, int, float, bool]:
    count = len(design)
    used = np.ones(count, np.bool_)
    weights = 1 / sigmas**2
    kept = count
    scale = 1.0
    while True:
        step, covariance, residuals = weighted_fit(design, prefit_residuals, weights, prior_weights)
        if math.isnan(step[0]):
            return step, covariance, residuals, weights, used, kept, math.inf, False
        scores, worst, side_peak = _test_rows(design, covariance, residuals, sigmas, used, side_peak_biases)
        # Scale the threshold by the scatter of the other rows, so that a fault cannot raise its own.
        others_chi_square = _MODEL_ROWS + _chi_square(residuals, weights) - worst
        others = others_chi_square / (_MODEL_ROWS + max(kept - needed - 1, 0))
        scale = min(math.sqrt(max(others, 1.0)), _WIDEST_SCALE)
        limit = (FAULT_SIGMAS * scale) ** 2
        if worst > limit:
            # Where another row explains the fault about as well, neither can be trusted.
            kept -= _exclude(scores, max(limit, worst - _RIVAL_CHI_SQUARE * scale**2), used, weights)
            if kept <= needed:
                return step, covariance, residuals, weights, used, kept, math.inf, False
        elif side_peak >= 0 and kept - needed >= 3:
            used[side_peak] = False
            weights[side_peak] = 0.0
            kept -= 1
        else:
            break

    # Iteratively reweighted least squares, which lessens the pull of multipath.
    if kept - needed >= 3:
        for _ in range(3):
            for k in range(count):
                if used[k]:
                    relative = residuals[k] / (scale * sigmas[k])
                    weights[k] = (_TAIL + 1) / (_TAIL + relative**2) / sigmas[k] ** 2
            step, factor, residuals = _factored_fit(design, prefit_residuals, weights, prior_weights)
        covariance = _inverse(factor)
    return step, covariance, residuals, weights, used, kept, _chi_square(residuals, weights), True


@compiled
def _test_rows(
    design: Floats,
    covariance: Floats,
    residuals: Floats,
    sigmas: Floats,
    used: Mask,
    side_peak_biases: Floats,
) -> tuple[Floats, float, int]:
    """Baarda's test: each residual against its own deviation, not the measurement's.

    Returns each row's squared score, the worst of them, and the row most like a side peak or else -1.
    """
    explained = variances(design, covariance)
    scores = np.zeros(len(design))
    worst = 0.0
    side_peak = -1
    side_peak_score = _SIDE_PEAK_SIGMAS**2
    for k in range(len(design)):
        residual_variance = sigmas[k] ** 2 - explained[k]
        if used[k] and residual_variance > 1e-9 * sigmas[k] ** 2:
            scores[k] = residuals[k] ** 2 / residual_variance
            worst = max(worst, scores[k])
            error = abs(residuals[k]) * sigmas[k] ** 2 / residual_variance
            if scores[k] > side_peak_score and error > side_peak_biases[k] / 2:
                side_peak = k
                side_peak_score = scores[k]
    return scores, worst, side_peak


@compiled
def _exclude(scores: Floats, cutoff: float, used: Mask, weights: Floats) -> int:
    """Drop the rows whose scores pass the cutoff, and return how many they were."""
    count = 0
    for k in range(len(scores)):
        if scores[k] > cutoff:
            used[k] = False
            weights[k] = 0.0
            count += 1
    return count


@compiled
def _chi_square(residuals: Floats, weights: Floats) -> float:
    total = 0.0
    for k in range(len(residuals)):
        total += weights[k] * residuals[k] ** 2
    return total


def variance_factor(fit: Fit, needed: int) -> float:
    """What to multiply the covariance by.

    The residuals say how far the error model is out. Errors with Student's tails also carry less
    information than normal ones of the same scale.
    """
    redundancy = max(fit.used_count - needed, 0)
    return (_MODEL_ROWS + fit.chi_square) / (_MODEL_ROWS + redundancy) * (_TAIL + 3) / (_TAIL + 1)
