"""A solution that has been judged, and the rules that make it a fix."""

from dataclasses import dataclass
from functools import cached_property

from millifix.navigation import integrity
from millifix.navigation.solver import STATES, Solution
from millifix.navigation.velocity import Motion

# A conclusive fix has one false-fix probability in 10^10, and no single fault could move it 200 m.
_CONCLUSIVE_LOG_ODDS = 2.5 * integrity.REQUIRED_LOG_ODDS
_CONCLUSIVE_PROTECTION_LEVEL_M = 200.0


@dataclass(frozen=True, kw_only=True, eq=False)
class Candidate:
    """A solution, with what `integrity` says of it.

    It passes through three ranks. A validated one is at the right place and time, a fix is also accurate
    enough to report, and a conclusive fix is so far within every limit that the search can stop.
    """

    solution: Solution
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
