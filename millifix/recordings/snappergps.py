"""What the SnapperGPS app saves: a JSON file, or until May 2023 a zip of `.bin` files and a list of them."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from millifix.errors import InputError
from millifix.recordings import names
from millifix.recordings.entries import Item, RawEntry, Rejected, Skipped
from millifix.recordings.json_cursor import JsonCursor, parse_object
from millifix.recordings.sources import Damaged, Head, Source, TooLarge, base_name, detached
from millifix.recordings.tables import Row, has_header, read_rows

LISTING_NAME = "metadata.csv"
SNAPSHOT_BYTES = (6138, 6144)  # 12 ms, and the same filled out to whole pages of flash

_SNAPSHOTS = re.compile(r'"snapshots"\s*:\s*\[', re.IGNORECASE)
_FIELDS = {
    "timestamp": "captured_at",
    "temperature": "temperature_c",
    "batteryvoltage": "battery_v",
    "data": "samples",
}
_NO_SAMPLES = "It has no samples, as when the board notes only its temperature and battery."
_MAX_HEADER_CHARS = 1000
_ZONED_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ][\d:.]+(Z|[-+]\d\d:?\d\d)", re.IGNORECASE)
_LISTING_COLUMNS = {"filename", "timestamp"}


def is_json(head: Head) -> bool:
    return head.text.lstrip().startswith("{") and bool(_SNAPSHOTS.search(head.text))


def read_json(source: Source) -> Iterator[Item]:
    device = {"profile": "snappergps", "device_id": _find_device_id(source)}
    cursor = JsonCursor(source.text())
    number = 0
    is_listed = False
    for key in _keys(cursor):
        if key == '"snapshots"' and cursor.accept("["):
            is_listed = True
            while not cursor.accept("]"):
                number += 1
                name = f"snapshot {number}"
                text = cursor.take(source.limits.max_entry_chars)
                yield _entry(name, text, device) if text else source.limits.oversize(name)
        else:
            cursor.take(0)
    if not is_listed:
        raise InputError("The file has no list of snapshots at its top. Send it as the app saved it.")
    if not cursor.at_end():
        raise Damaged("More follows the end of the recording. Send each file on its own, or in a zip.")


def _keys(cursor: JsonCursor) -> Iterator[str | None]:
    """Give each key in lower case, in its quotes. The caller takes the value."""
    cursor.accept("{")
    while not cursor.accept("}"):
        key = cursor.take(_MAX_HEADER_CHARS)
        if key and not key.startswith('"'):
            raise Damaged("A quote or bracket is out of place here. Save or copy the file again.")
        yield key and key.lower()


def _find_device_id(source: Source) -> Any:
    """The app writes it first, but a tool that has rewritten the file may have put it last."""
    cursor = JsonCursor(source.text())
    with suppress(Damaged):  # the second pass reports it
        for key in _keys(cursor):
            text = cursor.take(_MAX_HEADER_CHARS)
            if key == '"deviceid"':
                try:
                    return json.loads(text or "")
                except (ValueError, RecursionError):
                    return text or "?" * _MAX_HEADER_CHARS  # for validation to judge
    return None


def _entry(name: str, text: str, device: dict[str, Any]) -> Item:
    snapshot = parse_object(name, text)
    if isinstance(snapshot, Rejected):
        return snapshot
    snapshot = {key.lower(): value for key, value in snapshot.items()}
    if snapshot.get("data") in (None, ""):
        return Skipped(name, _NO_SAMPLES)
    return RawEntry(name, device | {field: snapshot.get(key) for key, field in _FIELDS.items()})


def device_fields(source: Source) -> dict[str, Any]:
    """For a `.bin` file. Only the name of its zip or folder holds the device."""
    return {"profile": "snappergps", "device_id": names.snappergps_device_in(source.path)}


def is_listing(head: Head) -> bool:
    return has_header(head.text[:_MAX_HEADER_CHARS], _LISTING_COLUMNS)


def read_listing(source: Source) -> Iterator[Item]:
    for row in read_rows(source, _LISTING_COLUMNS):
        name = f"line {row.line}"
        try:
            yield _listed(name, row, source)
        except TooLarge:
            raise
        except InputError as error:
            yield Rejected(name, str(error))


def _listed(name: str, row: Row, listing: Source) -> Item:
    file_name = base_name(row.text("filename"))
    if not file_name:
        return Skipped(name, _NO_SAMPLES)
    file = listing.beside(file_name)
    if file is None:
        raise InputError(f"{file_name!r:.80} is not with this list. Send them together, in the app's zip.")
    if not file.size_bytes:
        return Skipped(name, _NO_SAMPLES)
    if file.size_bytes > listing.limits.max_capture_bytes:
        return listing.limits.oversize(name)
    # A spreadsheet drops the zone and may swap day and month, but leaves the file's name alone.
    time = row.text("timestamp")
    fields = device_fields(listing) | {
        "captured_at": time if _ZONED_TIME.fullmatch(time) else names.time_in(file_name) or time,
        "temperature_c": _reading(row, "temperature"),
        "battery_v": _reading(row, "battery"),
    }
    return RawEntry(name, fields, detached(file.mapped()))


def _reading(row: Row, column: str) -> float | None:
    """A fix does not need it, so junk here costs only the reading."""
    try:
        number = row.number(column)
    except InputError:
        return None
    return None if number is None else float(number)
