"""Exact time from the pilots' secondary codes, the message or a fine clock, which removes one unknown.

The five-state time is good to some milliseconds. The long codes give it modulo their periods, and
the changes of sign in their pilots choose among the few instants that remain.
"""

import math
import statistics
from bisect import insort
from collections.abc import Mapping
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from millifix.constants import SPEED_OF_LIGHT_M_PER_S
from millifix.geodesy.wgs84 import enu_axes, geodetic_from_ecef
from millifix.navigation.least_squares import FAULT_SIGMAS, variances
from millifix.navigation.solver import BIAS, TIME, UP, Solution, stepped
from millifix.numerics.arrays import Floats
from millifix.orbits.time import GpsTime
from millifix.signals.catalog import signal_in

EXACT_TIME_S = 1e-4  # a fix that knew its time this well had it from the signal, and not from its ranges

# These four are judgements.
_REACH_SIGMAS = 5.0  # of the five-state time, within which milliseconds are tried
_WIDEST_REACH_MS = 200  # a poorer time leaves too many instants to choose among
_LARGEST_LLR = 3.0  # the most that one sign can count, as a Doppler alias gives a confident wrong one
_MARGIN = math.log(1e3)  # the odds by which the best millisecond must beat the next
_RADIO_DELAY_S = 1e-6  # filters and cables, which no measurement reveals


