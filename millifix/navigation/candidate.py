"""A solution that has been judged, and the rules that make it a fix."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from millifix.hints import Prior
from millifix.navigation import integrity
from millifix.navigation.estimate import moved_toward, with_echoes, with_learned_height
from millifix.navigation.grid import Start
from millifix.navigation.solver import STATES, Solution
from millifix.navigation.timing import moved_to, with_exact_time
from millifix.navigation.velocity import Motion

# A conclusive fix has one false-fix probability in 10^10, and no single fault could move it 200 m.
_CONCLUSIVE_LOG_ODDS = 2.5 * integrity.REQUIRED_LOG_ODDS
_CONCLUSIVE_PROTECTION_LEVEL_M = 200.0
_FAINT_ACCURACY_M = 16.0  # under this, least squares was the more accurate on real snapshots made faint
# As the sixth best peak's significance rises through this range, a fix moves from the collective posterior,
# which knows no echoes, to its own peaks. Chosen on a real walk made faint, and a simulated town and forest.
_OWN_PEAK_SIGNIFICANCES = (10.0, 30.0)


@dataclass(frozen=True, kw_only=True, eq=False)
class Candidate:
    """A solution, with what `integrity` says of it.

    It passes through three ranks. A validated one is at the right place and time, a fix is also accurate
    enough to report, and a conclusive fix is so far within every limit that the search can stop.
    """

    solution: Solution  # by least squares, on which the tests were made
    estimate: Solution  # what is reported
    motion: Motion | None
    log_odds: float
    accuracy_m: float
    protection_level_m: float
    wrong_probability: float = 0.0  # that it is over 200 m out, by the posterior or by its doubtful peaks
    is_collective: bool = False  # found by collective detection, and not from each satellite's own peak

    @property
    def is_validated(self) -> bool:
        """Whether it is redundant and unlikely to be false. It may still be too inaccurate to report."""
        is_checked = self.solution.redundancy >= 1 or self.solution.decoded_within_s is not None
        return self.log_odds >= integrity.REQUIRED_LOG_ODDS and is_checked

    @cached_property
    def is_fix(self) -> bool:
        is_accurate = self.accuracy_m <= integrity.WORST_ACCURACY_M
        is_accurate &= self.wrong_probability <= integrity.LARGEST_WRONG_PROBABILITY
        is_protected = self.protection_level_m <= integrity.ALERT_LIMIT_M
        # A decoded message that agrees with its range to the millisecond rules out a false peak or integer.
        all_decoded = self.solution.decoded_count == self.solution.used_count >= STATES
        return self.is_validated and is_accurate and (is_protected or all_decoded)

    @property
    def is_conclusive(self) -> bool:
        """Whether further searching could not change it."""
        return (
            self.is_fix
            and self.log_odds >= _CONCLUSIVE_LOG_ODDS
            and self.protection_level_m < _CONCLUSIVE_PROTECTION_LEVEL_M
        )


def judge(
    solution: Solution,
    motion: Motion | None,
    hypothesis_count: float,
    *,
    has_time: bool,
    learned: Prior | None,
) -> Candidate:
    """Judge a solution by its satellites' own peaks.

    Unless it already `has_time`, its pilots may give it. `learned` is where earlier fixes put the device.
    """
    solution = integrity.widened(solution)
    log_odds = integrity.log_odds(solution, hypothesis_count)
    protection_level_m = integrity.protection_level_m(solution)
    wrong_probability = 0.0
    if protection_level_m > integrity.WRONG_M / 2:
        wrong_probability = integrity.noise_peak_risk(solution)
    if not has_time:
        solution = with_exact_time(solution)
    estimate = solution
    is_accurate = integrity.radius_m(solution.covariance, 0.68) <= integrity.WORST_ACCURACY_M
    if is_accurate and log_odds >= integrity.REQUIRED_LOG_ODDS:  # a refit must not rescue a refusal
        estimate = with_learned_height(with_echoes(solution), learned)
    return Candidate(
        solution=solution,
        estimate=estimate,
        motion=motion,
        log_odds=log_odds,
        accuracy_m=integrity.radius_m(estimate.covariance, 0.68),
        protection_level_m=protection_level_m,
        wrong_probability=wrong_probability,
    )


def judge_collective(
    solution: Solution,
    motion: Motion | None,
    start: Start,
    evidence: integrity.CollectiveEvidence,
    *,
    has_time: bool,
    learned: Prior | None,
) -> Candidate:
    """As `judge`, but by the posterior of collective detection, whose mean is `start`."""
    protection_level_m = integrity.protection_level_m(solution)
    timed = solution if has_time else with_exact_time(solution)
    estimate = with_learned_height(with_echoes(timed), learned)
    is_faint = integrity.radius_m(solution.covariance, 0.68) > _FAINT_ACCURACY_M
    if is_faint and not has_time and evidence.covariance is not None:
        # A faint satellite's own highest peak may be noise, and the posterior weighs every delay.
        timed = with_exact_time(moved_to(solution, start.position_ecef_m, start.time, evidence.covariance))
        significances = sorted((peak.significance for peak in solution.measurements), reverse=True)
        own_share = float(np.interp(significances[: STATES + 1][-1], _OWN_PEAK_SIGNIFICANCES, (0, 1)))
        estimate = moved_toward(timed, estimate, own_share)
    if integrity.radius_m(timed.covariance, 0.68) > integrity.WORST_ACCURACY_M:
        estimate = timed  # a refit must not rescue a refusal
    wrong_probability = evidence.wrong_probability(estimate.position_ecef_m)
    return Candidate(
        solution=timed,
        estimate=estimate,
        motion=motion,
        # The Bayes factor speaks only for a solution that stayed at the posterior's place.
        log_odds=evidence.log_odds + math.log(max(1 - wrong_probability, 1e-300)),
        accuracy_m=integrity.radius_m(estimate.covariance, 0.68),
        protection_level_m=protection_level_m,
        wrong_probability=wrong_probability,
        is_collective=True,
    )
