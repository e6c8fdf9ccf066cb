"""Storing outcomes and device states. A fix is never replaced by something worse."""

from collections.abc import Sequence
from datetime import UTC, datetime

from sqlalchemy import Connection, bindparam, select, update

from app.batches.service import note_change
from app.devices import service as devices
from app.ephemerides.service import SUBJECT
from app.fixes import service as fixes
from app.fixes import states, waiting
from app.fixes.models import fixes as fixes_table
from app.fixes.schemas import FailedAttempt, FixOutcome, FixRead, Reason, Status
from app.fixes.snapshot import Correction
from app.fixes.states import requeue
from app.jobs.assembly import Task
from app.jobs.events import publish_events
from app.jobs.interpretation import Interpretation, Solved
from app.store import cache_versions
from app.store.database import insert_new
from millifix.deployment.state import after
from millifix.deployment.stored import PLANNED, PROGRESS

# accuracy_m is scaled by a handful of residuals, so equally good solutions differ by tens of per cent.
WORSE_RATIO = 1.5

_UPDATE = update(fixes_table).where(fixes_table.c.id == bindparam("fix_id"))


def store_answer(db: Connection, task: Task, interpretation: Interpretation) -> None:
    fix_id = task.arrival.id
    correction = task.correction
    overwrite = correction is not None and correction.overwrite
    if interpretation.decoded_at:
        timed = task.parameters.model_copy(update={"decoded_at": interpretation.decoded_at})
        states.correct(db, fix_id, Correction(parameters=timed, overwrite=overwrite))
        return
    kept = fixes.find_fix(db, fix_id) if task.has_fix else None
    if (
        kept
        and not overwrite
        and (reason := interpretation.failure or _why_worse(interpretation.solution, kept))
    ):
        states.keep(db, fix_id, _failed(reason))
        if correction:  # it is dropped, and the fix goes on wanting whatever it did before
            _requeue_if_overtaken(db, task)
            return
    else:
        failure = _failed(interpretation.failure) if interpretation.failure else None
        states.record(
            db, fix_id, interpretation.solution, simulated=task.arrival.simulated, failed_attempt=failure
        )
        if correction:
            states.adopt(db, fix_id, correction.parameters)
            waiting.end(db, fix_id)
        if interpretation.solution.time and interpretation.solution.clock_correction_s:
            states.list_under(db, fix_id, interpretation.solution.time)
        publish_events(db, [task.arrival])
    if interpretation.wants and not _requeue_if_overtaken(db, task):
        waiting.begin(db, fix_id, interpretation.wants)


def store_answers(db: Connection, solved: Sequence[Solved]) -> None:
    """As `store_answer` for each, with the plain cases in a few statements for all."""
    if len(solved) == 1:
        store_answer(db, solved[0].task, solved[0].interpretation)
        return
    revision = _hold_revision(db) if any(each.interpretation.wants for each in solved) else None
    outcomes = []
    arrivals = []
    wants = {}
    for each in solved:
        task = each.task
        interpretation = each.interpretation
        is_overtaken = interpretation.wants and task.orbits_revision != revision
        if (
            task.has_fix
            or task.correction
            or interpretation.failure
            or interpretation.decoded_at
            or interpretation.solution.clock_correction_s
            or is_overtaken
        ):
            store_answer(db, task, interpretation)
            continue
        outcomes.append((task.arrival.id, interpretation.solution, task.arrival.simulated))
        arrivals.append(task.arrival)
        if interpretation.wants:
            wants[task.arrival.id] = interpretation.wants
    states.record_all(db, outcomes)
    publish_events(db, arrivals)
    if wants:
        waiting.begin_all(db, wants)


def store_device_states(db: Connection, solved: Sequence[Solved], *, batch_id: str | None) -> None:
    """A live device's state follows each snapshot. A batch keeps each snapshot's progress."""
    for each in solved:
        if each.result and each.result.finding and each.task.arrival.device_id:
            devices.note_finding(db, each.task.arrival.device_id, each.result.finding)
    if batch_id is None:
        for each in solved:
            _follow_device(db, each)
        return
    if rows := [_progress_columns(each) for each in solved if not each.task.has_fix or _is_fixed(each)]:
        db.execute(_UPDATE, rows)
    note_change(db, batch_id)


def _follow_device(db: Connection, solved: Solved) -> None:
    """An old fix that was solved again says nothing of the device as it is now."""
    job = solved.task.job
    if solved.result and job.device and not solved.task.has_fix:
        state = after(job.state, job.hints, job.temperature_c, solved.result)
        if state is not job.state:
            devices.remember(db, job.device, state)


def _is_fixed(solved: Solved) -> bool:
    return bool(solved.result and solved.result.fix)


def _progress_columns(solved: Solved) -> dict[str, object]:
    task = solved.task
    progress = task.progress.after(solved.result, task.planned) if solved.result else task.progress.closed()
    # A search that waits for orbits is made again when they come. Anything else then starts afresh.
    is_waiting = solved.interpretation.solution.status is Status.WAITING_FOR_EPHEMERIS
    return {
        "fix_id": task.arrival.id,
        "learned": PROGRESS.dump_json(progress, exclude_defaults=True).decode(),
        "plan": PLANNED.dump_json(task.planned).decode() if task.planned and is_waiting else None,
    }


def store_failure(db: Connection, fix_id: str, solution: FixOutcome) -> None:
    """For a snapshot of which no task could be made."""
    before = fixes.find_fix(db, fix_id)
    if before and before.status is Status.FIXED and solution.reason:
        states.keep(db, fix_id, _failed(solution.reason))
    else:
        states.record(db, fix_id, solution)
        publish_events(db, [before] if before else [])


def _why_worse(new: FixOutcome, old: FixRead) -> Reason | None:
    if new.status is Status.WAITING_FOR_EPHEMERIS:
        return Reason(code="no_ephemeris", message="There are no orbits for that time. Check captured_at.")
    if new.accuracy_m is None or old.accuracy_m is None:
        return new.reason
    if (
        old.simulated
        or old.orbits_predicted > new.orbits_predicted
        or new.accuracy_m <= WORSE_RATIO * old.accuracy_m
    ):
        return None
    return Reason(
        code="less_accurate",
        message=f"The new solution's accuracy_m was {new.accuracy_m:.1f}, against {old.accuracy_m:.1f}. "
        "The old fix was kept. To replace it anyway, solve again with overwrite set to true.",
    )


def _failed(reason: Reason) -> FailedAttempt:
    return FailedAttempt(attempted_at=datetime.now(UTC), reason=reason)


def _requeue_if_overtaken(db: Connection, task: Task) -> bool:
    """Orbits loaded while it was being solved did not find it waiting, so queue it here."""
    is_overtaken = _hold_revision(db) != task.orbits_revision
    if is_overtaken:
        requeue(db, fixes_table.c.id == task.arrival.id)
    return is_overtaken


def _hold_revision(db: Connection) -> int:
    """Keep a load from advancing the revision, and so from looking for waits, until we have committed."""
    table = cache_versions.revisions
    db.execute(insert_new(db, table), {"subject": SUBJECT, "revision": 0})  # only a row can be locked
    query = select(table.c.revision).where(table.c.subject == SUBJECT).with_for_update(read=True)
    return int(db.execute(query).scalar_one())
