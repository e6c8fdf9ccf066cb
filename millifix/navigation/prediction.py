"""Where every satellite in view must be: by a solution, or by a close guess and a few satellites."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from millifix.constants import L1_HZ, L1_WAVELENGTH_M, SPEED_OF_LIGHT_M_PER_S
from millifix.measurement import Measurement
from millifix.navigation.geometry import MILLISECOND_M, View, highest_first, view_from
from millifix.navigation.least_squares import FAULT_SIGMAS, variances, weighted_fit
from millifix.navigation.solver import BIAS, STATES, TIME, Solution, design_matrix, model_sigmas_m
from millifix.navigation.velocity import Motion, doppler_design
from millifix.numerics.arrays import Floats, Integers
from millifix.numerics.compiling import compiled
from millifix.orbits.sky import Sky
from millifix.signals.catalog import usual_signal
from millifix.signals.signal import Signal

_MASK_RAD = math.radians(3)  # a judgement: a lower satellite is seldom received
_ALIAS_HZ = 10.0  # added to a Doppler's deviation, as a misread symbol shifts it; a judgement


class Prediction(NamedTuple):
    satellite: str
    delay_s: float  # the code phase, give or take whole milliseconds that all satellites share
    delay_sigma_s: float
    doppler_hz: float
    doppler_sigma_hz: float
    elevation_rad: float
    ionosphere_m: float = 0.0  # in that delay

    def code_phase_s(self, epoch_ms: int, period_s: float) -> float:
        """The code phase if `epoch_ms` is the shared number of milliseconds."""
        return (self.delay_s + epoch_ms * 1e-3) % period_s / (1 + self.doppler_hz / L1_HZ)

    def epoch_ms(self, code_phase_s: float, period_s: float) -> int:
        """The shared milliseconds, modulo the period, that a measured code phase shows."""
        return round((code_phase_s - self.delay_s) * 1e3) % round(period_s * 1e3)


class ExpectedState(NamedTuple):
    """A receiver at its sky's time, as expected before any measurement. Only its clock bias is unknown."""

    position_ecef_m: Floats
    position_sigma_m: float
    time_sigma_s: float
    speed_sigma_m_per_s: float
    frequency_offset_hz: float
    frequency_sigma_hz: float


def predict(solution: Solution, motion: Motion, sky: Sky) -> list[Prediction]:
    """Predict the healthy satellites of `sky` that are above the mask, highest first.

    Each deviation is the solution's covariance seen along that satellite's line of sight, with the errors
    of its orbit and the atmosphere. A guided search makes its window a few deviations wide.
    """
    view = view_from(sky, solution.position_ecef_m, solution.time.seconds_since(sky.time))
    design = design_matrix(_first_signals(sky.satellites), view)
    sigmas_m = np.sqrt(variances(design, solution.covariance) + model_sigmas_m(sky, view) ** 2)
    ranges_m = view.pseudorange_m + design @ solution.biases_m
    return _predictions(sky, _in_view(sky, view), view, ranges_m, sigmas_m, *motion.predict(view))


def predict_from_anchors(
    expected: ExpectedState, anchors: Sequence[Measurement], sky: Sky, view: View, mirror_hz: float | None
) -> list[Prediction]:
    """As `predict`, from an expected state that the anchors sharpen. Empty if they contradict it.

    `view` is from the expected place. One anchor is enough, for it gives the bias. If the sky's time is
    right to the millisecond, then so are the delays, and the long codes' epoch is zero.
    """
    in_view = _in_view(sky, view)
    row_of = {sky.satellites[row]: row for row in in_view}
    anchors = [anchor for anchor in anchors if anchor.satellite in row_of]
    if not anchors:
        return []
    rows = np.array([row_of[anchor.satellite] for anchor in anchors])
    table = np.array([(a.code_phase_s, a.range_sigma_m, a.doppler_hz, a.doppler_sigma_hz) for a in anchors])
    design = np.ascontiguousarray(design_matrix(_first_signals(sky.satellites), view)[:, :STATES])
    # A code starts on the second, so it arrives its flight later, less the time into that second.
    ranges_m = view.pseudorange_m - sky.time.fraction_s * SPEED_OF_LIGHT_M_PER_S
    sigmas_m, ranges_agree = _anchor_ranges(
        expected, table, rows, design, model_sigmas_m(sky, view), ranges_m
    )
    dopplers_hz, sigmas_hz, dopplers_agree = _anchored_dopplers_hz(
        expected, table, rows, view, math.inf if mirror_hz is None else float(mirror_hz)
    )
    if not (ranges_agree and dopplers_agree):
        return []
    return _predictions(sky, in_view, view, ranges_m, sigmas_m, dopplers_hz, sigmas_hz)


