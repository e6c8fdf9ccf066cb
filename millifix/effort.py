"""Bounding a search's work, and timing its stages.

Work has one unit, `work_s`: a second of one slow core. Each step estimates its own work from its size.
Work is never timed, so the same arguments give the same answer on any computer.
"""

from __future__ import annotations  # or every wrapping would evaluate them

import math
from collections.abc import Callable
from time import perf_counter
from typing import ParamSpec, TypeVar

from millifix.errors import require_within

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def require_effort(effort: float) -> None:
    """`effort` multiplies every allowance. Infinity lifts the limits."""
    require_within("effort", effort, 0, math.inf)


class Allowance:
    """The work that part of a search may still do."""

    def __init__(self, work_s: float) -> None:
        self.left_s = work_s
        self.refusals = 0

    def take(self, work_s: float) -> bool:
        """Spend this much if it is there. Otherwise spend nothing, and count a refusal."""
        if work_s > self.left_s:
            self.refusals += 1
            return False
        self.left_s -= work_s
        return True

    def charge(self, work_s: float) -> None:
        """Spend this much even if it is not there, for work that completes what was already paid for."""
        self.left_s -= work_s


class Stopwatch:
    """Time spent by stage, for metrics and benchmarks. It never steers the work."""

    def __init__(self) -> None:
        self.times_s: dict[str, float] = {}
        self._counted_s = 0.0

    def timed(self, stage: str, function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        """Wrap a function so that its time counts for this stage, less that of stages within it."""

        def run(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
            start_s = perf_counter() - self._counted_s
            result = function(*args, **kwargs)
            own_s = perf_counter() - self._counted_s - start_s
            self.times_s[stage] = self.times_s.get(stage, 0.0) + own_s
            self._counted_s += own_s
            return result

        return run
