"""Whether a solution could be that of another day, since GPS repeats its sky every sidereal day."""

import math
from enum import Enum

import numpy as np

from millifix.geodesy.wgs84 import geodetic_from_ecef
from millifix.navigation.solver import STATES, UP, Solution

# What the five states leave of the change in a range from one repeat to the next. This is its rms for each
# spare range in the broadcast orbits of 2022-12-31 and 2023-01-01. It was more in those of 2021-04-28.
_NEXT_DAY_SIGMA_M = 1_250.0
_HEIGHT_SCALE_M = 300.0  # a judgement: half of all receivers are lower
_TAILS = 4.0  # Student's degrees of freedom for the true day's residuals, which allows for an echo
_MOST_DAYS = 366
# A range that was excluded for missing by this much looks like one of another day. By judgement, one range
# in a hundred does on the right day.
_WRONG_DAY_MISSES_M = (200.0, 20_000.0)
_FAULT_LOG_ODDS = math.log(100)


class DatePrior(Enum):
    """The log of the odds, by judgement, that a solution is of the right day before its ranges are heard."""

    UNKNOWN = 0.0
    DOUBTFUL = math.log(100)  # minutes beyond the clock's bound, as when a clock is 12 or 24 hours out
    STATED = math.log(10_000)


def dated_log_odds(solution: Solution, prior: DatePrior, left_out: int = 0) -> float:
    """As `date_log_odds`, with the hints' say. A stated date is doubted only if ranges speak against it.

    `left_out` counts satellites that are surely there, and that the solution does not hold.
    """
    least_m, most_m = _WRONG_DAY_MISSES_M
    rows = zip(solution.measurements, solution.used.tolist(), solution.residuals_m.tolist(), strict=True)
    # On another day the other systems' ranges would miss by far more.
    misses_m = [abs(miss_m) for peak, is_used, miss_m in rows if peak.satellite[0] == "G" and not is_used]
    faults = left_out + sum(least_m < miss_m < most_m for miss_m in misses_m)
    if prior is DatePrior.STATED and not faults:
        return math.inf
    return date_log_odds(solution) + prior.value - faults * _FAULT_LOG_ODDS


def date_log_odds(solution: Solution, tested_days: tuple[float, float] = (0.0, 0.0)) -> float:
    """The log of the odds that the solution is of its own day, and not of any other within a year.

    At a wrong place the ranges miss by anything up to 300 km, which is what `integrity.log_odds` assumes.
    On a wrong day they miss by only about a kilometre for each day, so one range to spare proves little.
    The hints earn no odds. Only the `tested_days` before and after it, which were solved too, are left out.
    """
    spare = solution.redundancy
    if spare < 1:
        return -math.inf
    sigmas_m = solution.sigmas_m[solution.used]
    chi_square = float(((solution.residuals_m[solution.used] / sigmas_m) ** 2).sum())
    # Both are densities of the residuals, less the factor of a normal distribution that they share.
    log_own = -spare * float(np.log(sigmas_m).mean()) - (_TAILS + spare) / 2 * math.log1p(chi_square / _TAILS)
    log_own += math.lgamma((_TAILS + spare) / 2) - math.lgamma(_TAILS / 2) - spare / 2 * math.log(_TAILS / 2)
    log_next = -spare * math.log(_NEXT_DAY_SIGMA_M)
    if spare == solution.used_count - STATES:  # no height was given, so the solved one is evidence too
        log_own += _log_height_ratio(solution)
        spare += 1
    # Half a day later the satellites have made one orbit, and the same sky is over the opposite longitude.
    days = np.concatenate([np.arange(math.floor(2 * each) + 1, 2 * _MOST_DAYS) / 2 for each in tested_days])
    log_days = math.log(float((days ** -min(spare, 20)).sum()))
    log_subsets = math.log(math.comb(len(solution.measurements), solution.used_count))
    return log_own - log_next - log_days - log_subsets


def _log_height_ratio(solution: Solution) -> float:
    """The density of the solved height for a real receiver, over its highest for the next day's ranges."""
    design = solution.design[: len(solution.used)][solution.used, :STATES]
    dilution = math.sqrt(np.linalg.pinv(design.T @ design)[UP, UP])
    height_m = geodetic_from_ecef(solution.position_ecef_m)[2]
    own = 1 / (math.pi * _HEIGHT_SCALE_M * (1 + (height_m / _HEIGHT_SCALE_M) ** 2))  # Cauchy's
    return math.log(own * math.sqrt(math.tau) * _NEXT_DAY_SIGMA_M * max(dilution, 1.0))
