"""Time spent by stage, for metrics and benchmarks. It never steers the work."""

from __future__ import annotations  # or every wrapping would evaluate them

from collections.abc import Callable
from time import perf_counter
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


class Stopwatch:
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
