"""Following a device from one snapshot to the next, when only its past is known."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from millifix.deployment.attempt import RETRYABLE, AttemptResult, SearchPlan
from millifix.deployment.changes import FEWEST_FIXES
from millifix.deployment.habits import Habits, learn_habits
from millifix.deployment.history import DeviceReading, FixHistory, PastFix, ProvenFormat, distance_m
from millifix.deployment.model import Area, DeviceModel
from millifix.hints import Hints
from millifix.outcome import NoFix
from millifix.positioning.regions import has_no_date
from millifix.positioning.search import Scope

MOST_FIXES = 64  # which take 8 kB
_RECENT_FIXES = 32  # are all kept. Older ones are thinned, so that the history reaches far back
_FIXES_BETWEEN_FITS = 8  # a fit costs a quarter as much as a good fix
# A full search of an empty snapshot costs about 25 cheap ones, so this keeps the mean near 200 ms.
_FAILURES_BETWEEN_FULL_SEARCHES = 16
_OTHER_AREAS = (Area.WIDE, Area.HAUNT)

Search = Callable[[SearchPlan], AttemptResult]


@dataclass(frozen=True, kw_only=True)
class DeviceState:
    """The service stores this as JSON, so any new field needs a default."""

    fixes: str = field(repr=False)  # a `FixHistory`, in the order in which they were solved
    reading: DeviceReading  # the latest, with or without a fix
    habits: Habits = field(default_factory=Habits)
    unfitted: int = 0  # fixes since `habits` were learned
    failures: int = 0  # since the last fix
    format: ProvenFormat | None = None

    @classmethod
    def of(cls, fixes: Sequence[PastFix], format: ProvenFormat | None = None) -> Self:
        old = fixes[:-_RECENT_FIXES]
        step = len(old) // (MOST_FIXES - _RECENT_FIXES + 1) + 1
        history = FixHistory.of([*old[::step], *fixes[-_RECENT_FIXES:]])
        last = fixes[-1]
        reading = DeviceReading(last.read_at_s, last.temperature_c, last.exposure_c2_s)
        habits = learn_habits(history.in_order())
        return cls(fixes=history.to_text(), reading=reading, habits=habits, format=format)

    @cached_property
    def history(self) -> FixHistory:
        return FixHistory.from_text(self.fixes)

    @property
    def last_fix(self) -> PastFix:
        return self.history[-1]

    def plan(
        self, scope: Scope, hints: Hints, temperature_c: float | None, area: Area = Area.LIKELY
    ) -> SearchPlan:
        """The clock is taken to be that of the last fix, so a guess cannot stick after a reset."""
        history = self.history
        reading = self.reading.followed_by(hints.captured_at.timestamp(), temperature_c)
        guess = DeviceModel(history.in_order(), self.habits).guess(reading, self.last_fix, area)
        return SearchPlan(scope=scope, guess=guess, format=self.format)

    def without(self, times_s: Collection[float]) -> "DeviceState | None":
        """Forget the fixes at these true times, and all that was learned from them."""
        history = self.history
        fixes = [history[row] for row in range(len(history))]
        kept = [fix for fix in fixes if all(abs(fix.time_s - time_s) > 1e-3 for time_s in times_s)]
        if len(kept) == len(fixes):
            return self
        return replace(DeviceState.of(kept, self.format), reading=self.reading) if kept else None


def after(
    state: DeviceState | None, hints: Hints, temperature_c: float | None, result: AttemptResult
) -> DeviceState | None:
    """The device's state once this snapshot has been searched."""
    if state is None:
        return DeviceState.of([result.fix], result.format) if result.fix else None
    if result.read_at_s is None or (result.fix is None and not _may_retry(result)):
        return state
    reading = state.reading.followed_by(hints.captured_at.timestamp(), temperature_c)
    if result.fix is None:
        return replace(state, reading=reading, failures=state.failures + 1)
    latest = FixHistory.of([result.fix._replace(exposure_c2_s=reading.exposure_c2_s)])
    history = _thinned(FixHistory(np.vstack([state.history.table, latest.table])))
    habits = state.habits
    unfitted = state.unfitted + 1
    if len(history) <= FEWEST_FIXES or unfitted >= _FIXES_BETWEEN_FITS:
        habits = learn_habits(history.in_order())
        unfitted = 0
    return DeviceState(
        fixes=history.to_text(),
        reading=reading,
        habits=habits,
        unfitted=unfitted,
        format=result.format or state.format,
    )


def _thinned(history: FixHistory) -> FixHistory:
    """Drop the old fix that leaves the smallest gap for its age."""
    if len(history) <= MOST_FIXES:
        return history
    times_s = history.column("time_s")
    old_s = times_s[:-_RECENT_FIXES]
    gaps_s = np.abs(old_s[2:] - old_s[:-2]) / (np.abs(times_s[-1] - old_s[1:-1]) + 1e-3)
    return FixHistory(np.delete(history.table, 1 + gaps_s.argmin(), axis=0))


def first_plan(state: DeviceState | None, hints: Hints, temperature_c: float | None) -> SearchPlan:
    """A recording's first pass, which finds the strong snapshots. `policy` then plans the rest."""
    plan = state.plan(Scope.STRONG, hints, temperature_c) if state else SearchPlan(scope=Scope.STRONG)
    # A wide search over time is dear, and the policy needs only one for all that share a clock.
    return replace(plan, time=hints.captured_at) if has_no_date(hints) else plan


def search_live(
    search: Search, state: DeviceState | None, hints: Hints, temperature_c: float | None
) -> AttemptResult:
    """Search a snapshot that will get no second pass, as widely as its device's past makes worthwhile.

    A device with a history is sought where its habits put it, and anywhere on Earth if its signal is
    strong. If nothing at all is heard, the snapshot is most likely empty. After two such failures in a
    row another area is searched too, and now and then the whole Earth, in case the device was moved.
    """
    if state is None:
        return search(SearchPlan())
    is_new = hints.captured_at.timestamp() > state.reading.read_at_s
    is_due = (state.failures + 1) % _FAILURES_BETWEEN_FULL_SEARCHES == 0
    plan = state.plan(Scope.CHEAP, hints, temperature_c)
    if is_due or not is_new or _is_contradicted(plan, hints) or len(state.history) < FEWEST_FIXES:
        return search(replace(plan, scope=Scope.FULL))
    result = search(plan)
    if not (_may_retry(result) and result.has_scopes):
        return result
    if isinstance(result.outcome, NoFix) and result.outcome.satellites:
        return search(replace(plan, scope=Scope.FULL))
    if state.failures >= 2:
        other = state.plan(Scope.GUESS, hints, temperature_c, _OTHER_AREAS[state.failures % 2])
        if other.guess and (elsewhere := search(other)).fix:
            return elsewhere
    return result


def _is_contradicted(plan: SearchPlan, hints: Hints) -> bool:
    """Whether the request's own prior says that the device is not where it was guessed to be."""
    guessed = plan.guess.prior if plan.guess else None
    if guessed is None or hints.prior is None:
        return False
    return distance_m(guessed, hints.prior) > guessed.uncertainty_m + hints.prior.uncertainty_m


def _may_retry(result: AttemptResult) -> bool:
    return isinstance(result.outcome, NoFix) and result.outcome.reason in RETRYABLE
