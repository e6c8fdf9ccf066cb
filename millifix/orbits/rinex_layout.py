"""Cuts the text of RINEX navigation files into headers, records and fields."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from millifix.errors import InputError

FIELD_WIDTH = 19
Fields = list[float | None]  # None is a blank, and NaN anything else that is no number

# RINEX 2 has a file type for each system.
_VERSION_2_SYSTEMS = {"N": "G", "E": "E", "L": "E", "J": "J", "G": "R", "H": "S"}
_LABEL_COLUMN = 60
_VERSION_LABEL = re.compile(r"RINEX VERSION */ *TYPE *$", re.MULTILINE)
_BARE_EXPONENT = re.compile(r"([+-]?\d*\.\d+)([+-]\d{3})")  # Fortran drops the letter for a third digit
_WHAT_TO_SEND = "Send a broadcast navigation file, such as BRDC00IGS_R_20230010000_01D_MN.rnx.gz."


@dataclass(frozen=True)
class RinexFile:
    version: int
    system: str  # in version 2, of the records that name none
    header: list[str]
    body: list[str]  # without blank lines, unless one ends a record
    line_numbers: list[int]  # of the body


class Unreadable(NamedTuple):
    """One of several joined files that is no navigation file."""

    line_number: int
    cause: str


def split_files(text: str) -> list[RinexFile | Unreadable]:
    """Find each of the files that were joined, as by `cat`. Raise `InputError` if none can be read."""
    text = text.replace("\N{NO-BREAK SPACE}", " ")  # as in a file copied from a web page
    text = text.replace("\N{BYTE ORDER MARK}", "").upper()
    # By its column, since the file before may lack its last line feed.
    labels = [label.start() for label in _VERSION_LABEL.finditer(text)]
    starts = [at - len(text[max(at - _LABEL_COLUMN, 0) : at].rpartition("\n")[2]) for at in labels]
    opening = len(text) - len(text.lstrip())
    starts = [0, *(start for start in starts if start > opening)]

    parts: list[RinexFile | Unreadable] = []
    line_number = 1
    for start, end in zip(starts, [*starts[1:], len(text)], strict=True):
        lines = text[start:end].split("\n")
        try:
            parts.append(_file(lines, line_number))
        except InputError as error:
            parts.append(Unreadable(line_number, str(error)))
        line_number += len(lines) - 1
    faults = [part for part in parts if isinstance(part, Unreadable)]
    if len(faults) == len(parts):
        raise InputError(faults[0].cause)
    return parts


def _file(all_lines: list[str], first_number: int) -> RinexFile:
    rows = [row for row, line in enumerate(all_lines) if line.strip() or _ends_a_record(all_lines, row)]
    lines = [all_lines[row] for row in rows]
    line_numbers = [first_number + row for row in rows]
    if not lines:
        raise InputError(f"The file is empty. {_WHAT_TO_SEND}")
    version, system = _version_and_system(lines[0])
    for end, line in enumerate(lines):
        if "END OF HEADER" in line:
            return RinexFile(version, system, lines[:end], lines[end + 1 :], line_numbers[end + 1 :])
    raise InputError("The RINEX file is cut short: it has no END OF HEADER line. Download it again.")


def _ends_a_record(lines: list[str], row: int) -> bool:
    """Whether this line of spaces is a record's eighth, in which every field may be blank."""
    if row < 7 or not lines[row].startswith("   "):
        return False
    first, *others = lines[row - 7 : row]
    return bool(first[:2].strip()) and all(line.startswith("  ") and line.strip() for line in others)


def _version_and_system(line: str) -> tuple[int, str]:
    if line.lstrip().startswith("<"):
        raise InputError(f"This is a web page, perhaps a login page, not a RINEX file. {_WHAT_TO_SEND}")
    if "RINEX VERS" not in line:
        raise InputError(f"This is not a RINEX file: it does not open with a version line. {_WHAT_TO_SEND}")
    version = line[:9].strip()
    file_type = line[20:21]
    if file_type in ("O", "C") and "CLOCK" not in line:  # C is compact RINEX
        raise InputError(f"This is a RINEX observation file, which holds no orbits. {_WHAT_TO_SEND}")
    if file_type not in _VERSION_2_SYSTEMS:
        raise InputError(f"This RINEX file is not a navigation file. {_WHAT_TO_SEND}")
    major = version.partition(".")[0]
    if major not in ("2", "3", "4"):
        raise InputError(f"RINEX version {version!r} is not supported. Send version 2, 3 or 4.")
    named = re.match(r" ([EJCRS])[ :]", line[39:42])  # 2.12 names its system where version 3 does
    return int(major), named[1] if named and major == "2" else _VERSION_2_SYSTEMS[file_type]


def blocks(file: RinexFile) -> Iterator[tuple[int, list[str], list[str]]]:
    """Yield each record's line number, its version 4 label as words, and its lines.

    Records are found by their first lines, because their lengths vary by system and by producer.
    """
    body = file.body
    if file.version == 4:
        starts = [row for row, line in enumerate(body) if line[0] == ">"]
    else:
        starts = [row for row, line in enumerate(body) if line[:2] != "  "]
    for start, end in zip(starts, [*starts[1:], len(body)], strict=False):
        if file.version == 4:
            yield file.line_numbers[start], body[start][1:].split(), body[start + 1 : end]
        else:
            yield file.line_numbers[start], [], body[start:end]


def record_fields(lines: list[str], indent: int) -> Fields:
    fields = numbers(lines[0], indent + FIELD_WIDTH, 3)
    for line in lines[1:]:
        fields += numbers(line, indent, 4)
    return fields


def numbers(line: str, start: int, count: int, width: int = FIELD_WIDTH) -> Fields:
    """Cut fixed columns: numbers may touch, and any may be blank."""
    line = line.replace("D", "E")
    fields = (line[column : column + width].strip() for column in range(start, start + count * width, width))
    return [_number(field) if field else None for field in fields]


def _number(field: str) -> float:
    try:
        number = float(field)
    except ValueError:
        bare = _BARE_EXPONENT.fullmatch(field)
        number = float(f"{bare[1]}E{bare[2]}") if bare else math.nan
    return number if math.isfinite(number) else math.nan
