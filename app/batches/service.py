"""Batches as users see them."""

from collections import Counter
from typing import Any

from sqlalchemy import Connection, Row, bindparam, func, select, update

from app.batches.models import BatchState, batch_parts, batches
from app.batches.schemas import BatchPage, BatchRead, BatchStatus, Skip
from app.fixes import queue
from app.fixes.models import fixes, former_batches
from app.fixes.schemas import Status
from app.keys.caller import Caller

_ACKNOWLEDGED = select(batches).where(batches.c.state != BatchState.RECEIVING)
_FIND = _ACKNOWLEDGED.where(batches.c.id == bindparam("batch"))
_TALLY = select(fixes.c.status, func.count().label("snapshots")).group_by(fixes.c.status)
_TALLIES = (
    _TALLY.where(fixes.c.batch_id == bindparam("batch")),
    _TALLY.join_from(former_batches, fixes).where(former_batches.c.batch_id == bindparam("batch")),
)
_NOTE_CHANGE = update(batches).where(batches.c.id == bindparam("batch")).values(changes=batches.c.changes + 1)


def find_batch(db: Connection, batch_id: str) -> BatchRead | None:
    rows = db.execute(_FIND, {"batch": batch_id}).all()
    return _read_row(db, rows[0]) if rows else None


def list_batches(
    db: Connection, caller: Caller, *, device_id: str | None, limit: int, cursor: str | None
) -> BatchPage:
    """Newest first, since an id begins with the time."""
    query = (
        _ACKNOWLEDGED.where(*caller.reach(batches.c.device_id)).order_by(batches.c.id.desc()).limit(limit + 1)
    )
    if device_id:
        query = query.where(batches.c.device_id == device_id)
    if cursor:
        query = query.where(batches.c.id < cursor)
    rows = db.execute(query).all()
    items = [_read_row(db, row) for row in rows[:limit]]
    return BatchPage(items=items, next_cursor=items[-1].id if len(rows) > limit else None)


def backlog(db: Connection, *, up_to: int) -> int:
    """Count the snapshots queued behind live requests. It may stop once it has reached `up_to`."""
    in_parts = db.scalar(select(func.sum(batch_parts.c.snapshots))) or 0
    return in_parts + queue.depth(db, live=False, up_to=up_to)


def note_change(db: Connection, batch_id: str) -> None:
    """Have `lifecycle` look at the batch again before it counts as done."""
    db.execute(_NOTE_CHANGE, {"batch": batch_id})


def _skips(row: Row[Any]) -> list[Skip]:
    """Repeats are found after the upload, as its parts are admitted, so they are what is left over."""
    if row.skips is None:
        return []
    skips = [Skip(**each) for each in row.skips]
    if repeats := row.skipped - sum(skip.count for skip in skips):
        skips.append(Skip(message="It repeats an earlier entry of the same device.", count=repeats))
    return skips


def _read_row(db: Connection, row: Row[Any]) -> BatchRead:
    counts: Counter[str] = Counter()
    for tally in _TALLIES:
        for name, count in db.execute(tally, {"batch": row.id}).all():
            counts[name] += count
    queued = counts.pop(Status.QUEUED, 0)
    if row.state != BatchState.ACCEPTED:
        status = BatchStatus.CANCELLED
    else:
        status = BatchStatus.QUEUED if queued or row.changes else BatchStatus.DONE
    progress = {
        "status": status,
        "completed": counts.total(),
        "fixed": counts[Status.FIXED],
        "waiting": counts[Status.WAITING_FOR_EPHEMERIS],
        "skips": _skips(row),
    }
    return BatchRead.model_validate(row._asdict() | progress)
