"""Payloads whose device has no format yet. They are kept, within bounds, and read once it has one."""

import hashlib
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, delete, exists, func, or_, select, update

from app.devices.models import devices
from app.keys.caller import Caller, Role
from app.store.database import insert_new
from app.uplinks import refusals
from app.uplinks.envelopes import Uplink
from app.uplinks.models import held_uplinks

# All are judgements.
KEPT_FOR = timedelta(days=30)
MOST_OF_A_DEVICE = 1000
MOST_BYTES_OF_A_DEVICE = 8 << 20
MOST_IN_ALL = 20_000
MOST_BYTES_IN_ALL = 256 << 20


def hold(db: Connection, source: str, uplink: Uplink, caller: Caller) -> bool:
    """Return False if there is no room."""
    size_bytes = len(uplink.payload)
    usage = select(func.count(), func.coalesce(func.sum(held_uplinks.c.size_bytes), 0))
    for query, most, most_bytes in (
        (usage.where(held_uplinks.c.device_id == uplink.device_id), MOST_OF_A_DEVICE, MOST_BYTES_OF_A_DEVICE),
        (usage, MOST_IN_ALL, MOST_BYTES_IN_ALL),
    ):
        count, used_bytes = db.execute(query).one()
        if count >= most or used_bytes + size_bytes > most_bytes:
            return False
    heading = f"{uplink.device_id}\0{uplink.heard_at.isoformat()}\0"
    row = {
        "id": hashlib.sha256(heading.encode() + uplink.payload).hexdigest(),
        "source": source,
        "device_id": uplink.device_id,
        "other_spelling": uplink.other_spelling,
        "heard_at": uplink.heard_at,
        "waited_s": uplink.waited_s,
        "prior": dict(uplink.prior),
        "key_id": caller.key_id,
        "key_group": caller.group,
        "held_at": datetime.now(UTC),
        "is_due": True,
        "size_bytes": size_bytes,
        "payload": uplink.payload,
    }
    db.execute(insert_new(db, held_uplinks), row)
    return True


def due(db: Connection, *, most: int) -> Sequence[str]:
    """Return the ids of those whose device now has a format, in the order in which they were heard."""
    spellings = held_uplinks.c["device_id", "other_spelling"]
    has_format = exists().where(devices.c.id.in_(list(spellings)), devices.c.format.is_not(None))
    ready = select(held_uplinks.c.id).where(held_uplinks.c.is_due, has_format)
    return db.scalars(ready.order_by(*held_uplinks.c["heard_at", "held_at"]).limit(most)).all()


def claim(db: Connection, held_id: str) -> Row[Any] | None:
    """Return it, unless another replica has. It is not due again until `try_again`."""
    unclaimed = update(held_uplinks).where(held_uplinks.c.id == held_id, held_uplinks.c.is_due)
    return db.execute(unclaimed.values(is_due=False).returning(held_uplinks)).first()


def as_sent(row: Row[Any]) -> tuple[Uplink, Caller]:
    uplink = Uplink(
        device_id=row.device_id,
        payload=row.payload,
        heard_at=row.heard_at,
        prior=row.prior,
        other_spelling=row.other_spelling,
        waited_s=row.waited_s,
    )
    return uplink, Caller(row.key_id, Role.INGEST, group=row.key_group, append_only=True)


def drop(db: Connection, held_id: str) -> None:
    db.execute(delete(held_uplinks).where(held_uplinks.c.id == held_id))


def try_again(db: Connection, device_id: str) -> None:
    """Say that a device's format may have changed."""
    db.execute(update(held_uplinks).where(_is_of(device_id)).values(is_due=True))


def forget_device(db: Connection, device_id: str) -> bool:
    """Delete its payloads and the counts of its refusals. Return whether any payload was held."""
    refusals.forget(db, device_id)
    held_under = set(
        db.scalars(delete(held_uplinks).where(_is_of(device_id)).returning(held_uplinks.c.device_id))
    )
    for spelling in held_under:
        refusals.forget(db, spelling)
    return bool(held_under)


def expire(db: Connection, *, now: datetime) -> None:
    db.execute(delete(held_uplinks).where(held_uplinks.c.held_at < now - KEPT_FOR))


def _is_of(device_id: str) -> ColumnElement[bool]:
    return or_(held_uplinks.c.device_id == device_id, held_uplinks.c.other_spelling == device_id)