@compiled
def _anchor_ranges(
    expected: ExpectedState,
    anchors: Floats,
    rows: Integers,
    design: Floats,
    model_m: Floats,
    ranges_m: Floats,
) -> tuple[Floats, bool]:
    """Correct `ranges_m` by the anchors. Returns their deviations, and whether the anchors agree."""
    misses_m = np.empty(len(rows))
    sigmas_m = np.empty(len(rows))
    for k, row in enumerate(rows):
        miss_m = anchors[k, 0] * SPEED_OF_LIGHT_M_PER_S - ranges_m[row]
        bias_m = misses_m[0] if k else 0.0
        misses_m[k] = miss_m - MILLISECOND_M * np.rint((miss_m - bias_m) / MILLISECOND_M)
        sigmas_m[k] = math.hypot(anchors[k, 1], model_m[row])
    prior_weights = np.full(STATES, expected.position_sigma_m**-2)
    prior_weights[BIAS] = 0.0
    prior_weights[TIME] = expected.time_sigma_s**-2
    spreads_m, agree = _update(design, rows, misses_m, sigmas_m, prior_weights, ranges_m)
    for row in range(len(design)):
        spreads_m[row] = math.hypot(spreads_m[row], model_m[row])
    return spreads_m, agree


@compiled
def _anchored_dopplers_hz(
    expected: ExpectedState, anchors: Floats, rows: Integers, view: View, mirror_hz: float
) -> tuple[Floats, Floats, bool]:
    """`mirror_hz` is infinite if there is none."""
    dopplers_hz = expected.frequency_offset_hz - view.rate_m_per_s / L1_WAVELENGTH_M
    doubt_hz = math.hypot(expected.speed_sigma_m_per_s / L1_WAVELENGTH_M, expected.frequency_sigma_hz)
    misses_hz = np.empty(len(rows))
    sigmas_hz = np.empty(len(rows))
    for k, row in enumerate(rows):
        measured_hz = anchors[k, 2]
        sigmas_hz[k] = math.hypot(anchors[k, 3], _ALIAS_HZ)
        if not math.isinf(mirror_hz):
            side_hz = dopplers_hz[row] - mirror_hz
            size_hz = abs(measured_hz - mirror_hz)
            measured_hz = mirror_hz + math.copysign(size_hz, side_hz)
            if abs(side_hz) < 2 * doubt_hz:  # so near the mirror, the expected offset cannot tell the side
                sigmas_hz[k] += size_hz
        misses_hz[k] = measured_hz - dopplers_hz[row]
    prior_weights = np.full(4, expected.speed_sigma_m_per_s**-2)
    prior_weights[3] = expected.frequency_sigma_hz**-2
    spreads_hz, agree = _update(doppler_design(view), rows, misses_hz, sigmas_hz, prior_weights, dopplers_hz)
    return dopplers_hz, spreads_hz, agree


@compiled
def _update(
    design: Floats, rows: Integers, misses: Floats, sigmas: Floats, prior_weights: Floats, predicted: Floats
) -> tuple[Floats, bool]:
    """Correct all of `predicted` once `rows` are measured.

    Returns its deviations, and whether the measurements bear out the prior.
    """
    own = np.empty((len(rows), len(prior_weights)))
    weights = np.empty(len(rows))
    for k, row in enumerate(rows):
        weights[k] = sigmas[k] ** -2
        for i in range(len(prior_weights)):
            own[k, i] = design[row, i]
    step, covariance, residuals = weighted_fit(own, misses, weights, prior_weights)
    spreads = variances(design, covariance)
    agree = True
    for k in range(len(rows)):
        agree &= residuals[k] ** 2 * weights[k] < FAULT_SIGMAS**2
    for i in range(len(step)):
        agree &= step[i] ** 2 * prior_weights[i] < FAULT_SIGMAS**2
    for row in range(len(predicted)):
        spreads[row] = math.sqrt(spreads[row])
        for i in range(len(step)):
            predicted[row] += design[row, i] * step[i]
    return spreads, agree


@lru_cache(maxsize=16)
def _first_signals(satellites: tuple[str, ...]) -> tuple[Signal, ...]:
    return tuple(map(usual_signal, satellites))


def _in_view(sky: Sky, view: View) -> list[int]:
    healthy = sky.healthy.tolist()
    return [row for row in highest_first(view.elevation_rad, _MASK_RAD).tolist() if healthy[row]]


def _predictions(
    sky: Sky,
    rows: list[int],
    view: View,
    ranges_m: Floats,
    sigmas_m: Floats,
    dopplers_hz: Floats,
    sigmas_hz: Floats,
) -> list[Prediction]:
    columns = (ranges_m, sigmas_m, dopplers_hz, sigmas_hz, view.elevation_rad, view.ionosphere_m)
    table = np.array(columns).take(rows, axis=1)
    table[:2] /= SPEED_OF_LIGHT_M_PER_S
    return list(
        map(Prediction._make, zip([sky.satellites[row] for row in rows], *table.tolist(), strict=True))
    )
