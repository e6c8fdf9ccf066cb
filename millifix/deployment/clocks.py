"""Which of a device's snapshots share a clock, and so can be dated from one fix.

A run is a series of snapshots between which the clock only drifted. A restart or a jump begins a new one.
"""

import math
from bisect import bisect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import pairwise
from typing import NamedTuple, Self

from millifix.deployment.attempt import SearchPlan
from millifix.deployment.habits import is_same_clock
from millifix.deployment.history import PastFix
from millifix.deployment.progress import Entry
from millifix.errors import InputError, require_time
from millifix.orbits.time import DAY_S
from millifix.positioning.regions import WIDENED_SPAN_S, WIDEST_TIME_S
from millifix.recordings.clock_offset import RESTARTED_BEFORE

_RESTARTED_BEFORE_S = RESTARTED_BEFORE.timestamp()


@dataclass(frozen=True)
class Period:
    """When a recording was made, as far as is known, in Unix time."""

    now_s: float
    not_before_s: float | None = None
    not_after_s: float | None = None

    @classmethod
    def of(cls, not_before: datetime | None, not_after: datetime | None, now: datetime | None = None) -> Self:
        if not_before is not None:
            require_time("not_before", not_before)
        if not_after is not None:
            require_time("not_after", not_after)
        if not_before and not_after and not_after <= not_before:
            raise InputError("It must be later than not_before.", field="not_after")
        return cls(
            (now or datetime.now(UTC)).timestamp(),
            not_before.timestamp() if not_before else None,
            not_after.timestamp() if not_after else None,
        )

    @property
    def is_given(self) -> bool:
        return self.not_before_s is not None or self.not_after_s is not None

    def allows(self, time_s: float) -> bool:
        """With a day to spare, since dates are often given loosely or in another zone."""
        first_s = _RESTARTED_BEFORE_S if self.not_before_s is None else self.not_before_s
        last_s = self.now_s if self.not_after_s is None else self.not_after_s
        return first_s - DAY_S <= time_s <= last_s + DAY_S

    def applied_to(self, plan: SearchPlan, stamp: datetime) -> SearchPlan:
        """Widen the search of a lone snapshot to the whole period, if one was given."""
        if not self.is_given:
            return plan
        last_s = self.now_s if self.not_after_s is None else min(self.not_after_s, self.now_s)
        first_s = last_s - 2 * WIDEST_TIME_S if self.not_before_s is None else self.not_before_s
        last_s = min(last_s, first_s + 2 * WIDEST_TIME_S)
        if first_s <= stamp.timestamp() <= last_s and last_s - first_s <= WIDEST_TIME_S:
            reach_s = max(stamp.timestamp() - first_s, last_s - stamp.timestamp())
            return replace(plan, time=stamp, time_uncertainty_s=reach_s)
        middle = datetime.fromtimestamp((first_s + last_s) / 2, UTC)
        return replace(plan, time=middle, time_uncertainty_s=abs(last_s - first_s) / 2)


class WrongClock(NamedTuple):
    """A run whose stamps were found to be wrong."""

    device_id: str | None
    indexes: list[int]  # of its snapshots in the recording
    first_read_at_s: float
    offset_s: float  # the true time less the device's, at its first fix


class ClockRun:
    def __init__(self, indexes: list[int], entries: Sequence[Entry]) -> None:
        self.indexes = indexes
        self.fixes = [fix for index in indexes if (fix := entries[index].progress.fix)]
        self._read_at_s = [fix.read_at_s for fix in self.fixes]

    def nearest_fix(self, read_at_s: float) -> PastFix | None:
        row = bisect(self._read_at_s, read_at_s)
        near = self.fixes[max(row - 1, 0) : row + 1]
        return min(near, key=lambda fix: abs(fix.read_at_s - read_at_s), default=None)


