"""UBX-RXM-MEASX frames as trackers send them live: bare, or in a request to u-blox's CloudLocate."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from itertools import islice
from typing import Any

from millifix.errors import InputError
from millifix.orbits.time import GpsTime
from millifix.recordings import ublox
from millifix.recordings.entries import Item, RawEntry, Rejected
from millifix.recordings.fields import decode_base64
from millifix.recordings.sources import Damaged
from millifix.recordings.unreadable import compact_ublox_advice, compact_ublox_in

_LONGEST_BYTES = 52 + 24 * 255  # the frame's fixed part, and a block for each satellite
_ENDS_WITH_NO_ZONE = re.compile(r"\d[T ]\d\d:\d\d(:\d\d([.,]\d+)?)?$", re.IGNORECASE)


def unpack(message: bytes, *, near: datetime) -> dict[str, Any]:
    """Return the fields of a fix request that it holds. `near` supplies the week, which no MEASX has."""
    try:
        entries = (
            list(islice(ublox.read_frames(lambda: [message]), 2)) if len(message) <= _LONGEST_BYTES else []
        )
    except Damaged:
        entries = []
    if not entries and (compact := compact_ublox_in(message)):
        raise InputError(f"This looks like {compact}. {compact_ublox_advice(compact)}", field="samples")
    if len(entries) != 1:
        raise InputError(
            "This is not one whole RXM-MEASX frame. Send it from its sync bytes to its checksum, "
            "or send a log of several as a batch.",
            field="samples",
        )
    entry = entries[0]
    if not isinstance(entry, RawEntry):
        raise InputError(f"The RXM-MEASX frame cannot be solved. {entry.message}", field="samples")
    if entry.seconds_of_week is None:
        return entry.fields
    return entry.fields | {"captured_at": GpsTime.from_utc(near).nearest_with(entry.seconds_of_week).to_utc()}


def is_cloudlocate(fields: Mapping[str, Any]) -> bool:
    return "body" in _in_lower_case(fields)


def read_cloudlocate(name: str, fields: Mapping[str, Any]) -> Iterator[Item]:
    """Its body is frames in base64, and its headers may give the time."""
    request = _in_lower_case(fields)
    time = _in_lower_case(request.get("headers")).get("utcdatetime")
    if isinstance(time, str) and _ENDS_WITH_NO_ZONE.search(time.strip()):
        time = f"{time.strip()}Z"
    try:
        frames = decode_base64(request["body"])
        if compact := compact_ublox_in(frames):
            yield Rejected(name, f"Its body looks like {compact}. {compact_ublox_advice(compact)}")
            return
        for item in ublox.read_frames(lambda: [frames]):
            if isinstance(item, RawEntry):
                item = replace(item, fields={"captured_at": time} | item.fields)
            yield replace(item, name=f"{name}, {item.name}")
    except (InputError, ValueError):
        yield Rejected(
            name, "Its body is not RXM-MEASX in base64. Give the whole frames, as the chip sent them."
        )


def _in_lower_case(fields: object) -> dict[str, Any]:
    return {key.lower(): value for key, value in fields.items()} if isinstance(fields, Mapping) else {}
