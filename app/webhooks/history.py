"""The log of a webhook's recent messages, and sending one again."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

from pydantic_core import from_json
from sqlalchemy import Connection, Row, delete, exists, insert, select, update

from app.webhooks.models import deliveries, past_deliveries, webhooks
from app.webhooks.schemas import DeliveryLog, DeliveryRead, DeliveryStatus

# Judgements. The first is of each status, so that successes do not push out what could be retried.
MOST_LISTED = 100
KEPT_FOR = timedelta(days=7)


def finish(
    db: Connection, delivery_ids: Sequence[str], status: DeliveryStatus, *, now: datetime
) -> Sequence[Row[Any]]:
    """Move messages from the queue to the log, and return them. Only one that was dropped keeps its body."""
    ended = db.execute(
        delete(deliveries).where(deliveries.c.id.in_(delivery_ids)).returning(deliveries)
    ).all()
    if not ended:
        return ended
    is_dropped = status is DeliveryStatus.DROPPED
    rows = [
        {name: getattr(row, name) for name in ("id", "webhook_id", "device_id", "created_at")}
        | {
            "topic": _topic(row.body),
            "status": status.value,
            "ended_at": now,
            "attempts": row.attempts if is_dropped else row.attempts + 1,
            "body": row.body if is_dropped else None,
            "error": row.error if is_dropped else None,
        }
        for row in ended
    ]
    db.execute(insert(past_deliveries), rows)
    for webhook_id in sorted({row.webhook_id for row in ended}):
        alike = (past_deliveries.c.webhook_id == webhook_id, past_deliveries.c.status == status.value)
        older = select(past_deliveries.c.id).where(*alike).order_by(past_deliveries.c.ended_at.desc())
        db.execute(delete(past_deliveries).where(past_deliveries.c.id.in_(older.offset(MOST_LISTED))))
    return ended


def has_expired(db: Connection, *, now: datetime) -> bool:
    return bool(db.scalar(select(exists().where(past_deliveries.c.ended_at < now - KEPT_FOR))))


def forget_expired(db: Connection, *, now: datetime) -> None:
    db.execute(delete(past_deliveries).where(past_deliveries.c.ended_at < now - KEPT_FOR))


def read_log(db: Connection, webhook_id: str) -> DeliveryLog:
    queued = select(deliveries).where(deliveries.c.webhook_id == webhook_id).order_by(deliveries.c.due_at)
    items = {
        row.id: DeliveryRead(**row._asdict(), topic=_topic(row.body), status=DeliveryStatus.PENDING)
        for row in db.execute(queued.limit(MOST_LISTED))
    }
    # By id, since a message may end between the two reads.
    for row in db.execute(select(past_deliveries).where(past_deliveries.c.webhook_id == webhook_id)):
        items[row.id] = DeliveryRead(**row._asdict())
    return DeliveryLog(items=sorted(items.values(), key=lambda item: item.created_at, reverse=True))


def retry(db: Connection, webhook_id: str, delivery_id: str, *, now: datetime) -> bool:
    """Make a pending or dropped message due, and end any pause. Return whether there is such a message."""
    its_webhook = update(webhooks).where(webhooks.c.id == webhook_id)
    db.execute(its_webhook.values(resumes_at=now))
    pending = update(deliveries).where(deliveries.c.webhook_id == webhook_id, deliveries.c.id == delivery_id)
    if db.execute(pending.values(due_at=now)).rowcount:
        return True
    past = past_deliveries.c
    is_this = (past.webhook_id == webhook_id, past.id == delivery_id, past.body.is_not(None))
    kept = past["id", "webhook_id", "device_id", "body", "error"]
    dropped = db.execute(delete(past_deliveries).where(*is_this).returning(*kept)).first()
    if dropped is None:
        return False
    db.execute(insert(deliveries), dropped._asdict() | {"created_at": now, "due_at": now, "attempts": 0})
    db.execute(its_webhook.values(dropped=webhooks.c.dropped - 1))
    return True


def _topic(body: bytes) -> str:
    return str(from_json(body)["type"])
