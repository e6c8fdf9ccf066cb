"""Reading a request's body and query, within limits."""

import json
from collections.abc import Iterable
from typing import Any

from fastapi import HTTPException, Request

from app.web.bodies import SMALL_BYTES, Reservation
from millifix import InputError
from millifix.recordings.unreadable import refuse_known_format

# Parsed, a small value takes some 60 bytes and holds up every other request, so a long body may have few.
_ANY_JSON_BYTES = 1 << 20
_MOST_VALUES = 100_000  # a request's longest list, its measurements, has a few hundred
_FEWER_VALUES = (
    "Send samples as one base64 string, or raw as application/octet-stream, and many snapshots to "
    "POST /v1/batches."
)


async def read_body(request: Request, *, limit_bytes: int, remedy: str) -> bytes:
    """Refuse an oversize body by its declared length, or as soon as it outgrows the limit."""
    too_large = f"The body is over the limit of {limit_bytes:,} bytes. {remedy}"
    declared = request.headers.get("content-length", "")
    most_bytes = int(declared) if declared.isdecimal() else limit_bytes
    if most_bytes > limit_bytes:
        raise HTTPException(413, too_large)
    reservation: Reservation | None = request.scope.get("reservation")
    chunks = []
    size = 0
    async for chunk in request.stream():
        if reservation and size <= SMALL_BYTES < size + len(chunk):
            await reservation.take(request.state.key_id, most_bytes)
        size += len(chunk)
        if size > limit_bytes:
            raise HTTPException(413, too_large)
        chunks.append(chunk)
    if reservation:
        reservation.shrink_to(size)
    return b"".join(chunks)


async def read_file(request: Request, *, limit_bytes: int) -> bytes:
    """Read an uploaded file, which is recognised by its content whatever type it claims."""
    if media_type(request).startswith("multipart/"):
        raise HTTPException(415, "Send the file itself as the body, not a form: curl --data-binary @FILE.")
    remedy = "Compress or split the file, or raise MILLIFIX_MAX_FILE_BYTES."
    content = await read_body(request, limit_bytes=limit_bytes, remedy=remedy)
    if not content:
        raise InputError("The body is empty. Send the file as the body: curl --data-binary @FILE.")
    return content


async def read_fields(request: Request) -> dict[str, Any]:
    """Return the fields of a request with no samples: from its query, a JSON body, or both."""
    body = await read_body(request, limit_bytes=65_536, remedy="Send only the fields, with no samples.")
    query = query_fields(request, lists=["levels"])
    return distinct([*(json_fields(body) if body else {}).items(), *query.items()])


def media_type(request: Request) -> str:
    return request.headers.get("content-type", "").partition(";")[0].strip().lower()


def query_fields(request: Request, *, lists: Iterable[str] = ()) -> dict[str, str]:
    """Return the query. A field named in `lists` may be repeated, and is joined with commas."""
    if not request.scope["query_string"]:
        return {}
    query = request.query_params
    joined = {name: ",".join(query.getlist(name)) for name in lists if name in query}
    return distinct((name, joined.get(name, value)) for name, value in query.multi_items())


def json_fields(
    body: bytes, *, most_values: int = _MOST_VALUES, remedy: str = _FEWER_VALUES
) -> dict[str, Any]:
    """Return a JSON object. `json` itself sees to byte-order marks and UTF-16."""
    if not body:
        raise HTTPException(400, "The body is empty. Send the request's fields as one JSON object.")
    refuse_known_format(body)
    if len(body) > _ANY_JSON_BYTES and _has_more_values(body, most_values):
        raise InputError(f"The body holds over {most_values:,} JSON values. {remedy}")
    try:
        fields = json.loads(body, object_pairs_hook=distinct)
    except InputError:
        raise
    except UnicodeDecodeError as error:
        cause = f"byte {error.start} is not UTF-8. Encode the body as UTF-8"
    except json.JSONDecodeError as error:
        cause = f"{error.msg} (line {error.lineno}, column {error.colno}). Mend it there"
    except (ValueError, RecursionError):
        cause = "a number is too long or the nesting too deep. Send one flat object"
    else:
        if isinstance(fields, dict):
            return fields
        raise InputError('The body must be one JSON object, such as {"samples": ..., "captured_at": ...}.')
    raise HTTPException(
        400, f"The body is not JSON: {cause}, or send raw samples as application/octet-stream."
    )


def _has_more_values(body: bytes, most: int) -> bool:
    """Each value but the first follows a comma or an opening bracket, and base64 has neither."""
    count = 0
    for start in range(0, len(body), _ANY_JSON_BYTES):  # in pieces, since counting holds the GIL
        count += sum(body.count(mark, start, start + _ANY_JSON_BYTES) for mark in (b",", b"[", b"{"))
        if count > most:
            return True
    return False


def distinct(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name, value in pairs:
        if (first := fields.setdefault(name, value)) is not value and first != value:
            raise InputError("It is given twice, with different values. Give it once.", field=name[:80])
    return fields
