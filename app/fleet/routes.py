import asyncio
from contextlib import suppress
from datetime import UTC, datetime

from fastapi import APIRouter, HTTPException, Request, Response
from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError

from app.devices.schemas import id_in_path
from app.fleet import following, limits, roster, service, watcher
from app.fleet.rules import AlertLimits
from app.fleet.schemas import (
    AlertPage,
    AlertQuery,
    ChangePage,
    ChangeQuery,
    DevicePage,
    DeviceQuery,
    DeviceRead,
    DeviceRequest,
    FleetPage,
    FollowQuery,
    GroupPage,
    LimitChanges,
)
from app.keys.access import Admin, AnyCaller, GroupReader
from app.web.dependencies import Context, Running
from app.web.openapi import FILE_BODY, json_body, query_parameters
from app.web.paging import PageFields
from app.web.reading import query_fields, read_body, read_fields
from millifix.validation import parse

router = APIRouter(tags=["devices"])

_ONE = "/devices/{device_id:path}"  # an id may hold a slash


@router.get("/devices", openapi_extra={"parameters": query_parameters(DeviceQuery)})
def list_devices(request: Request, runtime: Running, caller: GroupReader) -> DevicePage:
    """List devices.

    Returns every device that has been registered, has been given a key or has sent a snapshot, in order of
    id.
    """
    query = parse(DeviceQuery, query_fields(request))
    with _read_caught_up(runtime) as db:
        return service.list_devices(db, query, caller)


@router.post("/devices", openapi_extra=FILE_BODY | {"parameters": query_parameters(roster.RosterQuery)})
async def register_devices(
    request: Request, response: Response, runtime: Running, _caller: Admin
) -> roster.Roster:
    """Register many devices from a CSV file.

    The first row names the columns: `id`, and any field of `PUT /v1/devices/{device_id}`. If any row is
    wrong, nothing is registered. Any keys that you ask for are shown only in this response.
    """
    query = parse(roster.RosterQuery, query_fields(request))
    content = await read_body(request, limit_bytes=roster.MOST_BYTES, remedy="Split the file.")
    response.headers["Cache-Control"] = "no-store"
    try:
        return await asyncio.to_thread(roster.register_all, runtime.database, content, query)
    finally:
        runtime.device_formats.clear()


@router.put(
    _ONE,
    responses={201: {"model": DeviceRead, "description": "The device is new."}},
    openapi_extra=json_body(DeviceRequest),
)
async def put_device(
    device_id: str, request: Request, response: Response, runtime: Running, _caller: Admin
) -> DeviceRead:
    """Register a device.

    Once a device's sample format is registered, its snapshots can leave the format out. If the device exists,
    this replaces its name and its whole format, and keeps its history. Use `PATCH` to change only some
    fields.
    """
    device_id = id_in_path(device_id)
    wanted = DeviceRequest.read(await read_fields(request))

    def put() -> tuple[DeviceRead | None, bool]:
        with runtime.database.write() as db:
            is_new = service.put_device(db, device_id, wanted)
        with _read_caught_up(runtime) as db:
            return service.find_device(db, device_id), is_new

    device, is_new = await asyncio.to_thread(put)
    runtime.device_formats.clear()
    if device is None:  # deleted at that very moment
        raise _not_found(device_id)
    response.status_code = 201 if is_new else 200
    return device


@router.patch(_ONE, openapi_extra=json_body(DeviceRequest))
async def patch_device(device_id: str, request: Request, runtime: Running, _caller: Admin) -> DeviceRead:
    """Change a device.

    Changes only the fields that you give. Send null to clear a field. A different `profile` also clears the
    other format fields except `framed`, and a different `encoding` clears `bit_order` and `levels`.
    """
    device_id = id_in_path(device_id)
    changes = await read_fields(request)

    def patch() -> DeviceRead | None:
        with runtime.database.write() as db:
            service.patch_device(db, device_id, changes)
        with _read_caught_up(runtime) as db:
            return service.find_device(db, device_id)

    device = await asyncio.to_thread(patch)
    runtime.device_formats.clear()
    if device is None:
        raise _not_found(device_id)
    return device