class _Pilot(NamedTuple):
    start_ms: int  # system time at which the measured period left, if the millisecond guess is right
    period_ms: int
    holds: bytes  # for each chip of the secondary code, whether it is as the one before
    llrs: tuple[float, ...]

    def cost(self, shift_ms: int) -> float:
        """Minus the log of the likelihood that the period left this much later."""
        start_ms, period_ms, holds, llrs = self
        cost = 0.0
        for k, llr in enumerate(llrs, (start_ms + shift_ms) // period_ms):
            against = -llr if holds[k % len(holds)] else llr
            if against > 0:
                cost += min(against, _LARGEST_LLR)
        return cost


def with_exact_time(solution: Solution) -> Solution:
    """Return the solution with its time fixed, or unchanged if the pilots leave a doubt.

    The common bias gives the time within a millisecond, so only a whole number of milliseconds is unknown.
    Each one near the solved time is scored by how well the pilots' measured changes of sign match their
    secondary codes at that instant. The best is taken if it is far likelier than the next.
    """
    sigma_s = math.sqrt(solution.covariance[TIME, TIME])
    reach_ms = math.ceil(_REACH_SIGMAS * sigma_s * 1e3)
    nearest_s = _to_nearest_millisecond_s(solution)
    pilots = _pilots(solution, nearest_s)
    if not pilots or reach_ms > _WIDEST_REACH_MS:
        return solution

    shifts_ms = set(range(-reach_ms - 20, reach_ms + 21))
    for period_ms, phase_ms in {(pilot.period_ms, pilot.start_ms % pilot.period_ms) for pilot in pilots}:
        first_ms = -reach_ms - 20 + (reach_ms + 20 - phase_ms) % period_ms
        shifts_ms.intersection_update(range(first_ms, reach_ms + 21, period_ms))
    ranked: list[tuple[float, int]] = []
    for shift_ms in sorted(shifts_ms, key=abs):
        # Half the usual weight, as the five-state time has heavier tails than its covariance says.
        cost = ((nearest_s + shift_ms * 1e-3) / sigma_s) ** 2 / 4
        for pilot in pilots:
            if ranked and cost > ranked[0][0] + _MARGIN:  # it has lost, and can only get worse
                break
            cost += pilot.cost(shift_ms)
        insort(ranked, (cost, shift_ms))
    if len(ranked) < 2 or ranked[1][0] - ranked[0][0] < _MARGIN or abs(ranked[0][1]) > reach_ms:
        return solution
    return _held(solution, nearest_s + ranked[0][1] * 1e-3)


def with_decoded_time(solution: Solution, sent_at: Mapping[str, GpsTime]) -> Solution | None:
    """Return the solution with the time that satellites told, or None if the ranges contradict it.

    `sent_at` is when each sent what arrived at the first sample. The message owes nothing to the
    ranges, so it adds one redundant measurement.
    """
    nearest_s = _to_nearest_millisecond_s(solution)
    flights_s = solution.view.pseudorange_m / SPEED_OF_LIGHT_M_PER_S
    shifts_ms = [
        round((sent_at[peak.satellite].seconds_since(solution.time) + flight_s - nearest_s) * 1e3)
        for peak, flight_s, used in zip(solution.measurements, flights_s.tolist(), solution.used, strict=True)
        if used and peak.satellite in sent_at
    ]
    if not shifts_ms:
        return solution
    shift_ms = statistics.mode(shifts_ms)
    correction_s = nearest_s + shift_ms * 1e-3
    sigma_s = math.sqrt(solution.covariance[TIME, TIME] / solution.variance_factor)
    if abs(correction_s) > FAULT_SIGMAS * sigma_s:
        return None
    held = _held(solution, correction_s)
    return replace(held, decoded_within_s=FAULT_SIGMAS * sigma_s, decoded_count=shifts_ms.count(shift_ms))


def with_known_time(solution: Solution, time: GpsTime) -> Solution | None:
    """Return the solution held to a fine clock, or None if some range then disagrees."""
    correction_s = _to_nearest_millisecond_s(solution)
    correction_s += round((time.seconds_since(solution.time) - correction_s) * 1e3) * 1e-3
    held = _held(solution, correction_s)
    residual_variance = held.sigmas_m**2 - variances(held.design, held.covariance / held.variance_factor)
    is_faulty = held.residuals_m**2 > FAULT_SIGMAS**2 * np.maximum(residual_variance, 1e-6)
    return None if (is_faulty & held.used).any() else held


def with_chip_time(solution: Solution, clock: GpsTime) -> Solution:
    """Return the solution with the time that a chip's whole pseudoranges give, or unchanged if in doubt.

    `clock` should be what the chip's clock read. The pseudoranges' common bias is that clock's error, so
    together they give the time. A caller may have given another clock, so the ranges must agree with it.
    """
    flights_s = solution.view.pseudorange_m / SPEED_OF_LIGHT_M_PER_S
    ahead_s = clock.seconds_since(solution.time)
    corrections_s = [
        math.remainder(ahead_s - (peak.code_phase_s - flight_s), 1.0)
        for peak, flight_s, used in zip(solution.measurements, flights_s.tolist(), solution.used, strict=True)
        if used and peak.ambiguity_ms >= 1000
    ]
    if not corrections_s:
        return solution
    correction_s = statistics.median_low(corrections_s)
    reach_s = FAULT_SIGMAS * math.sqrt(solution.covariance[TIME, TIME])
    if not abs(correction_s) <= reach_s <= _WIDEST_REACH_MS / 1e3:
        return solution
    return _held(solution, correction_s)


def moved_to(solution: Solution, position_ecef_m: Floats, time: GpsTime, covariance: Floats) -> Solution:
    """Return the solution at another estimate of east, north, up and time, which has this covariance.

    The biases follow, as they would in a fit with those four held.
    """
    states = [0, 1, UP, TIME]
    latitude_rad, longitude_rad, _ = geodetic_from_ecef(solution.position_ecef_m)
    moved_enu_m = enu_axes(latitude_rad, longitude_rad) @ (position_ecef_m - solution.position_ecef_m)
    own = solution.covariance[np.ix_(states, states)]
    gain = np.linalg.solve(own, solution.covariance[states]).T
    step = gain @ np.append(moved_enu_m, time.seconds_since(solution.time))
    return stepped(solution, step, solution.covariance + gain @ (covariance - own) @ gain.T)


def _to_nearest_millisecond_s(solution: Solution) -> float:
    """The common bias is the time since the last whole millisecond, with its sign turned."""
    bias_s = solution.biases_m[BIAS] / SPEED_OF_LIGHT_M_PER_S
    return math.remainder(-bias_s - solution.time.fraction_s, 1e-3)


def _pilots(solution: Solution, nearest_s: float) -> list[_Pilot]:
    pilots = []
    time = solution.time
    rows = zip(solution.measurements, solution.view.pseudorange_m.tolist(), strict=True)
    for peak, pseudorange_m in compress(rows, solution.used.tolist()):
        if peak.secondary_code_llr:
            signal = signal_in(peak)
            left_s = time.fraction_s + nearest_s + peak.code_phase_s - pseudorange_m / SPEED_OF_LIGHT_M_PER_S
            start_ms = (time.whole_s - signal.time_lag_s) * 1000 + round(left_s * 1e3)
            period_ms = round(signal.period_s * 1e3)
            pilots.append(_Pilot(start_ms, period_ms, peak.secondary_code_holds, peak.secondary_code_llr))
    return pilots


def _held(solution: Solution, correction_s: float) -> Solution:
    """Condition the states on a known time: one step of a Kalman filter."""
    gain = solution.covariance[TIME] / solution.covariance[TIME, TIME]
    step = gain * correction_s
    covariance = solution.covariance - gain[:, None] * solution.covariance[TIME]
    covariance[TIME, TIME] = _RADIO_DELAY_S**2
    return stepped(solution, step, covariance)
