"""Orbits from any file that holds them: a RINEX navigation file, or a receiver's own log."""

import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from datetime import date
from functools import partial
from pathlib import Path

from millifix.errors import InputError
from millifix.files import ZIP_MAGIC, decode_text, decompressor_for, open_binary, read_whole
from millifix.orbits.rinex import LIMIT_BYTES, Navigation, read_navigation
from millifix.recordings import rtcm_logs, ublox, ublox_orbits
from millifix.recordings.sources import Limits, Source

# The satellite and the date that open a record, in any version.
_RECORD = re.compile(
    r"^[A-Za-z]?[ \d]\d +(\d{1,4}) +(\d\d?) +(\d\d?) +\d\d? +\d\d? ", re.MULTILINE | re.ASCII
)
_LONGEST_PACKED_BYTES = 20 << 20  # a zip that is any larger is a recording, and is not unpacked to see


def read_orbit_file(path: Path) -> Navigation:
    """A log is read a piece at a time, since it may be far longer than any navigation file."""
    if not path.is_file():  # a pipe, which can be read only once
        return read_navigation(path)
    source = _opened(path)
    head = source.head()
    is_ublox = ublox.recognises(head)
    is_rtcm = rtcm_logs.recognises(head)
    if not (is_ublox or is_rtcm):
        return read_navigation(path)
    heard = ublox_orbits.read_navigation(source) if is_ublox else Navigation((), None, 0)
    records = (*heard.records, *(rtcm_logs.read_records(source) if is_rtcm else ()))
    if not records:
        needed = "RXM-SFRBX of GPS, Galileo or QZSS" if is_ublox else "messages 1019, 1042, 1044 or 1046"
        raise InputError(
            f"This log holds no whole orbit, which takes a minute of {needed}. "
            "Give a RINEX navigation file of its day."
        )
    return Navigation(records, heard.ionosphere, 0, unused=heard.unused)


def is_navigation_file(path: Path) -> bool:
    """Whether it is RINEX of orbits, by its first line."""
    try:
        if not path.is_file():
            return False
        head = _opened(path).head()
        text = head.text
        if head.content.startswith((ZIP_MAGIC, b"\x1f\x9d")) and path.stat().st_size < _LONGEST_PACKED_BYTES:
            text = decode_text(read_whole(path, limit_bytes=LIMIT_BYTES)[:1000])
    except (InputError, OSError):
        return False
    line = " ".join(text.lstrip().partition("\n")[0].upper().split())
    return "RINEX VERSION" in line and "NAV" in line


def days_listed(path: Path) -> list[date]:
    """The date of each record of a RINEX navigation file, found far faster than by reading the records.

    Any other file gives none.
    """
    days = []
    with suppress(InputError):
        text = decode_text(read_whole(path, limit_bytes=LIMIT_BYTES)) if is_navigation_file(path) else ""
        for found in _RECORD.findall(text):
            year, month, day = map(int, found)
            if year < 100:
                year += 1900 if year >= 80 else 2000
            with suppress(ValueError):
                days.append(date(year, month, day))
    return days


def main_days(days: Iterable[date]) -> set[date]:
    """Leave out any day with under a tenth of the busiest's records, as a daily file's neighbours have."""
    counts = Counter(days)
    most = max(counts.values(), default=0)
    return {day for day, count in counts.items() if 10 * count >= most}


def _opened(path: Path) -> Source:
    source = Source(partial(open_binary, path), Limits(None, 0), path=path.name)
    decompressor = decompressor_for(source.head().content)
    return source.unpacked(decompressor) if decompressor else source
