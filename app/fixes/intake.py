"""The HTTP side of POST /v1/fixes: from a JSON or binary body to `ingest`."""

import asyncio
from functools import partial
from typing import Any

from fastapi import HTTPException, Request

from app.core.settings import Settings
from app.fixes.ingest import ingest, sending_device
from app.fixes.snapshot import Snapshot
from app.keys.access import Caller
from app.web.dependencies import Context
from app.web.reading import distinct, json_fields, media_type, query_fields, read_body
from millifix import InputError
from millifix.recordings.fields import WaitField
from millifix.recordings.requests import CaptureTooLarge
from millifix.validation import parse

RAW = "application/octet-stream"
UNLABELLED = ("", "application/x-www-form-urlencoded")  # what curl -d and urllib send unless told
INLINE_BYTES = 100_000  # below this, decoding is quicker than a hand-over to a thread
TOO_LARGE = "Send a shorter capture (10 to 100 ms is plenty), or raise MILLIFIX_MAX_CAPTURE_BYTES."
WRONG_TYPE = (
    "Set Content-Type to application/json, or to application/octet-stream for raw samples with the other "
    "fields in the query."
)


async def read_snapshot(request: Request, runtime: Context, caller: Caller) -> tuple[Snapshot, float]:
    """Return the snapshot, and the seconds for which its sender will wait."""
    kind = media_type(request)
    if kind not in (RAW, "application/json", *UNLABELLED) and not kind.endswith("+json"):
        raise HTTPException(415, f"A snapshot cannot be read from {kind[:80]}. {WRONG_TYPE}")
    if request.headers.get("content-encoding", "identity").lower() != "identity":
        raise HTTPException(
            415, "A compressed snapshot is not accepted. Send the body plain, with no Content-Encoding."
        )
    query = query_fields(request, lists=["levels", "access_points"])
    limit_bytes = runtime.settings.max_capture_bytes
    body_limit_bytes = limit_bytes if kind == RAW else limit_bytes * 3 // 2 + 65_536  # wrapped base64
    body = await read_body(request, limit_bytes=body_limit_bytes, remedy=TOO_LARGE)
    if kind in UNLABELLED and not body[:64].lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{"):
        raise HTTPException(415, f"The body's type is not stated. {WRONG_TYPE}")
    is_small = len(body) < INLINE_BYTES
    fields = _fields(kind, body, query) if is_small else await asyncio.to_thread(_fields, kind, body, query)
    device_id = sending_device(fields, caller)
    # Read here, since the cache of formats belongs to the event loop.
    registered = (
        await runtime.device_formats.get(device_id) if device_id and not fields.get("profile") else {}
    )
    take_in = partial(
        ingest,
        fields,
        body if kind == RAW else None,
        caller=caller,
        registered_format=lambda _: registered,
        max_capture_bytes=limit_bytes,
    )
    try:
        snapshot = take_in() if is_small else await asyncio.to_thread(take_in)
    except CaptureTooLarge as error:
        raise CaptureTooLarge(f"{error} {TOO_LARGE}", field=error.field) from None
    _require_bounded_effort(snapshot.parameters.search_effort, runtime.settings)
    return snapshot, parse(WaitField, {"wait_s": fields.get("wait_s")}).wait_s


def _require_bounded_effort(effort: float | None, settings: Settings) -> None:
    if effort is not None and effort > settings.search_effort:
        raise InputError(
            f"The limit is {settings.search_effort:g}. Ask for less, or raise MILLIFIX_SEARCH_EFFORT.",
            field="search_effort",
        )


def _fields(kind: str, body: bytes, query: dict[str, Any]) -> dict[str, Any]:
    if kind != RAW:
        return distinct([*json_fields(body).items(), *query.items()])
    if not query and body.startswith(b"{"):
        raise HTTPException(415, f"The body looks like JSON, and the query is empty. {WRONG_TYPE}")
    return query
