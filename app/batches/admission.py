"""Moves an acknowledged batch into the history and the queue, a part at a time."""

from datetime import timedelta
from typing import Any

from sqlalchemy import Connection, Row, bindparam, delete, select, update

from app.batches.models import BatchState, batch_parts, batches
from app.batches.parts import unpack_part
from app.fixes import queue, service, states
from app.fixes.models import fixes, former_batches, jobs
from app.fixes.schemas import CANCELLED_REASON, FixOutcome, Status
from app.fixes.snapshot import Snapshot
from app.keys.service import is_append_only
from app.store.database import insert_new

CANCEL_PAGE = 500
_NOTE_POSITION = update(fixes).where(fixes.c.id == bindparam("this"))
_CANCELLED = FixOutcome(status=Status.NO_FIX, reason=CANCELLED_REASON)


def admit_part(db: Connection, batch_id: str) -> bool:
    """Return whether there was a part. It is deleted by the same transaction, so it is admitted once."""
    batch = db.execute(select(batches).where(batches.c.id == batch_id).with_for_update()).first()
    its_parts = batch_parts.c.batch_id == batch_id
    part = db.execute(select(batch_parts).where(its_parts).order_by(batch_parts.c.position).limit(1)).first()
    if batch is None or part is None:
        return False
    db.execute(delete(batch_parts).where(its_parts, batch_parts.c.position == part.position))
    snapshots = {snapshot.id: snapshot for snapshot in unpack_part(part.packed)}
    new = service.store_new(db, list(snapshots.values()), batch_id=batch_id, key_id=batch.key_id)
    if new and batch.state == BatchState.ACCEPTED:
        first = batch.received_at + timedelta(microseconds=part.position)
        in_order = [fix_id for fix_id in snapshots if fix_id in new]
        queue.enqueue_in_order(db, in_order, sender=queue.sender_of_batch(batch_id), first=first)
    elif new:
        states.record_all(db, [(fix_id, _CANCELLED, False) for fix_id in new])
    known = [snapshot for snapshot in snapshots.values() if snapshot.id not in new]
    adopted = _adopt(db, batch, known) if known else 0
    positions = [{"this": fix_id, "position": part.position + n} for n, fix_id in enumerate(snapshots)]
    db.execute(_NOTE_POSITION, positions)
    if twice := part.snapshots - len(new) - adopted:
        counts = {"total": batch.total - twice, "skipped": batch.skipped + twice}
        db.execute(update(batches).where(batches.c.id == batch_id), counts)
    return True


def cancel_some(db: Connection, batch_id: str) -> bool:
    """End some queued snapshots as `no_fix`, keeping their samples. Return whether there were any."""
    queued = select(fixes.c.id).where(fixes.c.status == Status.QUEUED)
    its_own = queued.where(fixes.c.batch_id == batch_id)
    # A later upload of the same snapshots has them now, but unless it changed them their jobs are still ours.
    its_jobs = (jobs.c.priority == queue.BACKLOG, jobs.c.sender == queue.sender_of_batch(batch_id))
    sent_again = queued.join(jobs).where(*its_jobs)
    ids = db.scalars(its_own.limit(CANCEL_PAGE)).all() or db.scalars(sent_again.limit(CANCEL_PAGE)).all()
    db.execute(delete(jobs).where(jobs.c.fix_id.in_(ids)))
    # Asked again, for an answer may have been stored before its job could be deleted.
    states.record_all(db, [(i, _CANCELLED, False) for i in db.scalars(queued.where(fixes.c.id.in_(ids)))])
    return bool(ids)


def _adopt(db: Connection, batch: Row[Any], known: list[Snapshot]) -> int:
    """Make stored snapshots members of this batch too. Return how many were not already."""
    batch_id = batch.id
    stored = select(fixes.c.id, fixes.c.batch_id).where(fixes.c.id.in_([snapshot.id for snapshot in known]))
    others = {fix_id: owner for fix_id, owner in db.execute(stored) if owner != batch_id}
    if former := [{"batch_id": owner, "fix_id": fix_id} for fix_id, owner in others.items() if owner]:
        db.execute(insert_new(db, former_batches), former)
    append_only = is_append_only(db, batch.key_id)
    # Only an upload that follows a cancellation undoes it.
    later = (batches.c.id.in_(set(others.values())), batches.c.cancelled_at > batch.received_at)
    cancelled_since = set(db.scalars(select(batches.c.id).where(*later)))
    for snapshot in known:
        if batch.state == BatchState.ACCEPTED and snapshot.id in others:
            is_cancelled = others[snapshot.id] in cancelled_since
            service.reconsider(
                db, snapshot, append_only=append_only, batch_id=batch_id, only_if_changed=is_cancelled
            )
    again = (former_batches.c.batch_id == batch_id, former_batches.c.fix_id.in_(others))
    regained = db.execute(delete(former_batches).where(*again)).rowcount
    db.execute(update(fixes).where(fixes.c.id.in_(others)), {"batch_id": batch_id})
    return len(others) - regained
