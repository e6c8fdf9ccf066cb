"""Devices, groups and alerts as users see them."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

from sqlalchemy import Connection, Row, func, or_, select, update

from app.devices.models import devices, summaries
from app.devices.service import register
from app.fleet import readings
from app.fleet.models import alerts
from app.fleet.schemas import (
    KEPT_FIELDS,
    AlertPage,
    AlertQuery,
    AlertRead,
    DevicePage,
    DeviceQuery,
    DeviceRead,
    DeviceRequest,
    GroupPage,
    GroupRead,
)
from app.fleet.watcher import make_due
from app.keys.caller import Caller
from app.uplinks import held
from app.web.paging import PageFields, page_by_id, page_by_time
from millifix.recordings.fields import over_registered

_DEVICES = select(devices, summaries.c.state, summaries.c.alerts).join(summaries).subquery()


def put_device(db: Connection, device_id: str, request: DeviceRequest) -> bool:
    """Return whether it is new."""
    now = datetime.now(UTC)
    is_new = register(db, device_id, now=now)
    values = {name: getattr(request, name) for name in KEPT_FIELDS if name in request.model_fields_set}
    values |= {"name": request.name, "format": request.given() or None}
    db.execute(update(devices).where(devices.c.id == device_id).values(values))
    held.try_again(db, device_id)
    make_due(db, summaries.c.device_id == device_id, now=now)
    return is_new


def patch_device(db: Connection, device_id: str, changes: Mapping[str, Any]) -> None:
    """Change only the fields that are given, and clear those that are null. No device is made."""
    known = db.execute(
        select(devices).where(devices.c.id == device_id).with_for_update(key_share=True)
    ).first()
    if known is None:
        return
    kept = {"name": known.name} | _surviving(known.format or {}, changes)
    put_device(db, device_id, DeviceRequest.read(kept | dict(changes)))


def _surviving(registered: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A new profile describes another radio, and a new encoding another packing, so the old fields go."""

    def is_new(name: str) -> bool:
        return bool(changes.get(name)) and str(changes[name]).strip().lower() != registered.get(name)

    if is_new("profile"):
        return {"framed": registered.get("framed")}
    if is_new("encoding"):
        return over_registered({"encoding": changes["encoding"]}, registered)
    return registered


def find_device(db: Connection, device_id: str) -> DeviceRead | None:
    rows = db.execute(select(_DEVICES).where(_DEVICES.c.id == device_id)).all()
    return next(iter(_read_rows(db, rows)), None)


def list_devices(db: Connection, query: DeviceQuery, caller: Caller) -> DevicePage:
    conditions = caller.reach(_DEVICES.c.id, group=query.group)
    if query.state:
        conditions.append(_DEVICES.c.state == query.state)
    if query.search:
        labels = _DEVICES.c["id", "name"]
        conditions.append(or_(*(label.icontains(query.search, autoescape=True) for label in labels)))
    rows, cursor = page_by_id(db, _DEVICES, query, *conditions)
    return DevicePage(items=_read_rows(db, rows), next_cursor=cursor)


def list_groups(db: Connection, page: PageFields, caller: Caller) -> GroupPage:
    groups = (
        select(devices.c.group.label("id"), func.count().label("devices"))
        .where(devices.c.group.is_not(None), *caller.reach(devices.c.id))
        .group_by(devices.c.group)
    )
    rows, cursor = page_by_id(db, groups.subquery(), page)
    return GroupPage(items=[GroupRead(**row._asdict()) for row in rows], next_cursor=cursor)


def list_alerts(db: Connection, query: AlertQuery, caller: Caller) -> AlertPage:
    conditions = caller.reach(alerts.c.device_id, group=query.group)
    conditions += [
        alerts.c[name] == value for name in ("device_id", "kind") if (value := getattr(query, name))
    ]
    if query.open is not None:
        conditions.append(alerts.c.ended_at.is_(None) if query.open else alerts.c.ended_at.is_not(None))
    if query.since:
        conditions.append(alerts.c.began_at >= query.since)
    rows, cursor = page_by_time(db, alerts, query, *conditions, time_name="began_at")
    return AlertPage(items=[AlertRead(**row._asdict()) for row in rows], next_cursor=cursor)


def _read_rows(db: Connection, rows: Sequence[Row[Any]]) -> list[DeviceRead]:
    """The readings are fresher than the summary's, which wait for a snapshot's answer."""
    found = readings.read(db, [row.id for row in rows], now=datetime.now(UTC))
    return [
        DeviceRead.model_validate(
            row._asdict()
            | vars(found.get(row.id, readings.NOTHING))
            | {"format": row.format or {}, "alerts": row.alerts.split()}
        )
        for row in rows
    ]
