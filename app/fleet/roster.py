"""Registers many devices, and makes their keys, from a spreadsheet's CSV."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import Literal, NamedTuple

from pydantic import BaseModel, Field
from sqlalchemy import Connection, select

from app.devices.models import devices
from app.devices.schemas import DeviceField
from app.fleet.schemas import DeviceRequest
from app.fleet.service import put_device
from app.keys.caller import Role
from app.keys.models import keys
from app.keys.schemas import KeyRequest
from app.keys.service import create_key
from app.store.database import Database
from millifix import InputError
from millifix.files import decode_chunks, is_undecoded
from millifix.recordings.tables import column_key
from millifix.validation import Fields, describe, parse

MOST_ROWS = 10_000
MOST_BYTES = 4 << 20
MOST_TITLE_LINES = 20
ROWS_A_TRANSACTION = 100  # other writers wait

_FIELDS = {column_key(name): name for name in ("device_id", *DeviceRequest.model_fields)}
_FIELDS |= {"id": "device_id", "device": "device_id"}
_NUMBERS = (
    "sample_rate_hz",
    "if_hz",
    "centre_frequency_hz",
    "frequency_uncertainty_hz",
    "silent_after_s",
    "low_battery_v",
)
_LONGEST_HEADER = 1 << 16

_GROUPED = re.compile(r"-?[1-9]\d{0,2}([.,'\s])\d{3}(?:\1\d{3})*")  # 86.400, 4 092 000
_NUMBER_AS_TEXT = re.compile(r"""="(\w+)"|'(\d+)""")  # two ways to keep Excel from rewriting one
# 3.00234E+14, 300234010753370.0 and 300,234,010,753,370. Four groups or fewer could be an IP address.
_REWRITTEN_NUMBER = re.compile(r"\d+([.,]\d+)?[Ee]\+\d+|\d+[.,]0+|\d{1,3}([.,]\d{3}){4,}")
_TOTAL = re.compile(r"(grand |sub-?)?(totals?|totale|totaal|sum|summe|gesamt|ergebnis):?", re.IGNORECASE)


class RosterQuery(Fields):
    keys: Literal["none", "missing", "all"] = Field(
        "none",
        description="Which devices get a new key: none (the default), missing for those that have no key "
        "or only revoked ones, or all.",
    )
    append_only: bool = Field(True, description="Whether the new keys are append-only. The default is true.")


class Registered(BaseModel):
    id: str
    is_new: bool
    key: str | None = Field(description="The device's new key, if one was made. It is shown only this once.")


class Roster(BaseModel):
    items: list[Registered]
    ignored_columns: list[str] = Field(description="The file's columns that are not fields of a device.")


class _Entry(NamedTuple):
    device_id: str
    request: DeviceRequest


def register_all(database: Database, content: bytes, query: RosterQuery) -> Roster:
    """Nothing is stored unless every row is good."""
    entries, ignored = _read(content)
    items = []
    for start in range(0, len(entries), ROWS_A_TRANSACTION):
        with database.write() as db:
            items += [_register(db, entry, query) for entry in entries[start : start + ROWS_A_TRANSACTION]]
    return Roster(items=items, ignored_columns=ignored)


def _register(db: Connection, entry: _Entry, query: RosterQuery) -> Registered:
    device_id, request = entry
    if known := db.execute(select(*devices.c["name", "format"]).where(devices.c.id == device_id)).first():
        kept = {"name": known.name} | ({} if request.given() else known.format or {})
        request = parse(DeviceRequest, kept | request.model_dump(exclude_unset=True))
    is_new = put_device(db, device_id, request)
    in_force = select(keys.c.id).where(keys.c.device_id == device_id, keys.c.revoked_at.is_(None))
    key = None
    if query.keys == "all" or (query.keys == "missing" and not db.scalar(in_force.limit(1))):
        wanted = KeyRequest(role=Role.DEVICE, device_id=device_id, append_only=query.append_only)
        key = create_key(db, wanted).key
    return Registered(id=device_id, is_new=is_new, key=key)