@router.get(_ONE)
def read_device(device_id: str, runtime: Running, caller: AnyCaller) -> DeviceRead:
    """Get a device.

    Returns the device's registered format, its state, its battery voltage and when it last sent a snapshot.
    """
    with _read_caught_up(runtime) as db:
        device = service.find_device(db, id_in_path(device_id))
    if device is None or not caller.may_see(device.id):
        raise _not_found(device_id)
    return device


@router.get("/groups", openapi_extra={"parameters": query_parameters(PageFields)})
def list_groups(request: Request, runtime: Running, caller: GroupReader) -> GroupPage:
    """List groups.

    Returns each group that has devices, and how many. To create a group, set a device's `group`.
    """
    page = parse(PageFields, query_fields(request))
    with runtime.database.read() as db:
        return service.list_groups(db, page, caller)


@router.get("/fleet", openapi_extra={"parameters": query_parameters(FollowQuery)})
def follow_fleet(request: Request, runtime: Running, caller: AnyCaller) -> FleetPage:
    """Get every device's state and position.

    Use this for a live map. With no `cursor` it returns all devices. With the `resume_cursor` of an earlier
    response, it returns only the devices that have changed since.
    """
    query = parse(FollowQuery, query_fields(request))
    with _read_caught_up(runtime) as db:
        return following.changed_devices(db, query, caller)


@router.get("/changes", tags=["tracks"], openapi_extra={"parameters": query_parameters(ChangeQuery)})
def follow_fixes(request: Request, runtime: Running, caller: AnyCaller) -> ChangePage:
    """List the results that have changed.

    Use this to keep a copy of the history. It returns each snapshot that was solved, solved again or deleted
    since `cursor`, whenever it was captured. Save `resume_cursor` for your next request.
    """
    query = parse(ChangeQuery, query_fields(request))
    with _read_caught_up(runtime) as db:
        return following.changed_fixes(db, query, caller)


@router.get("/alerts", openapi_extra={"parameters": query_parameters(AlertQuery)})
def list_alerts(request: Request, runtime: Running, caller: AnyCaller) -> AlertPage:
    """List alerts.

    An alert begins when a device falls silent, keeps failing to get a fix, or runs low on battery. `ended_at`
    is null until the device recovers.
    """
    query = parse(AlertQuery, query_fields(request))
    with _read_caught_up(runtime) as db:
        return service.list_alerts(db, query, caller)


@router.get("/alerts/limits")
def read_limits(runtime: Running, _caller: GroupReader) -> AlertLimits:
    """Get the alert thresholds.

    These apply to every device that has no thresholds of its own. A value of 0 means that the alert is turned
    off.
    """
    with runtime.database.read() as db:
        return limits.read_limits(db, runtime.settings)


@router.patch("/alerts/limits", openapi_extra=json_body(LimitChanges))
async def change_limits(request: Request, runtime: Running, _caller: Admin) -> AlertLimits:
    """Change the alert thresholds.

    The new values are stored, override the service's settings, and need no restart. Send 0 to turn an alert
    off, or null to go back to the setting.
    """
    fields = await read_fields(request)
    changes = parse(LimitChanges, fields).model_dump(include=set(fields))

    def change() -> AlertLimits:
        with runtime.database.write() as db:
            watcher.make_due(db, now=datetime.now(UTC))  # first, since its lock also orders two changes
            limits.store_limits(db, changes)
            return limits.read_limits(db, runtime.settings)

    return await asyncio.to_thread(change)


def _read_caught_up(runtime: Context) -> Connection:
    """So that a program sees the fix that it has just been sent, without waiting for the watcher's turn."""
    with suppress(DBAPIError):  # a full disk need not stop a read
        watcher.catch_up(runtime.database, runtime.settings, now=datetime.now(UTC))
    return runtime.database.read()


def _not_found(device_id: str) -> HTTPException:
    return HTTPException(404, f"There is no device with id {device_id[:80]!r}. GET /v1/devices lists them.")
