from collections.abc import Collection
from datetime import datetime
from typing import Any

from pydantic import TypeAdapter
from sqlalchemy import ColumnElement, Connection, Text, bindparam, cast, insert, select, update

from app.devices.models import devices, summaries
from app.store.database import insert_new
from millifix.deployment.state import DeviceState
from millifix.deployment.stored import STATE, read_state
from millifix.inspection.finding import Finding

FINDING = TypeAdapter(Finding)

_KNOWN = select(cast(devices.c.learned, Text)).where(devices.c.id == bindparam("device_id"))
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


def remember(db: Connection, device_id: str, state: DeviceState | None) -> None:
    db.execute(
        _REMEMBER, {"device_id": device_id, "learned": state and STATE.dump_python(state, mode="json")}
    )


def remember_if_newer(db: Connection, device_id: str, state: DeviceState) -> None:
    """An old recording says nothing of a device that has reported since."""
    known = state_of(db, device_id)
    if not known or known.last_fix.time_s <= state.last_fix.time_s:
        remember(db, device_id, state)


def state_of(db: Connection, device_id: str) -> DeviceState | None:
    stored = db.scalar(_KNOWN, {"device_id": device_id})
    return read_state(stored) if stored else None


def forget_fixes(db: Connection, device_id: str, times: Collection[datetime]) -> None:
    """Remove from a device's state the places of its fixes at these solved times."""
    if (known := state_of(db, device_id)) and (
        kept := known.without([t.timestamp() for t in times])
    ) is not known:
        remember(db, device_id, kept)


def note_finding(db: Connection, device_id: str, finding: Finding) -> None:
    """Workers may have inspected two snapshots at once, and one that found nothing must not prevail."""
    change = _REMEMBER if finding.advice else _REMEMBER.where(devices.c.finding.is_(None))
    db.execute(change, {"device_id": device_id, "finding": FINDING.dump_python(finding, mode="json")})


def request_fields(db: Connection, device_id: str) -> dict[str, Any]:
    """Return the device's registered format, to be merged under a request's own fields."""
    return db.scalar(_FORMAT, {"device_id": device_id}) or {}
