"""Counts of the uplinks that gave no snapshot. Nobody reads a network server's copy of our replies."""

import logging
import uuid
from datetime import UTC, datetime, timedelta

from fastapi import HTTPException
from sqlalchemy import Connection, delete, func, select, update

from app.core import metrics
from app.core.errors import Forbidden, Overloaded
from app.keys.caller import Caller
from app.store.database import insert_new
from app.uplinks.models import held_uplinks, refused_uplinks
from app.uplinks.schemas import RefusalPage, RefusalQuery, RefusalReason, RefusedUplinks
from app.web.paging import page_by_time
from millifix import InputError
from millifix.validation import describe

log = logging.getLogger(__name__)

# All are judgements.
KEPT_FOR = timedelta(days=30)
MOST_ROWS = 10_000  # after which further devices are counted together
LOG_AGAIN_AFTER = timedelta(hours=1)  # without a refusal of that kind
_LONGEST_DETAIL = 500


class NoRoomToHold(InputError):
    """Sending it again will not help."""


def explain(error: Exception) -> tuple[RefusalReason, str]:
    if isinstance(error, Forbidden):  # its own text names the key's group, which others must not learn
        return (
            RefusalReason.NOT_ALLOWED,
            "The sender may not post for this device. Check its group, or its topic.",
        )
    if isinstance(error, Overloaded | NoRoomToHold):
        return RefusalReason.NO_ROOM, str(error)
    if isinstance(error, HTTPException):
        return RefusalReason.UNREADABLE, str(error.detail)
    text = describe(error) if isinstance(error, InputError) else str(error)
    # It may quote what a database refuses to store: a zero byte, or half a surrogate pair.
    return RefusalReason.UNREADABLE, "".join(c if c.isprintable() else "?" for c in text[:_LONGEST_DETAIL])


def note(db: Connection, source: str, device_id: str | None, reason: RefusalReason, detail: str) -> None:
    """Count one refusal. Only the first of a run is logged."""
    now = datetime.now(UTC)
    row_id = str(uuid.uuid5(uuid.NAMESPACE_OID, f"{source} {reason} {device_id or ''}"))
    is_this = refused_uplinks.c.id == row_id
    last_at = db.scalar(select(refused_uplinks.c.last_at).where(is_this))
    if last_at is None:
        if (
            device_id
            and db.execute(select(func.count()).select_from(refused_uplinks)).scalar_one() >= MOST_ROWS
        ):
            note(db, source, None, reason, detail)
            return
        row = {"id": row_id, "source": source, "device_id": device_id, "reason": reason, "detail": detail}
        db.execute(insert_new(db, refused_uplinks), row | {"count": 0, "first_at": now, "last_at": now})
    counted = update(refused_uplinks).where(is_this).values(count=refused_uplinks.c["count"] + 1)
    db.execute(counted.values(detail=detail, last_at=now))
    metrics.observe_refused_uplink(source, reason)
    if last_at is None or now - last_at > LOG_AGAIN_AFTER:
        log.warning("An uplink from %s was refused. %s GET /v1/uplinks/refused counts them.", source, detail)


def forget(db: Connection, device_id: str, reason: RefusalReason | None = None) -> None:
    its_rows = delete(refused_uplinks).where(refused_uplinks.c.device_id == device_id)
    db.execute(its_rows.where(refused_uplinks.c.reason == reason) if reason else its_rows)


def expire(db: Connection, *, now: datetime) -> None:
    db.execute(delete(refused_uplinks).where(refused_uplinks.c.last_at < now - KEPT_FOR))


def list_refusals(db: Connection, query: RefusalQuery, caller: Caller) -> RefusalPage:
    conditions = caller.reach(refused_uplinks.c.device_id, group=query.group)
    if query.device_id:
        conditions.append(refused_uplinks.c.device_id == query.device_id)
    rows, cursor = page_by_time(db, refused_uplinks, query, *conditions, time_name="last_at")
    whose = held_uplinks.c["source", "device_id"]
    tally = select(*whose, func.count().label("held")).where(
        whose.device_id.in_([row.device_id for row in rows])
    )
    held = {(row.source, row.device_id): row.held for row in db.execute(tally.group_by(*whose))}
    items = [RefusedUplinks(**row._asdict(), held=held.get((row.source, row.device_id), 0)) for row in rows]
    return RefusalPage(items=items, next_cursor=cursor)
