"""A fix's states, and every change between them. No other module writes `status` or `solving_again`.

    from                   to                     by         when
    (arrival)              queued                 AS_QUEUED  a snapshot is stored
    queued                 fixed, no_fix          record     a worker answers, or its batch is cancelled
    queued                 waiting_for_ephemeris  record     no orbits serve its time
    no_fix, waiting        queued                 requeue    orbits or a better guess came, or on request
    any but fixed          queued                 correct    its parameters change
    fixed                  fixed, solving_again   requeue, correct
    fixed, solving_again   the new outcome        record     that is no worse, or overwrite was asked for
    fixed, solving_again   fixed                  keep       that is worse; failed_attempt says why

A row of `jobs` exists exactly while a fix is queued or solving again.
"""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

from sqlalchemy import ColumnElement, Connection, bindparam, delete, exists, literal, select, true, update

from app.fixes import queue, satellites
from app.fixes.models import DEVICE_TIME, fixes, jobs, orbit_waits, snapshots
from app.fixes.schemas import QUEUED_REASON, FailedAttempt, FixOutcome, Status
from app.fixes.snapshot import Correction, Parameters
from app.store.database import insert_new
from app.store.tables import UtcTime

_IN_COLUMNS = {name for name in FixOutcome.model_fields if name in fixes.c}
_IN_DETAILS = [name for name in FixOutcome.model_fields if name not in {*_IN_COLUMNS, "reason", "satellites"}]

_UPDATE = update(fixes).where(fixes.c.id == bindparam("fix_id"))

# A fix stays in view while it is solved again. Any other outcome goes back to being queued.
AS_QUEUED = {
    "status": Status.QUEUED,
    "reason_code": QUEUED_REASON.code,
    "reason_message": QUEUED_REASON.message,
    "details": None,
    "packed_satellites": None,
    "failed_attempt": None,
}


def requeue(db: Connection, *conditions: ColumnElement[bool]) -> int:
    """Queue these fixes behind live requests, unless they are queued already. Return how many."""
    now = datetime.now(UTC)
    has_samples = exists().where(snapshots.c.fix_id == fixes.c.id, snapshots.c.samples.is_not(None))
    # Not left to the conflict, which would wait for a job being settled, while that waits for our revision.
    is_idle = ~exists().where(jobs.c.fix_id == fixes.c.id)
    job = (fixes.c.id, literal(queue.BACKLOG), queue.SENDER_OF_STORED_FIX, literal(now, UtcTime), literal(0))
    chosen = select(*job).where(is_idle)
    names = ["fix_id", "priority", "sender", "queued_at", "attempts"]
    count = db.execute(
        insert_new(db, jobs).from_select(names, chosen.where(has_samples, *conditions))
    ).rowcount
    # The conditions may read what changes next, so the new jobs name the fixes from here on.
    queued = select(jobs.c.fix_id).where(jobs.c.priority == queue.BACKLOG, jobs.c.queued_at == now)
    is_fixed = fixes.c.status == Status.FIXED
    db.execute(delete(orbit_waits).where(orbit_waits.c.fix_id.in_(queued)))
    db.execute(update(fixes).where(fixes.c.id.in_(queued), is_fixed).values(solving_again=true()))
    db.execute(update(fixes).where(fixes.c.id.in_(queued), ~is_fixed).values(AS_QUEUED))
    return count


def correct(db: Connection, fix_id: str, correction: Correction, *, batch_id: str | None = None) -> None:
    """Queue it with new parameters, live unless a batch brought them.

    A fix keeps its outcome and parameters until the new outcome proves no worse.
    """
    queue.cancel(db, fix_id)  # so that an answer to the old parameters is dropped
    fix = db.execute(select(*fixes.c["status", "device_id", "key_id"]).where(fixes.c.id == fix_id)).one()
    has_fix = fix.status == Status.FIXED
    queue.enqueue(
        db,
        fix_id,
        sender=queue.sender_of_batch(batch_id)
        if batch_id
        else queue.sender_of_request(fix.device_id, fix.key_id),
        now=datetime.now(UTC),
        priority=queue.BACKLOG if batch_id else queue.LIVE,
        correction=correction if has_fix else None,
    )
    db.execute(_UPDATE, {"fix_id": fix_id} | ({"solving_again": True} if has_fix else AS_QUEUED))
    if not has_fix:
        db.execute(delete(orbit_waits).where(orbit_waits.c.fix_id == fix_id))
        adopt(db, fix_id, correction.parameters)


def adopt(db: Connection, fix_id: str, parameters: Parameters) -> None:
    """Keep these parameters, and list the fix under the time that they give."""
    db.execute(update(snapshots).where(snapshots.c.fix_id == fix_id), {"parameters": parameters})
    db.execute(_UPDATE, {"fix_id": fix_id, "learned": None, "plan": None})
    if parameters.decoded_at or not parameters.undated:
        list_under(db, fix_id, parameters.decoded_at or parameters.hints.captured_at)


def list_under(db: Connection, fix_id: str, time: datetime) -> None:
    """Order and filter a fix by this time. Users still see the device's own as its `captured_at`."""
    true_time = literal(time, UtcTime)
    moved = update(fixes).where(fixes.c.id == fix_id, fixes.c.captured_at != true_time)
    db.execute(moved.values(captured_at=true_time, stamped_at=DEVICE_TIME))


def record(
    db: Connection,
    fix_id: str,
    solution: FixOutcome,
    *,
    simulated: bool = False,
    failed_attempt: FailedAttempt | None = None,
) -> None:
    state = {"simulated": simulated, "solving_again": False, "failed_attempt": failed_attempt}
    db.execute(_UPDATE, {"fix_id": fix_id} | state | _columns(solution))


def record_all(db: Connection, outcomes: Sequence[tuple[str, FixOutcome, bool]]) -> None:
    """As `record`, for each id, solution and whether it was simulated."""
    state = {"solving_again": False, "failed_attempt": None}
    if outcomes:
        rows = [{"fix_id": i, "simulated": simulated} | state | _columns(s) for i, s, simulated in outcomes]
        db.execute(_UPDATE, rows)


def keep(db: Connection, fix_id: str, failed_attempt: FailedAttempt) -> None:
    """Leave a fix as it is, and say why it was not replaced."""
    db.execute(_UPDATE, {"fix_id": fix_id, "solving_again": False, "failed_attempt": failed_attempt})


def _columns(solution: FixOutcome) -> dict[str, Any]:
    fields = vars(solution)
    return {name: fields[name] for name in _IN_COLUMNS} | {
        "reason_code": solution.reason and solution.reason.code,
        "reason_message": solution.reason and solution.reason.message,
        "details": {name: fields[name] for name in _IN_DETAILS},
        "packed_satellites": satellites.packed_from(solution),
    }
