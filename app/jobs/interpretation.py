"""What an answer means, given the orbits that it was found with."""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Self

from app.ephemerides.freshness import GREATEST_REACH_S, Window
from app.fixes.satellites import PackedOutcome
from app.fixes.schemas import IMPOSSIBLE_TIME, FixOutcome, Reason, RoughPlace, Status
from app.fixes.waiting import Want
from app.jobs.assembly import Task
from millifix import Fix, Hints, NoFix
from millifix.deployment.attempt import AttemptResult, DecodedTime
from millifix.outcome import Reason as Why
from millifix.positioning.more_orbits import FIRST_ORBITS
from millifix.positioning.regions import has_no_date
from millifix.recordings.clock_offset import restart_advice
from workers.messages import Answer, Failure

FURTHEST_AHEAD = timedelta(days=1)  # of its arrival: more than any time zone, or drift of our own clock

_ORBITS_MAY_EXPLAIN = (
    Why.TOO_FEW_SATELLITES,
    Why.EFFORT_EXHAUSTED,
    Why.INCONSISTENT,
    Why.AMBIGUOUS,
    Why.POOR_GEOMETRY,
)


@dataclass(frozen=True)
class Interpretation:
    solution: FixOutcome
    wants: list[Want] = field(default_factory=list)  # the orbits that would be worth another attempt
    failure: Reason | None = None  # how the attempt ended, if the snapshot now waits instead
    decoded_at: datetime | None = None  # the time that the samples told, with which to solve them again


@dataclass(frozen=True)
class Solved:
    task: Task
    interpretation: Interpretation
    result: AttemptResult | None = None  # None if the search itself failed

    @classmethod
    def of(cls, task: Task, answer: AttemptResult | Failure) -> Self:
        result = None if isinstance(answer, Failure) else answer
        interpretation = _interpret(task, answer if isinstance(answer, Failure) else answer.outcome)
        interpretation.solution.rough_position = _rough_position(task, interpretation.solution)
        return cls(task, interpretation, result)


def _rough_position(task: Task, solution: FixOutcome) -> RoughPlace | None:
    """With no fix, the more accurate of what a few satellites gave and what the networks give."""
    own = solution.rough_position
    place = task.network_place
    if place is None or solution.status is Status.FIXED or (own and own.accuracy_m <= place.accuracy_m):
        return own
    return RoughPlace.model_validate(place)


def _interpret(task: Task, answer: Answer) -> Interpretation:
    solution = PackedOutcome.of_search(answer) if isinstance(answer, Fix | NoFix) else FixOutcome.of(answer)
    if isinstance(answer, DecodedTime):
        return Interpretation(solution, decoded_at=answer.captured_at)
    if task.job.untimed:  # it brought its own orbits
        return Interpretation(solution)
    if isinstance(answer, Fix):
        solution.orbits_predicted = task.orbits_predicted
        nearest = min(task.searches, key=lambda hints: abs(hints.captured_at - answer.time))
        is_near = abs((nearest.captured_at - answer.time).total_seconds()) < GREATEST_REACH_S
        return Interpretation(solution, _better_orbits(task, [nearest]) if is_near else [])
    if not isinstance(answer, NoFix) or (task.has_false_stamp and answer.reason is Why.NO_EPHEMERIS):
        return Interpretation(solution)
    return _interpret_failure(task, answer, solution)


def _interpret_failure(task: Task, answer: NoFix, solution: FixOutcome) -> Interpretation:
    latest = task.arrival.received_at + FURTHEST_AHEAD
    possible = [hints for hints in task.searches if FIRST_ORBITS <= hints.captured_at <= latest]
    if dates := [
        _want(Hints(captured_at=each.time), None) for each in task.lacking if each.is_worth_downloading
    ]:
        if answer.reason is Why.NO_EPHEMERIS and answer.likely_times:
            return Interpretation(_waiting(answer.message), dates)
        cause = f"The search over time needs orbits for {dates[0].day}."
        return Interpretation(
            _waiting(cause), dates, None if answer.reason is Why.NO_EPHEMERIS else solution.reason
        )
    if answer.reason is Why.NO_EPHEMERIS:
        has_own_orbits = not all(fresh.is_scant for fresh in task.freshness.values())
        if answer.likely_times and (has_own_orbits or has_no_date(task.request)):  # none may be downloaded
            return Interpretation(solution)
        if not possible:
            return Interpretation(_impossible(task.job.hints.captured_at))
        wants = [_want(hints, None) for hints in possible]
        cause = f"There are no orbits for {wants[0].day} yet. {restart_advice(task.job.hints.captured_at)}"
        return Interpretation(_waiting(cause.strip()), wants)
    if has_no_date(task.request):
        possible = []  # the middle of its window is no likelier than any other time
    if solution.reason and (advice := restart_advice(task.request.captured_at)):
        solution.reason.message += f" {advice}"
    wants = _better_orbits(task, possible) if answer.reason in _ORBITS_MAY_EXPLAIN else []
    if wants and all(fresh.is_scant for fresh in task.freshness.values()):
        cause = f"The orbits for this part of {wants[0].day} are too old or too few, and gave no fix."
        return Interpretation(_waiting(cause), wants, solution.reason)
    return Interpretation(solution, wants)


def _better_orbits(task: Task, searches: list[Hints]) -> list[Want]:
    if task.arrival.simulated:
        return []
    found = [(hints, task.freshness[Window.of(hints)]) for hints in searches]
    return [
        _want(hints, fresh.satellites) for hints, fresh in found if not fresh.is_full_at(hints.captured_at)
    ]


def _want(hints: Hints, fresh_satellites: int | None) -> Want:
    day = hints.captured_at.astimezone(UTC).date()
    return Want(window=Window.of(hints), day=day, fresh_satellites=fresh_satellites)


def _waiting(cause: str) -> FixOutcome:
    status = Status.WAITING_FOR_EPHEMERIS
    message = f"{cause} The snapshot is kept, and is solved when orbits arrive."
    return FixOutcome(status=status, reason=Reason(code=status.value, message=message))


def _impossible(time: datetime) -> FixOutcome:
    cause = (
        f"the archives begin in {FIRST_ORBITS.year}"
        if time < FIRST_ORBITS
        else "that is more than a day after the snapshot arrived"
    )
    message = (
        f"No orbits can serve a capture at {time.isoformat()}: {cause}. Set the device's clock. "
        "To save this snapshot, send its true captured_at to POST /v1/fixes/{id}/solve. "
        "To save a whole recording, send its not_before and not_after, or its clock_offset_s, "
        "to POST /v1/fixes/solve."
    )
    return FixOutcome(status=Status.NO_FIX, reason=Reason(code=IMPOSSIBLE_TIME, message=message))
