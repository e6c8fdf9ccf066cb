"""GPS outage notices (NANUs), in the layout of ICD-GPS-240."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from millifix.errors import InputError
from millifix.files import decode_text
from millifix.orbits.time import GpsTime

# An open-ended outage expires, in case its closing notice was missed. The health flag then takes over.
LONGEST_OPEN_OUTAGE = timedelta(days=30)

_OPEN_KINDS = {"FCSTUUFN", "FCSTEXTD", "UNUSUFN"}
_CLOSING_KINDS = {"FCSTSUMM", "UNUSABLE", "UNUNOREF"}
_OUTAGE_KINDS = {"FCSTDV", "FCSTMX", "FCSTRESCD"} | _OPEN_KINDS | _CLOSING_KINDS
_MONTHS = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC"]


@dataclass(frozen=True, kw_only=True)
class Notice:
    number: str  # the year and a count, such as "2008114"
    kind: str
    satellite: str | None = None
    start: datetime | None = None  # None unless it announces or reports an outage
    end: datetime | None = None  # None means until further notice
    replaces: str | None = None


class Outage(NamedTuple):
    """When a satellite must not be used, in GPS seconds."""

    satellite: str
    start_s: int
    end_s: int


def read_notice(content: bytes) -> Notice:
    text = decode_text(content).upper()
    number = _field(text, "NANU NUMBER", r"\d{7}") or _field(text, r"\(NANU\)", r"\d{7}")
    if number is None:
        raise InputError("This is not a NANU: it has no notice number. Check the address that it came from.")
    kind = _field(text, "NANU TYPE", "[A-Z]+") or "GENERAL"
    prn = _field(text, r"^\s*PRN", r"\d\d?\b")
    start = None
    end = None
    if kind in _OUTAGE_KINDS:
        start = _instant(text, "START")
        end = None if kind in _OPEN_KINDS else _instant(text, "STOP")
        if prn is None or start is None or (kind not in _OPEN_KINDS and (end is None or end < start)):
            raise InputError(f"NANU {number} lacks a satellite, a start or a stop. Download it again.")
    return Notice(
        number=number,
        kind=kind,
        satellite=f"G{int(prn):02}" if prn else None,
        start=start,
        end=end,
        replaces=_field(text, "REFERENCE NANU", r"\d{7}"),
    )


def outages_of(notices: Iterable[Notice]) -> list[Outage]:
    """The outages that stand once later notices have cancelled, moved, extended or closed earlier ones."""
    standing: dict[str, Notice] = {}
    for notice in sorted(notices, key=lambda notice: notice.number):
        if notice.replaces and (notice.start or notice.kind == "FCSTCANC"):
            standing.pop(notice.replaces, None)
        if notice.kind in _CLOSING_KINDS:
            standing = {number: n for number, n in standing.items() if not _closes(notice, n)}
        standing[notice.number] = notice
    return [
        Outage(n.satellite, _seconds(n.start), _seconds(n.end or n.start + LONGEST_OPEN_OUTAGE))
        for n in standing.values()
        if n.satellite and n.start
    ]


def _closes(summary: Notice, other: Notice) -> bool:
    """A summary may cite the first forecast and not the extension that left the outage open."""
    is_open = other.end is None and other.satellite == summary.satellite
    return bool(is_open and other.start and summary.end and other.start <= summary.end)


def _seconds(instant: datetime) -> int:
    return GpsTime.from_utc(instant).whole_s


def _field(text: str, label: str, pattern: str) -> str | None:
    match = re.search(rf"{label}[ \t]*:?[ \t]*({pattern})", text, re.MULTILINE)
    return match[1] if match else None


def _instant(text: str, which: str) -> datetime | None:
    clock = _field(text, f"{which} TIME ZULU", r"\d{4}")
    date = _field(text, f"{which} CALENDAR DATE", r"\d\d? +[A-Z]{3} +(?:19[89]|2\d\d)\d")
    if clock is None or date is None:
        return None
    day, month, year = date.split()
    try:
        midnight = datetime(int(year), _MONTHS.index(month) + 1, int(day), tzinfo=UTC)
    except ValueError:
        return None
    return midnight + timedelta(hours=int(clock[:2]), minutes=int(clock[2:]))
