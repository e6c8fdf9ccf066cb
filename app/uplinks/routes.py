import asyncio
from collections.abc import Callable
from typing import Annotated, Any
from urllib.parse import parse_qsl

from fastapi import APIRouter, Depends, HTTPException, Request
from pydantic import Field

from app.core.errors import Forbidden, Overloaded
from app.fixes.context import FixContext, RunningFixes
from app.fixes.ingest import sending_device
from app.keys.access import Allow, Caller, GroupReader, Role
from app.uplinks import envelopes, refusals, service
from app.uplinks.envelopes import MOST_ENVELOPE_BYTES, Envelope, Uplink
from app.uplinks.schemas import Network, RefusalPage, RefusalQuery, RefusalReason, UplinkReceipt
from app.web.dependencies import Running
from app.web.openapi import query_parameters
from app.web.reading import distinct, json_fields, media_type, query_fields, read_body
from millifix import InputError
from millifix.validation import Fields, parse

router = APIRouter(prefix="/uplinks", tags=["uplinks"])

_IGNORED = UplinkReceipt(result="ignored")

Server = Annotated[Caller, Depends(Allow(Role.ADMIN, Role.INGEST))]


class UplinkQuery(Fields):
    key: str | None = Field(None, description="An ingest key, for a sender that cannot set a header.")


class LorawanQuery(UplinkQuery):
    f_port: int | None = Field(None, ge=1, le=255, description="Ignore the uplinks on any other port.")


class ChirpstackQuery(LorawanQuery):
    event: str = Field("up", description="ChirpStack adds this. Any event but up is ignored.")


def _described(query: type[Fields], *media_types: str) -> dict[str, Any]:
    body = {name: {"schema": {"type": "object"}} for name in ("application/json", *media_types)}
    return {"parameters": query_parameters(query), "requestBody": {"required": True, "content": body}}


# A server may not follow a redirect, so each route is also served with a slash at its end.
@router.post("/ttn/", include_in_schema=False)
@router.post("/ttn", openapi_extra=_described(LorawanQuery))
async def post_ttn(request: Request, runtime: RunningFixes, caller: Server) -> UplinkReceipt:
    """Receive an uplink from The Things Stack.

    Point a JSON webhook of The Things Stack v3 at this address. The service stores the payload, responds at
    once, and solves it afterwards. An unreadable message also gets 200, so check `result`.
    """
    return await _receive(request, runtime, caller, "ttn", LorawanQuery, envelopes.read_ttn)


@router.post("/chirpstack/", include_in_schema=False)
@router.post("/chirpstack", openapi_extra=_described(ChirpstackQuery))
async def post_chirpstack(request: Request, runtime: RunningFixes, caller: Server) -> UplinkReceipt:
    """Receive an uplink from ChirpStack.

    Point ChirpStack v4's HTTP integration, with JSON encoding, at this address. The device's id is its
    DevEUI. An unreadable message also gets 200, so check `result`.
    """
    return await _receive(request, runtime, caller, "chirpstack", ChirpstackQuery, envelopes.read_chirpstack)


@router.post("/rockblock/", include_in_schema=False)
@router.post("/rockblock", openapi_extra=_described(UplinkQuery, "application/x-www-form-urlencoded"))
async def post_rockblock(request: Request, runtime: RunningFixes, caller: Server) -> UplinkReceipt:
    """Receive an Iridium message.

    Accepts RockBLOCK's form or JSON, and Cloudloop's JSON (Lingo). The device's id is its IMEI. An unreadable
    message also gets 200, so check `result`.
    """
    return await _receive(request, runtime, caller, "rockblock", UplinkQuery, envelopes.read_rockblock)


@router.get("/refused", openapi_extra={"parameters": query_parameters(RefusalQuery)})
def list_refused(request: Request, runtime: Running, caller: GroupReader) -> RefusalPage:
    """List refused uplinks.

    Use this to find out why a device's uplinks or MQTT messages give no fixes. Each item counts the messages
    from one source and device that were refused for one reason.
    """
    query = parse(RefusalQuery, query_fields(request))
    with runtime.database.read() as db:
        return refusals.list_refusals(db, query, caller)


async def _receive(
    request: Request,
    runtime: FixContext,
    caller: Caller,
    source: Network,
    query_model: type[UplinkQuery],
    read: Callable[[Envelope], Uplink | None],
) -> UplinkReceipt:
    """What cannot be read gets 200, since a server that meets enough errors stops sending altogether."""
    device_id = None
    try:
        query = parse(query_model, query_fields(request))
        uplink = read(await _envelope(request)) if getattr(query, "event", "up") == "up" else None
        if uplink is None or getattr(query, "f_port", None) not in (None, uplink.f_port):
            return _IGNORED
        device_id = sending_device({"device_id": uplink.device_id}, caller)
        return await asyncio.to_thread(service.receive, runtime, source, uplink, caller)
    except (InputError, HTTPException, Forbidden, Overloaded) as error:
        if isinstance(error, HTTPException) and error.status_code == 408:  # the body never came whole
            raise
        reason, detail = refusals.explain(error)
        await asyncio.to_thread(_note, runtime, source, device_id, reason, detail)
        if isinstance(error, Forbidden | Overloaded):
            raise
        return UplinkReceipt(result="refused", detail=detail)


def _note(
    runtime: FixContext, source: Network, device_id: str | None, reason: RefusalReason, detail: str
) -> None:
    with runtime.database.write(durable=False) as db:
        refusals.note(db, source, device_id, reason, detail)


async def _envelope(request: Request) -> Envelope:
    body = await read_body(
        request, limit_bytes=MOST_ENVELOPE_BYTES, remedy="Send one uplink in each request."
    )
    kind = media_type(request)
    if body.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{"):  # whatever it is labelled
        return json_fields(body)
    if kind == "application/x-www-form-urlencoded":
        return distinct(parse_qsl(body.decode(errors="replace")))
    if kind == "application/octet-stream" or "protobuf" in kind:
        raise HTTPException(415, "Protocol Buffers are not read. Set the integration's encoding to JSON.")
    return json_fields(body)
