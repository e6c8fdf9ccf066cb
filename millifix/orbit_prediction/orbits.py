"""Fitting the force model to past positions, and integrating it on."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import BarycentricInterpolator

from millifix.numerics.arrays import Floats
from millifix.orbit_prediction.forces import RADIATION_TERMS, SunMoonEarth, rates
from millifix.orbits.time import DAY_S, GpsTime

# Finite-difference steps for position (m), velocity (m/s) and radiation (nm/s²): small enough to be linear,
# and large enough to outweigh rounding.
_DIFFERENCE_STEPS = np.array([0.1] * 3 + [1e-5] * 3 + [0.1] * RADIATION_TERMS)
# A loose prior on the radiation terms, in nm/s². These and the values below are judgements, whose result
# benchmarks/orbit_prediction.py measures on real orbits.
_RADIATION_SIGMAS = np.array([1e3, 3.0, 10.0, 10.0, 10.0])
_USUAL_RADIATION = [100.0, 0.0, 0.0, 0.0, 0.0]
_STEP_S = 450.0
_ITERATIONS = 4
_START_POINTS = 9
WORST_FIT_M = 6.0  # rms; a satellite that fits worse has manoeuvred


def extend(
    start: GpsTime, past_s: Floats, positions_ecef_m: Floats, ahead_s: Floats, pause: Callable[[], None]
) -> Floats:
    """Return positions at `ahead_s`, by time and satellite, with NaN for those that the model cannot fit.

    Times are seconds from `start`. The past may have NaN where a satellite is missing.
    """
    bodies = SunMoonEarth(start, float(ahead_s[-1]))
    to_earth = bodies.at(past_s)[2]
    # Backward from the latest time, where the state matters most and a gap is least likely.
    last_s = float(past_s[-1])
    integrate = partial(_integrate, bodies, pause, last_s)
    recent = np.einsum("tji,tsj->tsi", to_earth[-_START_POINTS:], positions_ecef_m[-_START_POINTS:])
    usable = np.flatnonzero(np.isfinite(recent).all(axis=(0, 2)))
    ahead = np.full((len(ahead_s), *positions_ecef_m.shape[1:]), np.nan)
    if not len(usable):
        return ahead
    curve = BarycentricInterpolator(past_s[-_START_POINTS:] - last_s, recent[:, usable])
    unknowns = np.column_stack(
        [curve(0.0), curve.derivative(0.0), np.tile(_USUAL_RADIATION, (len(usable), 1))]
    )
    observed = positions_ecef_m[:, usable]
    rotation_partials = _rotation_partials(np.nan_to_num(observed), past_s - last_s)

    for attempt in range(_ITERATIONS):
        if attempt < 2:  # after that the partial derivatives no longer change
            perturbed = unknowns[:, None] + np.vstack(
                [np.zeros(len(_DIFFERENCE_STEPS)), np.diag(_DIFFERENCE_STEPS)]
            )
            paths = integrate(perturbed, past_s[::-1])[::-1]
            modelled = paths[:, :, 0]
            partials = (paths[:, :, 1:] - paths[:, :, :1]).transpose(0, 1, 3, 2)
        else:
            modelled = integrate(unknowns, past_s[::-1])[::-1]
        steps, rotation, rms_m = _adjust(observed - modelled, partials, rotation_partials, unknowns)
        unknowns = unknowns + np.clip(steps, -1e5, 1e5) * _DIFFERENCE_STEPS

    paths = integrate(unknowns, ahead_s)
    paths += _rotation_partials(paths, ahead_s - last_s) @ rotation
    ahead[:, usable[rms_m < WORST_FIT_M]] = paths[:, rms_m < WORST_FIT_M]
    return ahead


def _integrate(
    bodies: SunMoonEarth, pause: Callable[[], None], from_s: float, unknowns: Floats, times_s: Floats
) -> Floats:
    """All satellites at once, with a fixed step, so that perturbed paths share their truncation error."""
    rows = unknowns.reshape(-1, unknowns.shape[-1])
    radiation = np.ascontiguousarray(rows[:, 6:])

    def derivative(seconds: float, states: Floats) -> Floats:
        pause()
        return rates(states.reshape(-1, 6), radiation, *bodies.at(seconds)).ravel()

    steps = {"first_step": _STEP_S, "max_step": _STEP_S, "atol": 1e3}
    solved = solve_ivp(derivative, (from_s, times_s[-1]), rows[:, :6].ravel(), "DOP853", times_s, **steps)
    celestial = solved.y.T.reshape(len(times_s), -1, 6)[..., :3]
    fixed: Floats = celestial @ bodies.at(times_s)[2].transpose(0, 2, 1)
    return fixed.reshape(len(times_s), *unknowns.shape[:-1], 3)


def _rotation_partials(positions_m: Floats, seconds: Floats) -> Floats:
    """How polar motion, its drift and the length of the day move each position, by the microradian."""
    x, y, z = (np.cross(axis, positions_m) * 1e-6 for axis in np.eye(3))
    days = (seconds / DAY_S)[:, None, None]
    return np.stack([x, y, x * days, y * days, z * days], axis=-1)


def _adjust(
    residuals_m: Floats, partials: Floats, rotation_partials: Floats, unknowns: Floats
) -> tuple[Floats, Floats, Floats]:
    """One step of least squares. Return each satellite's step, the Earth's attitude, and each rms."""
    weights = np.concatenate([np.zeros(6), _DIFFERENCE_STEPS[6:] / _RADIATION_SIGMAS])
    solutions = []
    residuals = []
    for k in range(len(unknowns)):
        seen = np.isfinite(residuals_m[:, k, 0])
        design = np.vstack([partials[seen, k].reshape(-1, len(_DIFFERENCE_STEPS)), np.diag(weights)])
        sides = np.column_stack(
            [
                residuals_m[seen, k].ravel(),
                rotation_partials[seen, k].reshape(-1, rotation_partials.shape[-1]),
            ]
        )
        held = np.zeros((len(_DIFFERENCE_STEPS), sides.shape[1]))
        held[:, 0] = -weights * unknowns[k] / _DIFFERENCE_STEPS
        sides = np.vstack([sides, held])
        # Solving for every side at once eliminates the satellite's unknowns from the shared ones.
        solutions.append(np.linalg.lstsq(design, sides)[0])
        residuals.append(sides - design @ solutions[-1])
    rms_m = np.ones(len(unknowns))
    for _ in range(6):  # a satellite that has manoeuvred gets less weight in the Earth's orientation
        stacked = np.vstack([left / max(rms, 0.3) for left, rms in zip(residuals, rms_m, strict=True)])
        rotation = np.linalg.lstsq(stacked[:, 1:], stacked[:, 0])[0]
        rms_m = np.array([math.sqrt(3 * np.mean((left @ [1, *-rotation]) ** 2)) for left in residuals])
    return np.array(solutions) @ [1, *-rotation], rotation, rms_m
