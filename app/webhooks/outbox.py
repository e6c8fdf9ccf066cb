"""A transactional outbox: a message is queued in the same transaction as the change that it reports."""

import uuid
from collections.abc import Callable, Iterable
from datetime import UTC, datetime, timedelta
from typing import Any

import pydantic_core
from sqlalchemy import Connection, func, insert, select, update

from app.devices.service import group_of
from app.webhooks.formats import can_carry
from app.webhooks.models import deliveries, webhooks

_LISTED = select(*webhooks.c["id", "topics", "device_id", "group"])


def publish(
    db: Connection,
    topic: str,
    payloads: Callable[[], Iterable[dict[str, Any]]],
    *,
    device_id: str | None = None,
    to_groups: bool = True,
) -> None:
    """`payloads` is called only if a webhook wants the topic. Messages are deleted with `device_id`.

    Without `to_groups`, no group's webhook gets it, as for something that no group's key may see.
    """
    # Read every time: a cache would miss a webhook that another replica has just acknowledged.
    listed = db.execute(_LISTED).all()
    wanting = [
        hook for hook in listed if topic in hook.topics.split() and hook.device_id in (None, device_id)
    ]
    if any(hook.group for hook in wanting):
        group = group_of(db, device_id) if device_id and to_groups else None
        wanting = [hook for hook in wanting if hook.group in (None, group)]
    if not wanting:
        return
    # Locked, so that deleting one just now cannot fail the caller's transaction.
    remaining = select(webhooks.c.id, webhooks.c.format).where(
        webhooks.c.id.in_([hook.id for hook in wanting])
    )
    hooks = db.execute(remaining.with_for_update(read=True, key_share=True)).all()
    now = datetime.now(UTC)
    rows: list[dict[str, Any]] = []
    for place, payload in enumerate(payloads()):
        row = {
            "device_id": device_id,
            "body": _body(topic, payload, now),
            "created_at": now,
            "due_at": now + timedelta(microseconds=place),  # keeps their order
            "attempts": 0,
        }
        rows += [
            row | {"id": str(uuid.uuid4()), "webhook_id": hook.id}
            for hook in hooks
            if can_carry(hook.format, payload)
        ]
    if rows:
        db.execute(insert(deliveries), rows)


def send_first(
    db: Connection,
    webhook_id: str,
    topic: str,
    payload: dict[str, Any],
    *,
    device_id: str | None = None,
    now: datetime,
) -> str:
    """Queue a message for one webhook ahead of its others, end any pause, and return the message's id."""
    db.execute(update(webhooks).where(webhooks.c.id == webhook_id).values(resumes_at=now))
    first_at = db.scalar(select(func.min(deliveries.c.due_at)).where(deliveries.c.webhook_id == webhook_id))
    message_id = str(uuid.uuid4())
    message = insert(deliveries).values(
        id=message_id,
        webhook_id=webhook_id,
        device_id=device_id,
        body=_body(topic, payload, now),
        created_at=now,
        due_at=min(first_at or now, now) - timedelta(microseconds=1),
        attempts=0,
    )
    db.execute(message)
    return message_id


def _body(topic: str, payload: dict[str, Any], now: datetime) -> bytes:
    return pydantic_core.to_json({"type": topic, "timestamp": now, "data": payload}, inf_nan_mode="null")
