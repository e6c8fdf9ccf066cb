from datetime import datetime
from typing import Any

from pydantic import TypeAdapter
from sqlalchemy import ColumnElement, Connection, bindparam, insert, select, update

from app.devices.models import devices, summaries
from app.store.database import insert_new
from millifix.deployment.state import DeviceState
from millifix.inspection.finding import Finding

STATE = TypeAdapter(DeviceState)  # to and from the JSON that is stored
FINDING = TypeAdapter(Finding)

_KNOWN = select(devices.c.learned).where(devices.c.id == bindparam("device_id"))
_REMEMBER = update(devices).where(devices.c.id == bindparam("device_id"))
_FORMAT = select(devices.c.format).where(devices.c.id == bindparam("device_id"))
_GROUP = select(devices.c.group).where(devices.c.id == bindparam("device_id"))


def register(db: Connection, device_id: str, *, now: datetime, group: str | None = None) -> bool:
    """Return whether it is new. One that is already known stays as it is."""
    is_new = db.execute(
        insert_new(db, devices), {"id": device_id, "created_at": now, "group": group}
    ).rowcount
    if is_new:
        db.execute(insert(summaries), {"device_id": device_id, "due_at": now})
    return bool(is_new)


def group_of(db: Connection, device_id: str) -> str | None:
    group: str | None = db.scalar(_GROUP, {"device_id": device_id})
    return group


def in_group(device_id: ColumnElement[str], group: str) -> ColumnElement[bool]:
    members = devices.alias()
    return device_id.in_(select(members.c.id).where(members.c.group == group))


def remember(db: Connection, device_id: str, state: DeviceState) -> None:
    db.execute(_REMEMBER, {"device_id": device_id, "learned": state})


def remember_if_newer(db: Connection, device_id: str, state: DeviceState) -> None:
    """An old recording says nothing of a device that has reported since."""
    known = db.scalar(_KNOWN, {"device_id": device_id})
    if not known or STATE.validate_python(known).clock.read_at <= state.clock.read_at:
        remember(db, device_id, state)


def note_finding(db: Connection, device_id: str, finding: Finding) -> None:
    """Workers may have inspected two snapshots at once, and one that found nothing must not prevail."""
    change = _REMEMBER if finding.advice else _REMEMBER.where(devices.c.finding.is_(None))
    db.execute(change, {"device_id": device_id, "finding": FINDING.dump_python(finding, mode="json")})


def request_fields(db: Connection, device_id: str) -> dict[str, Any]:
    """Return the device's registered format, to be merged under a request's own fields."""
    return db.scalar(_FORMAT, {"device_id": device_id}) or {}
