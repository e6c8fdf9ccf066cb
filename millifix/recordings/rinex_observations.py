"""RINEX observation files of versions 2, 3 and 4, an epoch at a time. The header's position is not read.

georinex would load a whole file into xarray, and stops at the first bad line, so this reader is our own.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from itertools import chain, islice
from typing import Any

from millifix.constants import SPEED_OF_LIGHT_M_PER_S
from millifix.errors import InputError
from millifix.orbits.ephemeris import BEIDOU_BEHIND_GPS_S
from millifix.orbits.time import GpsTime
from millifix.recordings.chips import NO_SIGNAL, SIGNAL_CODES, measurement
from millifix.recordings.compact_rinex import Lines, expand
from millifix.recordings.entries import Item, RawEntry, Rejected, Skipped
from millifix.recordings.sources import Damaged, Head, Source

_FIELD_WIDTH = 16  # F14.3, then a flag each for loss of lock and for strength
_VALUE = re.compile(r" *-?\d*\.\d{3}", re.ASCII)
_EPOCH_2 = re.compile(r"( [ \d]\d){5}[ \d]{3}\.\d{7}  [ 0-6]| {28}[2-5]", re.ASCII)
_OWN_TIME_SCALES = {"R": "GLO", "C": "BDT"}  # of a file of one system that names none
_MOST_HEADER_LINES = 10_000
_MOST_TYPES = 200


@dataclass
class _Header:
    version: float = 0.0
    is_compact: bool = False
    time_scale: str = "GPS"
    types: dict[str, list[str]] = field(default_factory=dict)  # by system, or under "" in version 2
    factors: dict[tuple[str, str], int] = field(default_factory=dict)  # by system and type, or "" for all
    continued: tuple[str, int] = ("", 1)  # the system and factor of a list that may go on to another line

    def types_of(self, system: str) -> list[str]:
        return self.types.get(system if self.version >= 3 else "", [])

    def read(self, line: str) -> None:
        label = line[60:].strip()
        if label.startswith("CRINEX VERS"):
            self.is_compact = True
        elif label.startswith("RINEX VERSION"):
            self.version = float(line[:9])
            self.time_scale = _OWN_TIME_SCALES.get(line[40:41], "GPS")
            self.types = {}
            self.factors = {}
        elif label == "TIME OF FIRST OBS":
            self.time_scale = line[48:51].strip() or self.time_scale
        elif label in ("# / TYPES OF OBSERV", "SYS / # / OBS TYPES"):
            if line[:6].strip():
                self.continued = (line[0].strip(), 1)
                self.types[line[0].strip()] = []
            listed = self.types.setdefault(self.continued[0], [])
            listed += line[6:60].split()
            del listed[_MOST_TYPES:]
        elif label == "SYS / SCALE FACTOR":
            if line[0] != " ":
                self.continued = (line[0], int(line[1:6]) or 1)
            system, factor = self.continued
            self.factors |= {(system, name): factor for name in line[10:60].split() or [""]}


def recognises(head: Head) -> bool:
    line = _tidy(head.text.lstrip("\n").partition("\n")[0])
    return "CRINEX VERS" in line or ("RINEX VERSION" in line and "OBSERVATION" in line[:60])


def read(source: Source) -> Iterator[Item]:
    lines = _lines(source)
    header = _Header()
    _read_header(header, lines)
    if header.is_compact:
        lines = expand(lines, header.version, lambda system: len(header.types_of(system)))
    is_empty = True
    is_lost = False  # after a fault, lines are passed over until the next epoch
    for number, line in lines:
        if "RINEX VERS" in line[60:]:  # another file, joined to the first
            _read_header(header, chain([(number, line)], lines))
        elif line.startswith(">") if header.version >= 3 else _EPOCH_2.match(line):
            try:
                item = _epoch(header, f"line {number}", line, lines)
            except InputError:
                raise
            except (ValueError, OverflowError):
                item = _damaged(number)
            is_lost = isinstance(item, Rejected)
            if item:
                is_empty = False
                yield item
        elif line.strip("\x1a \0") and not is_lost:
            is_lost = True
            is_empty = False
            yield _damaged(number)
    if is_empty:
        raise Damaged("This RINEX observation file has no epoch after its header. Copy it again.")


def _damaged(number: int) -> Rejected:
    return Rejected(f"line {number}", "The epoch is cut short, or its columns have moved. Copy it again.")


def _tidy(line: str) -> str:
    return line.replace("\N{NO-BREAK SPACE}", " ").replace("\N{BYTE ORDER MARK}", "").upper()


def _lines(source: Source) -> Lines:
    """Blank lines count in version 2, unless a second conversion of line endings put one after every line."""
    lines = ((number, _tidy(line or "")) for number, line in enumerate(source.lines(), 1))
    opening = list(islice(lines, 4))
    is_doubled = [bool(line) for _, line in opening] == [True, False, True, False]
    return islice(chain(opening, lines), 0, None, 2 if is_doubled else 1)


def _read_header(header: _Header, lines: Lines) -> None:
    for number, line in islice(lines, _MOST_HEADER_LINES):
        try:
            header.read(line)
        except ValueError:
            raise Damaged(f"Line {number} of the RINEX header is damaged. Copy the file again.") from None
        if "END OF HEADER" in line:
            break
    else:
        raise Damaged("The RINEX file is cut short: it has no END OF HEADER line. Copy it again.")
    if not 2 <= header.version < 5:
        raise Damaged(f"RINEX version {header.version:g} is not supported. Send version 2, 3 or 4.")
    if not any(header.types.values()):
        raise Damaged("The RINEX header lists no types of observation. Send the file as it was saved.")


def _epoch(header: _Header, name: str, line: str, lines: Lines) -> Item | None:
    """Read one record, and raise `ValueError` if it is damaged. An event gives None."""
    flag_at = 31 if header.version >= 3 else 28
    flag = int(line[flag_at : flag_at + 1].strip() or 0)
    count = int(line[flag_at + 1 : flag_at + 4].strip() or 0)
    if 2 <= flag <= 5:  # lines of header follow, which may change the types
        for _, each in islice(lines, count):
            header.read(each)
        return None
    records = _records_3(count, lines) if header.version >= 3 else _records_2(header, line, count, lines)
    if flag == 6:  # cycle slips
        return None
    found = (_measurement(header, satellite, record) for satellite, record in records.items())
    measurements = [each for each in found if each]
    if not measurements:
        return Skipped(name, NO_SIGNAL)
    captured_at = _time(header, line[1 : flag_at - 1])
    return RawEntry(name, {"captured_at": captured_at, "measurements": measurements})


def _take(lines: Lines, count: int) -> list[str]:
    taken = [line for _, line in islice(lines, count)]
    if len(taken) < count:
        raise ValueError("The file ends within an epoch.")
    return taken


def _records_3(count: int, lines: Lines) -> dict[str, str]:
    taken = _take((each for each in lines if each[1].strip()), count)
    return {_satellite(line[:3]): line[3:] for line in taken}


def _records_2(header: _Header, line: str, count: int, lines: Lines) -> dict[str, str]:
    """Twelve satellites fit on a line, and five observations."""
    listed = "".join(each[32:68].ljust(36) for each in [line, *_take(lines, max(count - 1, 0) // 12)])
    lines_each = (len(header.types_of("")) + 4) // 5
    return {
        _satellite(listed[3 * k : 3 * k + 3]): "".join(
            each[:80].ljust(80) for each in _take(lines, lines_each)
        )
        for k in range(count)
    }


def _satellite(text: str) -> str:
    if not re.fullmatch(r"[A-Z ][ \d]\d", text, re.ASCII):
        raise ValueError("This is no satellite.")
    return f"{text[0].strip() or 'G'}{int(text[1:]):02}"


def _measurement(header: _Header, satellite: str, record: str) -> dict[str, Any] | None:
    system = satellite[0]
    types = header.types_of(system)

    def value(name: str) -> float | None:
        text = record[_FIELD_WIDTH * types.index(name) :][:14] if name in types else ""
        if not text.strip():
            return None
        if len(text) < 14 or not _VALUE.fullmatch(text):
            raise ValueError("A value is not in its columns.")
        factor = header.factors.get((system, name)) or header.factors.get((system, ""), 1)
        return float(text) / factor or None  # zero also means missing

    for range_type, code, signal in _choices(header.version, system):
        if pseudorange_m := value(range_type):
            strength = value(f"S{code}")
            # Version 2 leaves its unit to the receiver, and some give a scale from 1 to 9.
            cn0_db_hz = strength if strength and 10 <= strength <= 70 else None
            pseudorange_s = pseudorange_m / SPEED_OF_LIGHT_M_PER_S
            return measurement(satellite, signal, pseudorange_s, 1.0, value(f"D{code}"), cn0_db_hz)
    return None


def _choices(version: float, system: str) -> Iterator[tuple[str, str, str | None]]:
    """The pseudorange's type, what follows D and S in its companions' types, and the signal. Best first."""
    codes = SIGNAL_CODES.get(system, {})
    if version < 3:
        if system == "C":  # which version 2 never defined, so writers use either number for B1I
            yield from ((f"C{band}", band, codes["2I"]) for band in "12")
        elif codes:  # 2.12 calls C/A `CA`
            yield from ((name, name[1], codes["1C"]) for name in ("CA", "C1", "P1"))
    elif system == "C" and version < 3.03:  # 3.02 numbered B1I's band 1, which is now B1C's
        yield from ((f"C{code}", code, codes["2I"]) for code in ("2I", "1I", "2X", "1X"))
    else:
        yield from ((f"C{code}", code, signal) for code, signal in codes.items())


def _time(header: _Header, text: str) -> datetime:
    *date, second = text.split()
    year, month, day, hour, minute = map(int, date)
    if year < 100:
        year += 1900 if year >= 80 else 2000
    if header.time_scale in ("GLO", "UTC"):
        return datetime(year, month, day, hour, minute, tzinfo=UTC) + timedelta(seconds=float(second))
    time = GpsTime.from_calendar(year, month, day, hour, minute, float(second))
    return time.plus(BEIDOU_BEHIND_GPS_S if header.time_scale in ("BDT", "BDS") else 0).to_utc()