class DeviceClock:
    """One device's snapshots, divided into runs. `indexes` are their places in `entries`."""

    def __init__(self, indexes: list[int], entries: Sequence[Entry], period: Period) -> None:
        self._entries = entries
        self._period = period
        steps_s = [entries[b].read_at_s - entries[a].read_at_s for a, b in pairwise(indexes)]
        is_newest_first = sum(step_s < 0 for step_s in steps_s) > max(len(steps_s) / 2, 1)
        self.indexes = indexes[::-1] if is_newest_first else indexes
        unbroken = _split(self.indexes, self._breaks())
        self.runs = [ClockRun(run, entries) for part in unbroken for run in _split(part, self._jumps(part))]
        self._run_of = {index: run for run in self.runs for index in run.indexes}
        fixed = [index for index in indexes if entries[index].progress.fix]
        # A file that is merely out of order has many runs, and all have the same believable clock.
        believable = [index for index in fixed if period.allows(entries[index].read_at_s)]
        self._believable = ClockRun(sorted(believable, key=lambda index: entries[index].read_at_s), entries)

    def _breaks(self) -> Iterator[int]:
        """Where the stamps step back, leap on, or leave or enter the years that are possible."""
        anytime = Period(self._period.now_s)
        stamps_s = [self._entries[index].read_at_s for index in self.indexes]
        for place, (before_s, after_s) in enumerate(pairwise(stamps_s), 1):
            is_leap = not 0 <= after_s - before_s <= 2 * WIDEST_TIME_S
            if is_leap or (
                anytime.allows(before_s) != anytime.allows(after_s) and after_s - before_s > DAY_S
            ):
                yield place

    def _jumps(self, indexes: list[int]) -> Iterator[int]:
        """Between two fixes whose clocks disagree, put the jump at the step that is least usual."""
        entries = [self._entries[index] for index in indexes]
        fixes = [(place, entry.progress.fix) for place, entry in enumerate(entries) if entry.progress.fix]
        for (first, before), (last, after) in pairwise(fixes):
            jump_s = after.clock_error_s - before.clock_error_s
            if not is_same_clock(jump_s, after.time_s - before.time_s):
                steps_s = {
                    k: entries[k].read_at_s - entries[k - 1].read_at_s for k in range(first + 1, last + 1)
                }
                # A clock that was put forward shows a long step, and one that was put back a short one.
                yield (max if jump_s < 0 else min)(steps_s, key=steps_s.__getitem__)

    def run_of(self, index: int) -> ClockRun:
        return self._run_of[index]

    def reference(self, index: int) -> PastFix | None:
        """The fix whose clock dates this snapshot, if there is one."""
        read_at_s = self._entries[index].read_at_s
        if fix := self._run_of[index].nearest_fix(read_at_s):
            return fix
        return self._believable.nearest_fix(read_at_s) if self._period.allows(read_at_s) else None

    def true_time_s(self, index: int) -> float:
        """As well as it is known: the stamp itself if nothing dates it."""
        entry = self._entries[index]
        fix = entry.progress.fix or self.reference(index)
        return entry.read_at_s + (fix.clock_error_s if fix else 0.0)

    def unfixed_series(self) -> Iterator[tuple[list[int], tuple[float, float] | None]]:
        """Each unbroken series of failures in one run, and the times between which it must lie."""
        fixes = [
            (place, fix) for place, i in enumerate(self.indexes) if (fix := self._entries[i].progress.fix)
        ]
        places = [place for place, _ in fixes]
        place = 0
        for run in self.runs:
            failed = [self._entries[index].progress.fix is None for index in run.indexes]
            edges = [k for k in range(1, len(failed)) if failed[k] != failed[k - 1]]
            for series in _split(run.indexes, iter(edges)):
                if self._entries[series[0]].progress.fix is None:
                    row = bisect(places, place)
                    before = fixes[row - 1][1] if row else None
                    yield series, self._window_s(before, fixes[row][1] if row < len(fixes) else None)
                place += len(series)

    def _window_s(self, before: PastFix | None, after: PastFix | None) -> tuple[float, float] | None:
        period = self._period
        if before and after and after.time_s < before.time_s:  # the file is out of order
            before = after = None
        firsts_s = [
            time_s for time_s in (period.not_before_s, before and before.time_s) if time_s is not None
        ]
        lasts_s = [time_s for time_s in (period.not_after_s, after and after.time_s) if time_s is not None]
        if not (firsts_s or lasts_s):
            return None
        last_s = min([*lasts_s, period.now_s])
        first_s = max(firsts_s, default=last_s - 2 * WIDEST_TIME_S)
        if not lasts_s:
            last_s = min(last_s, first_s + 2 * WIDEST_TIME_S)
        return (first_s, last_s) if first_s < last_s else None

    def corrections(self) -> Iterator[WrongClock]:
        """Runs that follow one another with the same error are given as one."""
        wrong = [run for run in self.runs if run.fixes and abs(run.fixes[0].clock_error_s) > WIDENED_SPAN_S]
        merged: list[WrongClock] = []
        previous: PastFix | None = None
        for run in wrong:
            fix = run.fixes[0]
            if previous and is_same_clock(
                fix.clock_error_s - previous.clock_error_s, fix.time_s - previous.time_s
            ):
                merged[-1].indexes.extend(run.indexes)
            else:
                first = self._entries[run.indexes[0]]
                merged.append(WrongClock(first.device_id, [*run.indexes], first.read_at_s, fix.clock_error_s))
            previous = run.fixes[-1]
        return iter(merged)


def device_clocks(entries: Sequence[Entry], period: Period) -> list[DeviceClock]:
    """`entries` are in the order of the recording."""
    indexes: dict[str | None, list[int]] = {}
    for index, entry in enumerate(entries):
        indexes.setdefault(entry.device_id, []).append(index)
    return [DeviceClock(own, entries, period) for own in indexes.values()]


def time_slices(window_s: tuple[float, float]) -> list[tuple[float, float]]:
    """The middle and the half-width of each part of a window that one search can cover."""
    first_s, last_s = window_s
    count = math.ceil((last_s - first_s) / (2 * WIDEST_TIME_S))
    half_s = (last_s - first_s) / count / 2
    return [(first_s + (2 * k + 1) * half_s, half_s) for k in range(count)]


def _split(indexes: list[int], places: Iterator[int]) -> list[list[int]]:
    return [indexes[start:end] for start, end in pairwise([0, *places, len(indexes)])]
