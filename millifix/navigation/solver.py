"""The five-state solution: position, common bias and coarse time (van Diggelen 2009, chapter 4)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from millifix.constants import L1_HZ, SPEED_OF_LIGHT_M_PER_S
from millifix.geodesy.wgs84 import geodetic_from_ecef
from millifix.hints import Prior
from millifix.measurement import Measurement
from millifix.navigation.geometry import MILLISECOND_M, View, moved_by, view_from, whole_periods
from millifix.navigation.least_squares import robust_fit, variance_factor
from millifix.numerics.arrays import Floats, Integers, Mask
from millifix.numerics.compiling import compiled
from millifix.orbits.sky import Sky
from millifix.orbits.time import GpsTime
from millifix.signals.catalog import L2, L5, SIGNALS, signal_in, signal_of
from millifix.signals.other_carriers import OTHER_CARRIERS
from millifix.signals.signal import Signal

STATES = 5
UP, BIAS, TIME = range(2, STATES)  # after east and north

# Errors that satellites share are states too, held near zero. One scales the ionosphere's model,
# and one a signal stands for its system's time scale, and its group delay in satellites and the radio.
_IONOSPHERE = STATES
_SIGNAL_COLUMNS = {signal: _IONOSPHERE + 1 + i for i, signal in enumerate(SIGNALS + OTHER_CARRIERS)}
_IONOSPHERE_SIGMA = 0.4  # Klobuchar's model removes about half of the delay (IS-GPS-200, 20.3.3.5.2.5)
_SIGNAL_BIAS_SIGMA_M = 4.0  # a judgement
# Another carrier takes another path through a chip. A judgement: two satellites find a far larger bias.
_CARRIER_BIAS_SIGMA_M = 30.0
_PRIOR_WEIGHTS = np.array(
    [0.0] * STATES
    + [_IONOSPHERE_SIGMA**-2]
    + [_SIGNAL_BIAS_SIGMA_M**-2] * len(SIGNALS)
    + [_CARRIER_BIAS_SIGMA_M**-2] * len(OTHER_CARRIERS)
)
_TIMED_WEIGHTS = _PRIOR_WEIGHTS + np.eye(len(_PRIOR_WEIGHTS))[TIME] * 1e-6**-2

# A BOC signal has a second peak one subchip from the true one, and noise can make it the higher.
_SIDE_PEAKS_M = np.array(  # by column
    [np.inf] * (_IONOSPHERE + 1)
    + [
        SPEED_OF_LIGHT_M_PER_S / s.chip_rate_hz / len(s.subchips) if len(s.subchips) > 1 else np.inf
        for s in _SIGNAL_COLUMNS
    ]
)
# L5 and L2 share their systems' columns. Alone, their band's delay is part of the common bias, and beside
# another band acquisition measures it and takes it out.
_COLUMNS = _SIGNAL_COLUMNS | {s: _SIGNAL_COLUMNS[signal_of(s.system)] for s in L5.signals + L2.signals}

# A step this small leaves centimetres of linearisation error.
_SETTLED_M = 150.0
_SETTLED_S = 0.2


@dataclass(frozen=True, kw_only=True, eq=False)
class Solution:
    """A consistent answer. Whether it is the right one is for `integrity` to say."""

    time: GpsTime
    position_ecef_m: Floats
    biases_m: Floats  # by column of the design, zero for position and time
    covariance: Floats
    variance_factor: float  # by which the residuals scaled the covariance
    measurements: tuple[Measurement, ...]
    sky: Sky  # this and the arrays below have a row for each measurement
    design: Floats
    sigmas_m: Floats
    weights: Floats  # the robust fit's, in 1/m²
    residuals_m: Floats
    used: Mask
    view: View
    redundancy: int  # rows in use beyond the five that are needed, a given height among them
    ambiguity_m: float = MILLISECOND_M  # at which each measured range repeats
    decoded_within_s: float | None = None  # how closely the ranges agreed with a decoded time, if any
    decoded_count: int = 0  # of the satellites in use whose messages gave that time

    @property
    def used_count(self) -> int:
        return int(np.count_nonzero(self.used))

    @property
    def in_use(self) -> list[Measurement]:
        return list(compress(self.measurements, self.used.tolist()))


def design_matrix(signals: Sequence[Signal], view: View) -> Floats:
    """How each range changes with each state: a row for each signal, and each row of `view`."""
    return _design(_columns_of(signals), view, 0)


def _columns_of(signals: Sequence[Signal]) -> Integers:
    return np.array([_COLUMNS[signal] for signal in signals], np.int64)


@compiled
def _design(signal_columns: Integers, view: View, spare_rows: int) -> Floats:
    design = np.zeros((len(signal_columns) + spare_rows, len(_PRIOR_WEIGHTS)))
    for k in range(len(signal_columns)):
        for axis in range(BIAS):
            design[k, axis] = -view.direction_enu[k, axis]
        design[k, BIAS] = 1
        design[k, signal_columns[k]] = 1
        design[k, TIME] = view.rate_m_per_s[k]
        design[k, _IONOSPHERE] = view.ionosphere_m[k]
    return design


def multipath_sigma_m(elevations_rad: Floats) -> Floats:
    """Tuned on the residuals of a real walk through a park."""
    sigmas_m: Floats = 1.5 + 20.0 * np.exp(np.maximum(elevations_rad, 0.0) / -math.radians(12))
    return sigmas_m


def model_sigmas_m(sky: Sky, view: View) -> Floats:
    """Range errors other than noise: orbit and clock, ionosphere, and multipath near the horizon."""
    # Judgements: the share of the delay that differs between satellites, with a broadcast model and without.
    ionosphere_share = 0.15 if sky.ionosphere else 0.25
    orbit_and_ionosphere_m = np.hypot(sky.range_error_m, view.ionosphere_m * ionosphere_share)
    sigmas_m: Floats = np.hypot(orbit_and_ionosphere_m, multipath_sigma_m(view.elevation_rad))
    return sigmas_m


@compiled
def _whole_ranges_m(fractions_m: Floats, view: View, ambiguity_m: float) -> Floats:
    highest = int(np.argmax(view.elevation_rad))
    integers = whole_periods(fractions_m / ambiguity_m, view.pseudorange_m / ambiguity_m, highest)
    return fractions_m + integers * ambiguity_m


@compiled
def _linearised(
    pseudoranges_m: Floats,
    noise_m: Floats,
    model_m: Floats,
    signal_columns: Integers,
    carrier_ratios: Floats,
    view: View,
    height: tuple[float, float],
) -> tuple[Floats, Floats, Floats, Floats]:
    """The rows of a fit: design, prefit residuals, deviations, and the errors that side peaks would give.

    `height` is a given height's residual and deviation. It is one more row, unless that is NaN.
    `carrier_ratios` are the view's carrier over each range's, whose square scales the ionosphere's delay.
    """
    count = len(pseudoranges_m)
    design = _design(signal_columns, view, 0 if math.isnan(height[1]) else 1)
    residuals_m = np.empty(len(design))
    sigmas_m = np.empty(len(design))
    side_peaks_m = np.empty(len(design))
    for k in range(count):
        excess_m = (carrier_ratios[k] ** 2 - 1) * view.ionosphere_m[k]
        residuals_m[k] = pseudoranges_m[k] - view.pseudorange_m[k] - excess_m
        sigmas_m[k] = math.hypot(noise_m[k], model_m[k])
        side_peaks_m[k] = _SIDE_PEAKS_M[signal_columns[k]]
    if len(design) > count:
        design[count, UP] = 1
        residuals_m[count] = height[0]
        sigmas_m[count] = height[1]
        side_peaks_m[count] = math.inf
    return design, residuals_m, sigmas_m, side_peaks_m


def solve(
    measurements: Sequence[Measurement],
    sky: Sky,
    position_ecef_m: Floats,
    offset_s: float = 0.0,
    prior: Prior | None = None,
    ambiguity_m: float = MILLISECOND_M,
    *,
    is_timed: bool = False,
) -> Solution | None:
    """Solve from a start at `sky.time + offset_s` that is good to a third of the ambiguity.

    A code phase gives a range only modulo the ambiguity, so the start supplies the whole periods. Gauss and
    Newton's method then refines five states: east, north, up, the bias that all ranges share, and the time.
    The time can be solved because each satellite's range changes at its own rate, of up to 800 m/s.

    `sky` has a row for each measurement. Of the prior only the height is used, and only if it has an
    uncertainty. If it `is_timed`, the start's time is held. Returns None if the measurements do not agree.
    """
    count = len(measurements)
    needed = STATES
    prior_weights = _PRIOR_WEIGHTS
    if is_timed:
        needed = STATES - 1
        prior_weights = _TIMED_WEIGHTS
    # A code phase is timed by the receiver, which sees the code run fast by its Doppler.
    fractions_m = np.array(
        [SPEED_OF_LIGHT_M_PER_S * m.code_phase_s * (1 + m.doppler_hz / L1_HZ) for m in measurements]
    )
    noise_m = np.array([m.range_sigma_m for m in measurements], float)
    signals = [signal_in(m) for m in measurements]
    columns = _columns_of(signals)
    ratios = np.array([sky.carrier_hz / signal.carrier_hz for signal in signals])
    view = view_from(sky, position_ecef_m, offset_s)
    pseudoranges_m = _whole_ranges_m(fractions_m, view, float(ambiguity_m))

    for _ in range(8):
        height = (math.nan, math.nan)
        if prior and prior.height_uncertainty_m is not None:
            height_m = geodetic_from_ecef(position_ecef_m)[2]
            height = (prior.height_m - height_m, max(float(prior.height_uncertainty_m), 0.1))
        design, prefit_residuals_m, sigmas_m, side_peaks_m = _linearised(
            pseudoranges_m, noise_m, model_sigmas_m(sky, view), columns, ratios, view, height
        )
        fit = robust_fit(design, prefit_residuals_m, sigmas_m, prior_weights, needed, side_peaks_m)
        east_m, north_m, up_m, _, late_s = fit.step[:STATES].tolist()
        moved_m = max(abs(east_m), abs(north_m), abs(up_m))
        if not moved_m < MILLISECOND_M:
            return None
        position_ecef_m = moved_by(position_ecef_m, fit.step)
        offset_s = offset_s + late_s
        if moved_m < _SETTLED_M and abs(late_s) < _SETTLED_S:
            break
        view = view_from(sky, position_ecef_m, offset_s)
    else:
        return None
    if not fit.consistent:
        return None
    factor = variance_factor(fit, needed)
    biases_m = fit.step.copy()
    biases_m[:BIAS] = 0
    biases_m[TIME] = 0
    return Solution(
        time=sky.time.plus(offset_s),
        position_ecef_m=position_ecef_m,
        biases_m=biases_m,
        covariance=fit.covariance * factor,
        variance_factor=factor,
        measurements=tuple(measurements),
        sky=sky,
        design=design[:count],
        sigmas_m=sigmas_m[:count],
        weights=fit.weights[:count],
        residuals_m=fit.residuals[:count],
        used=fit.used[:count],
        view=view,
        redundancy=fit.used_count - STATES,
        ambiguity_m=ambiguity_m,
    )


def stepped(solution: Solution, step: Floats, covariance: Floats) -> Solution:
    """The solution moved by a small step in every state, with the residuals that it has there."""
    biases_m = solution.biases_m + step
    biases_m[:BIAS] = 0
    biases_m[TIME] = 0
    return replace(
        solution,
        time=solution.time.plus(float(step[TIME])),
        position_ecef_m=moved_by(solution.position_ecef_m, step),
        biases_m=biases_m,
        covariance=covariance,
        residuals_m=solution.residuals_m - solution.design @ step,
    )


def with_carrier_biases_accepted(solution: Solution) -> Solution:
    """Hold another carrier's bias, if it is unusually large, near what was found and no longer near zero.

    Some chips' biases are hundreds of metres. A robust fit would sooner call the ranges false.
    """
    carriers = slice(len(_PRIOR_WEIGHTS) - len(OTHER_CARRIERS), None)
    biases_m = solution.biases_m[carriers]
    pulls = np.where(np.abs(biases_m) > 2 * _CARRIER_BIAS_SIGMA_M, biases_m / _CARRIER_BIAS_SIGMA_M**2, 0.0)
    step = solution.covariance[:, carriers] @ pulls / solution.variance_factor
    return stepped(solution, step, solution.covariance)
