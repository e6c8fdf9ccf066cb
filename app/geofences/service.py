"""Storing geofences, and listing their events."""

import uuid
from datetime import UTC, datetime
from typing import Any

from sqlalchemy import ColumnElement, Connection, delete, func, insert, or_, select, update

from app.devices.service import in_group, register
from app.geofences.areas import MOST_VERTICES_IN_ALL, shape_columns
from app.geofences.models import events, geofences
from app.geofences.schemas import EventPage, EventQuery, EventRead, GeofenceCreate, GeofencePage, GeofenceRead
from app.keys.caller import Caller
from app.web.paging import PageFields, page_by_id, page_by_time
from millifix import InputError
from millifix.validation import parse

MOST_GEOFENCES = 1000  # a judgement: each fix is compared with all their bounds, and a map loads them all


def create_geofence(db: Connection, wanted: GeofenceCreate) -> GeofenceRead:
    if db.execute(select(func.count()).select_from(geofences)).scalar_one() >= MOST_GEOFENCES:
        raise InputError(f"There are already {MOST_GEOFENCES} geofences. Delete one first.")
    geofence = GeofenceRead(id=str(uuid.uuid4()), created_at=datetime.now(UTC), **vars(wanted))
    db.execute(insert(geofences), _prepare(db, geofence))
    return geofence


def change_geofence(db: Connection, stored: GeofenceRead, changes: dict[str, Any]) -> GeofenceRead:
    """Its events stay. A device that a new boundary leaves on the other side crosses it at its next fix."""
    kept = {name: getattr(stored, name) for name in GeofenceCreate.model_fields}
    if "geometry" in changes:
        kept["radius_m"] = None
    geofence = stored.model_copy(update=vars(parse(GeofenceCreate, kept | changes)))
    db.execute(update(geofences).where(geofences.c.id == stored.id).values(_prepare(db, geofence)))
    return geofence


def _prepare(db: Connection, geofence: GeofenceRead) -> dict[str, Any]:
    """Check that there is room for it, register its device, and return its row."""
    shape = shape_columns(geofence.geometry, geofence.radius_m)
    others = db.scalar(select(func.sum(geofences.c.vertices)).where(geofences.c.id != geofence.id)) or 0
    if others + shape["vertices"] > MOST_VERTICES_IN_ALL:
        raise InputError(
            f"The geofences would have over {MOST_VERTICES_IN_ALL:,} vertices in all. Simplify this one, or "
            "delete another."
        )
    if geofence.device_id:
        register(db, geofence.device_id, now=datetime.now(UTC))
    return vars(geofence) | shape


def find_geofence(db: Connection, geofence_id: str, caller: Caller) -> GeofenceRead | None:
    row = db.execute(select(geofences).where(geofences.c.id == geofence_id, *_seen_by(caller))).first()
    return GeofenceRead(**row._asdict()) if row else None


def list_geofences(db: Connection, page: PageFields, caller: Caller) -> GeofencePage:
    rows, cursor = page_by_id(db, geofences, page, *_seen_by(caller))
    return GeofencePage(items=[GeofenceRead(**row._asdict()) for row in rows], next_cursor=cursor)


def delete_geofence(db: Connection, geofence_id: str) -> bool:
    return bool(db.execute(delete(geofences).where(geofences.c.id == geofence_id)).rowcount)


def list_events(db: Connection, query: EventQuery, caller: Caller) -> EventPage:
    conditions = [
        events.c[name] == value for name in ("device_id", "geofence_id") if (value := getattr(query, name))
    ]
    conditions += [events.c.captured_at >= query.since] if query.since else []
    conditions += [events.c.captured_at <= query.until] if query.until else []
    if caller.group:
        conditions.append(events.c.geofence_id.in_(select(geofences.c.id).where(*_seen_by(caller))))
    rows, cursor = page_by_time(db, events, query, *conditions, *caller.reach(events.c.device_id))
    return EventPage(items=[EventRead(**row._asdict()) for row in rows], next_cursor=cursor)


def _seen_by(caller: Caller) -> list[ColumnElement[bool]]:
    """A group does not see the geofences that watch every device, since they may mark another's places."""
    if caller.group is None:
        return []
    return [or_(geofences.c.group == caller.group, in_group(geofences.c.device_id, caller.group))]
