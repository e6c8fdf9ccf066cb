"""A transactional outbox: a message is queued in the same transaction as the change that it reports."""

import uuid
from collections.abc import Callable, Iterable
from datetime import UTC, datetime, timedelta
from typing import Any

import pydantic_core
from sqlalchemy import Connection, insert, select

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
        message = {"type": topic, "timestamp": now, "data": payload}
        row = {
            "device_id": device_id,
            "body": pydantic_core.to_json(message, inf_nan_mode="null"),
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
