"""Takes each batch from its acknowledgement to its end. Any replica may do any step, or repeat it."""

from datetime import UTC, datetime, timedelta
from typing import Any

from sqlalchemy import Connection, Row, delete, select, update

from app.batches.admission import admit_part, cancel_some
from app.batches.models import BatchState, batch_parts, batches
from app.batches.rounds import conclude, load_recording, queue_next_round
from app.batches.service import find_batch
from app.fixes.models import fixes
from app.fixes.schemas import Status
from app.store.database import Database
from app.webhooks.outbox import publish

ABANDONED_AFTER = timedelta(minutes=10)


def unfinished(database: Database) -> list[Row[Any]]:
    with database.read() as db:
        return list(
            db.execute(
                select(*batches.c["id", "state", "received_at", "changes"]).where(batches.c.changes > 0)
            )
        )


def tend(database: Database, batch: Row[Any]) -> bool:
    """Take one short step. Return whether anything was queued or more is to be done."""
    if batch.state == BatchState.RECEIVING:
        if batch.received_at < datetime.now(UTC) - ABANDONED_AFTER:
            discard(database, batch.id)
        return False
    with database.read() as db:
        has_parts = _first_part(db, batch.id) is not None
        queued = select(fixes.c.status).where(fixes.c.batch_id == batch.id, fixes.c.status == Status.QUEUED)
        has_queued = db.scalar(queued.limit(1)) is not None
    if has_parts:
        with database.write(durable=False) as db:
            return admit_part(db, batch.id)
    if batch.state == BatchState.CANCELLING:
        _cancel_queued(database, batch.id)
    elif batch.state == BatchState.ACCEPTED and has_queued:
        return False
    elif batch.state == BatchState.ACCEPTED:
        recording = load_recording(database, batch.id)
        if queue_next_round(database, recording):
            return True
        conclude(database, recording)
    is_unchanged = (batches.c.id == batch.id, batches.c.changes == batch.changes)
    state = BatchState.ACCEPTED if batch.state == BatchState.ACCEPTED else BatchState.CANCELLED
    with database.write(durable=False) as db:
        is_done = db.execute(update(batches).where(*is_unchanged), {"changes": 0, "state": state}).rowcount
        if is_done and (done := find_batch(db, batch.id)):
            publish(db, "batch", lambda: [done.model_dump()], device_id=done.device_id)
    return False


def cancel(database: Database, batch_id: str) -> None:
    """Stop solving a batch. The wish is committed first, so that `tend` finishes what this cannot."""
    wish = update(batches).where(batches.c.id == batch_id, batches.c.state == BatchState.ACCEPTED)
    with database.write() as db:
        now = datetime.now(UTC)
        db.execute(wish.values(state=BatchState.CANCELLING, cancelled_at=now, changes=batches.c.changes + 1))
    _cancel_queued(database, batch_id)


def discard(database: Database, batch_id: str) -> None:
    """Delete an upload that was never acknowledged."""
    unacknowledged = (batches.c.id == batch_id, batches.c.state == BatchState.RECEIVING)
    while True:
        with database.write(durable=False) as db:
            # The change also tells an upload that is still going on that it cannot be accepted.
            if not db.execute(update(batches).where(*unacknowledged), {"changes": 2}).rowcount:
                return
            if (position := _first_part(db, batch_id)) is None:
                db.execute(delete(batches).where(*unacknowledged))
                return
            first_few = (batch_parts.c.batch_id == batch_id, batch_parts.c.position < position + 1000)
            db.execute(delete(batch_parts).where(*first_few))


def _cancel_queued(database: Database, batch_id: str) -> None:
    while True:
        with database.write(durable=False) as db:
            if not cancel_some(db, batch_id):
                return


def _first_part(db: Connection, batch_id: str) -> int | None:
    positions = select(batch_parts.c.position).where(batch_parts.c.batch_id == batch_id)
    first: int | None = db.scalar(positions.order_by(batch_parts.c.position).limit(1))
    return first
