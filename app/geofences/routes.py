import asyncio
from typing import Any

from fastapi import APIRouter, HTTPException, Request
from sqlalchemy import Connection

from app.geofences import kml, occupants, service
from app.geofences.schemas import (
    EventPage,
    EventQuery,
    GeofenceCreate,
    GeofencePage,
    GeofenceRead,
    OccupantPage,
    as_fields,
)
from app.geofences.shapes import MOST_VERTICES
from app.keys.access import Admin, AnyCaller, Caller, GroupReader, own_device
from app.web.dependencies import Running
from app.web.openapi import json_body, query_parameters
from app.web.paging import PageFields
from app.web.reading import json_fields, query_fields, read_body
from millifix.validation import parse

LIMIT_BYTES = 16 << 20  # room for the most vertices, indented
MOST_VALUES = 5 * MOST_VERTICES  # a position is a list of up to three numbers

router = APIRouter(tags=["geofences"])


@router.post("/geofences", status_code=201, openapi_extra=json_body(GeofenceCreate))
async def create_geofence(request: Request, runtime: Running, _caller: Admin) -> GeofenceRead:
    """Create a geofence.

    The service records an event when a device enters or leaves the area. Only snapshots that arrive from now
    on count. The body may also be a GeoJSON, KML or KMZ file, with any other fields in the query.
    """
    body = await read_body(request, limit_bytes=LIMIT_BYTES, remedy="Simplify the polygon.")
    query = query_fields(request)

    def create() -> GeofenceRead:
        wanted = parse(GeofenceCreate, _fields(body, query))
        with runtime.database.write() as db:
            return service.create_geofence(db, wanted)

    return await asyncio.to_thread(create)


@router.patch("/geofences/{geofence_id}", openapi_extra=json_body(GeofenceCreate, all_optional=True))
async def change_geofence(
    geofence_id: str, request: Request, runtime: Running, caller: Admin
) -> GeofenceRead:
    """Change a geofence.

    Changes only the fields that you give, and keeps the geofence's events. Send null to clear `device_id` or
    `group`.
    """
    body = await read_body(request, limit_bytes=LIMIT_BYTES, remedy="Simplify the polygon.")
    query = query_fields(request)

    def change() -> GeofenceRead:
        changes = _fields(body, query)
        with runtime.database.write() as db:
            return service.change_geofence(db, _existing(db, geofence_id, caller), changes)

    return await asyncio.to_thread(change)


@router.get("/geofences", openapi_extra={"parameters": query_parameters(PageFields)})
def list_geofences(request: Request, runtime: Running, caller: GroupReader) -> GeofencePage:
    """List geofences.

    Returns the geofences with their shapes. A key that is limited to a group sees only the geofences of that
    group and its devices.
    """
    page = parse(PageFields, query_fields(request))
    with runtime.database.read() as db:
        return service.list_geofences(db, page, caller)


@router.get("/geofences/{geofence_id}")
def read_geofence(geofence_id: str, runtime: Running, caller: GroupReader) -> GeofenceRead:
    """Get a geofence.

    Returns the geofence's shape, and the device or group that it is limited to, if any.
    """
    with runtime.database.read() as db:
        return _existing(db, geofence_id, caller)


@router.get("/geofences/{geofence_id}/devices", openapi_extra={"parameters": query_parameters(PageFields)})
def list_occupants(geofence_id: str, request: Request, runtime: Running, caller: GroupReader) -> OccupantPage:
    """List the devices inside a geofence.

    Goes by each device's latest position, so it includes devices that were there before the geofence was
    created.
    """
    page = parse(PageFields, query_fields(request))
    with runtime.database.read() as db:
        return occupants.list_occupants(db, _existing(db, geofence_id, caller).id, page, caller)


@router.delete("/geofences/{geofence_id}", status_code=204)
def delete_geofence(geofence_id: str, runtime: Running, _caller: Admin) -> None:
    """Delete a geofence.

    Also deletes the geofence's events. This cannot be undone.
    """
    with runtime.database.write() as db:
        existed = geofence_id.isprintable() and service.delete_geofence(db, geofence_id)
    if not existed:
        raise _not_found()


@router.get("/events", openapi_extra={"parameters": query_parameters(EventQuery)})
def list_events(request: Request, runtime: Running, caller: AnyCaller) -> EventPage:
    """List geofence events.

    Returns each time that a device entered or left a geofence, in order of capture. A late upload or a
    corrected fix can add an event in the past, or remove one.
    """
    query = parse(EventQuery, query_fields(request))
    query = query.model_copy(update={"device_id": own_device(caller, query.device_id)})
    with runtime.database.read() as db:
        return service.list_events(db, query, caller)


def _fields(body: bytes, query: dict[str, str]) -> dict[str, Any]:
    if kml.is_kml(body):
        fields = kml.read_area(body, name=query.get("name"), limit_bytes=LIMIT_BYTES)
    else:
        fields = json_fields(body, most_values=MOST_VALUES, remedy="Simplify the polygon.")
    return as_fields(fields) | query


def _existing(db: Connection, geofence_id: str, caller: Caller) -> GeofenceRead:
    geofence = service.find_geofence(db, geofence_id, caller) if geofence_id.isprintable() else None
    if geofence is None:
        raise _not_found()
    return geofence


def _not_found() -> HTTPException:
    return HTTPException(404, "There is no geofence with that id. GET /v1/geofences lists them.")
