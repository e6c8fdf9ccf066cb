"""Which messages are due, and what follows an attempt."""

from collections import Counter
from collections.abc import Collection
from datetime import datetime, timedelta
from typing import NamedTuple

from sqlalchemy import Connection, exists, func, select, update

from app.devices.models import devices
from app.webhooks import history
from app.webhooks.models import deliveries, webhooks
from app.webhooks.schemas import DeliveryStatus

# The wait after each failed attempt, after which the message is dropped. A judgement: they add up to two
# days, so that a receiver can be down for a weekend.
WAITS_S = (5, 30, 120, 600, 1800, 3600, 3 * 3600, 6 * 3600, 12 * 3600, 24 * 3600)
LONGEST_PAUSE_S = 60  # of a whole failing webhook; a judgement
KEPT_FOR = timedelta(days=3)  # a day more than the retries take
ROWS_A_TRANSACTION = 500  # a judgement, to keep SQLite's one writer free


class Delivery(NamedTuple):
    id: str
    webhook_id: str
    body: bytes
    attempts: int
    url: str
    secret: str
    failures: int
    format: str
    headers: dict[str, str]
    subject_subtype: str | None
    device_id: str | None
    device_name: str | None


def webhooks_due(db: Connection, *, now: datetime) -> list[str]:
    is_owed = exists().where(deliveries.c.webhook_id == webhooks.c.id, deliveries.c.due_at <= now)
    return list(db.scalars(select(webhooks.c.id).where(webhooks.c.resumes_at <= now, is_owed)))


def next_due(
    db: Connection, webhook_id: str, *, now: datetime, except_devices: Collection[str] = ()
) -> Delivery | None:
    row = db.execute(
        select(*deliveries.c["id", "webhook_id", "body", "attempts"])
        .add_columns(*webhooks.c["url", "secret", "failures", "format", "headers", "subject_subtype"])
        .add_columns(deliveries.c.device_id, devices.c.name)
        .join_from(deliveries, webhooks)
        .outerjoin(devices, devices.c.id == deliveries.c.device_id)
        .where(deliveries.c.webhook_id == webhook_id, deliveries.c.due_at <= now)
        .where(webhooks.c.resumes_at <= now)
        .where(func.coalesce(deliveries.c.device_id, "").not_in(except_devices))
        .order_by(deliveries.c.due_at)
        .limit(1)
    ).first()
    return Delivery(*row) if row else None


def record_success(db: Connection, delivery: Delivery, *, now: datetime) -> None:
    its_webhook = update(webhooks).where(webhooks.c.id == delivery.webhook_id)
    db.execute(its_webhook.values(last_success_at=now, failures=0))
    history.finish(db, [delivery.id], DeliveryStatus.DELIVERED, now=now)


def record_failure(
    db: Connection, delivery: Delivery, error: str, *, now: datetime, is_refusal: bool = False
) -> None:
    """Schedule the message's next attempt, or drop it.

    Unless the receiver only refused this message, the whole webhook pauses too, so that a dead receiver is
    not tried once for each message waiting.
    """
    values: dict[str, object] = {"last_error": error, "last_error_at": now, "failures": 0}
    if not is_refusal:
        values["failures"] = delivery.failures + 1
        values["resumes_at"] = now + timedelta(seconds=min(delivery.failures**2, LONGEST_PAUSE_S))
    is_last = delivery.attempts >= len(WAITS_S)
    if is_last:
        values["dropped"] = webhooks.c.dropped + 1
    db.execute(update(webhooks).where(webhooks.c.id == delivery.webhook_id).values(values))
    attempted = update(deliveries).where(deliveries.c.id == delivery.id)
    attempted = attempted.values(attempts=delivery.attempts + 1, error=error)
    if is_last:
        db.execute(attempted)
        history.finish(db, [delivery.id], DeliveryStatus.DROPPED, now=now)
    else:
        db.execute(attempted.values(due_at=now + timedelta(seconds=WAITS_S[delivery.attempts])))


def expired(db: Connection, *, now: datetime) -> list[str]:
    old = select(deliveries.c.id).where(deliveries.c.created_at < now - KEPT_FOR)
    return list(db.scalars(old.limit(ROWS_A_TRANSACTION)))


def drop(db: Connection, delivery_ids: list[str], *, now: datetime) -> None:
    gone = history.finish(db, delivery_ids, DeliveryStatus.DROPPED, now=now)
    for webhook_id, count in sorted(Counter(row.webhook_id for row in gone).items()):
        its_webhook = update(webhooks).where(webhooks.c.id == webhook_id)
        db.execute(its_webhook.values(dropped=webhooks.c.dropped + count))
