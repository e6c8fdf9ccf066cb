"""From either form of POST /v1/fixes to a snapshot."""

import asyncio
from typing import Any

from fastapi import HTTPException, Request

from app.fixes.requests import FixQuery, FixRequest
from app.fixes.snapshot import Snapshot
from app.validation import parse
from app.web.reading import distinct, json_fields, media_type, query_fields, read_body

RAW = "application/octet-stream"
UNLABELLED = ("", "application/x-www-form-urlencoded")  # what curl -d and urllib send unless told
INLINE_BYTES = 100_000  # below this, decoding is quicker than a hand-over to a thread
TOO_LARGE = "Send a shorter capture (10 to 100 ms is plenty), or raise MILLIFIX_MAX_CAPTURE_BYTES."
WRONG_TYPE = (
    "Set Content-Type to application/json, or to application/octet-stream for raw samples with the other "
    "fields in the query."
)


async def read_snapshot(request: Request, *, limit_bytes: int) -> tuple[Snapshot, float]:
    """Return the snapshot, and the seconds for which its sender will wait."""
    kind = media_type(request)
    if kind not in (RAW, "application/json", *UNLABELLED) and not kind.endswith("+json"):
        raise HTTPException(415, f"A snapshot cannot be read from {kind[:80]}. {WRONG_TYPE}")
    if request.headers.get("content-encoding", "identity").lower() != "identity":
        raise HTTPException(415, "Samples hardly compress. Send the body plain, with no Content-Encoding.")
    query = query_fields(request, lists=["levels"])
    body_limit_bytes = limit_bytes if kind == RAW else limit_bytes * 3 // 2 + 65_536  # wrapped base64
    body = await read_body(request, limit_bytes=body_limit_bytes, remedy=TOO_LARGE)
    if kind in UNLABELLED and not body[:64].lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{"):
        raise HTTPException(415, f"The body's type is not stated. {WRONG_TYPE}")
    if len(body) < INLINE_BYTES:
        return _decode(kind, body, query, limit_bytes)
    return await asyncio.to_thread(_decode, kind, body, query, limit_bytes)


async def read_fields(request: Request) -> dict[str, Any]:
    """Return the fields of a request with no samples: from its query, a JSON body, or both."""
    body = await read_body(request, limit_bytes=65_536, remedy="Send only the fields, with no samples.")
    query = query_fields(request, lists=["levels"])
    return distinct([*(json_fields(body) if body else {}).items(), *query.items()])


def _decode(kind: str, body: bytes, query: dict[str, Any], limit_bytes: int) -> tuple[Snapshot, float]:
    if kind == RAW:
        if not query and body.startswith(b"{"):
            raise HTTPException(415, f"The body looks like JSON, and the query is empty. {WRONG_TYPE}")
        fields, samples = parse(FixQuery, query), body
    else:
        fields = parse(FixRequest, distinct([*json_fields(body).items(), *query.items()]))
        samples = fields.samples
    if len(samples) > limit_bytes:
        raise HTTPException(413, f"samples: They are over the limit of {limit_bytes:,} bytes. {TOO_LARGE}")
    return Snapshot.of(fields, samples), fields.wait_s