def _read(content: bytes) -> tuple[list[_Entry], list[str]]:
    text = "".join(decode_chunks([content]))
    header_line, delimiter = _find_header(text)
    rows = _rows(text, delimiter, header_line)
    _, header = next(rows, (0, []))
    columns = [_FIELDS.get(column_key(name)) for name in header]
    if repeated := next((name for name in _FIELDS.values() if columns.count(name) > 1), None):
        raise InputError(f"Two columns give {repeated}. Remove or rename one.")
    entries: dict[str, _Entry] = {}
    for line, values in rows:
        if len(entries) == MOST_ROWS:
            raise InputError(f"There are over {MOST_ROWS:,} devices. Split the file.")
        try:
            entry = _entry(columns, values, delimiter)
            if entries.setdefault(entry.device_id, entry) is not entry:
                raise InputError(f"The device {entry.device_id!r} is listed twice. Keep one row.")
        except InputError as error:
            raise InputError(f"Line {line}: {describe(error)} No device was registered.") from None
    ignored = [name[:80] for name, column in zip(header, columns, strict=True) if name and not column]
    return list(entries.values()), ignored


def _find_header(text: str) -> tuple[int, str]:
    """Return the number and the delimiter of the line that names the most fields, and an id among them.

    Titles, and Excel's `sep=;`, may come before it.
    """
    candidates = []
    stated = re.match(r'"?sep=([^\w"\r\n])', text, re.IGNORECASE)
    for number, line in enumerate(islice(io.StringIO(text, newline=""), MOST_TITLE_LINES + 1), 1):
        delimiter = stated[1] if stated else max(",;\t", key=line.count)
        cells = next(csv.reader([line[:_LONGEST_HEADER]], delimiter=delimiter), [])
        names = {_FIELDS.get(column_key(cell)) for cell in cells} - {None}
        if "device_id" in names:
            candidates.append((-len(names), number, delimiter))
    if not candidates:
        raise InputError(
            "The first row names no column id. Begin the CSV with a row such as id,name,group,profile."
        )
    return min(candidates)[1:]


def _rows(text: str, delimiter: str, first_line: int) -> Iterator[tuple[int, list[str]]]:
    lines = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)
    try:
        for values in lines:
            if any(map(is_undecoded, values)):
                raise InputError(f"Line {lines.line_num} is not in UTF-8. Save the sheet as CSV in UTF-8.")
            values = [value.strip() for value in values]
            ends_block = values == ["```"]  # the end of a block that was pasted from Markdown
            if lines.line_num >= first_line and any(values) and not ends_block:
                yield lines.line_num, values
    except csv.Error as error:
        raise InputError(f"Line {lines.line_num} is not CSV ({error}). Save the sheet as CSV.") from None


def _entry(columns: list[str | None], values: list[str], delimiter: str) -> _Entry:
    if any(values[len(columns) :]):
        raise InputError("It has more cells than the first row. Put quotes round a name that has a comma.")
    fields = {name: value for name, value in zip(columns, values, strict=False) if name and value}
    device_id = parse(DeviceField, {"device_id": fields.pop("device_id", None)}).device_id
    if device_id is None:
        raise InputError("It has no id. Give one, or remove the row.")
    if delimiter != ",":
        fields |= {name: _local_number(name, fields[name]) for name in _NUMBERS if name in fields}
    return _Entry(_unaltered_id(device_id), parse(DeviceRequest, fields))


def _unaltered_id(text: str) -> str:
    """Refuse an id that a spreadsheet has changed or made up, since no device would ever report under it."""
    if as_text := _NUMBER_AS_TEXT.fullmatch(text):
        return as_text[1] or as_text[2]
    if _REWRITTEN_NUMBER.fullmatch(text):
        raise InputError(
            f"The id {text!r} was rewritten as a number, and may have lost digits. Give the column the type "
            "text (in pandas, dtype=str), and enter the ids again."
        )
    if _TOTAL.fullmatch(text):
        raise InputError(f"{text!r} is a spreadsheet's summary, and not a device. Remove the row.")
    return text


def _local_number(name: str, text: str) -> str:
    """Where commas do not divide the cells, either a comma or a point may be the decimal mark."""
    is_volts = name == "low_battery_v"  # which are never in thousands
    if not is_volts and (grouped := _GROUPED.fullmatch(text)):
        if text.count(grouped[1]) == 1 and grouped[1] in ".,":
            raise InputError(
                f"{text!r} could be a whole number or a fraction. Write it with no mark between thousands, "
                "or with fewer decimals.",
                field=name,
            )
        return text.replace(grouped[1], "")
    return text.replace(",", ".")
