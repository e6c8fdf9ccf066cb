"""Expands the body of Compact RINEX (Hatanaka, versions 1 and 3), in which archives keep observations.

An epoch's line is given as its changes from the last, and each value as a difference of some order.
The `hatanaka` package would run a compiled program on the whole file, with no bound on its output.
"""

from collections.abc import Callable, Iterator
from itertools import islice, pairwise, zip_longest
from typing import NamedTuple

from millifix.recordings.sources import Damaged

Lines = Iterator[tuple[int, str]]  # each with its number

_LONGEST_LINE = 4096
_MOST_ORDER = 9


class _Arc(NamedTuple):
    """A run of one observation, in thousandths."""

    order: int
    differences: list[int]  # the latest value, then its differences up to that order


def expand(lines: Lines, version: float, type_count: Callable[[str], int]) -> Lines:
    """Yield lines of RINEX, without their flags. `type_count` gives a system's number of observations."""
    # The last line is empty unless the file was cut, and a cut number would pass for a whole one.
    lines = ((number, line[:_LONGEST_LINE]) for (number, line), _ in pairwise(lines))
    flag_at, listed_at, fresh = (31, 41, ">") if version >= 3 else (28, 32, "&")
    epoch = ""
    arcs: dict[str, list[_Arc | None]] = {}
    for number, line in lines:
        if not line.strip() or (version >= 3 and line.startswith("&")):
            continue
        if line.startswith(fresh):
            epoch = ""
            arcs = {}
        epoch = _changed(epoch, line)
        try:
            count = int(epoch[flag_at + 1 : flag_at + 4])
            if int(epoch[flag_at].strip() or 0) > 1:  # an event, whose lines are as they were
                yield number, epoch
                yield from islice(lines, count)
                continue
            satellites = [epoch[listed_at + 3 * k :][:3] for k in range(count)]
            _clock, *records = islice(lines, count + 1)
            arcs = {
                satellite: _advanced(arcs.get(satellite, []), record, type_count(satellite[0]))
                for satellite, (_, record) in zip(satellites, records, strict=True)
            }
        except (ValueError, IndexError):
            raise Damaged(
                f"The Compact RINEX is cut short or damaged at line {number}, and all that follows depends "
                "on that line. Download it again."
            ) from None
        yield from ((number, each) for each in _as_rinex(epoch[:listed_at], arcs, version))


def _changed(old: str, changes: str) -> str:
    """A space keeps the old character, and an ampersand stands for a space."""
    pairs = zip_longest(old, changes, fillvalue=" ")
    return "".join(was if now == " " else now for was, now in pairs).replace("&", " ")


def _advanced(arcs: list[_Arc | None], record: str, count: int) -> list[_Arc | None]:
    advanced: list[_Arc | None] = []
    for field, arc in islice(zip_longest(record.split(" "), arcs), count):
        order, starts, value = (field or "").rpartition("&")
        if not field:
            advanced.append(None)
        elif starts and int(order) <= _MOST_ORDER:
            advanced.append(_Arc(int(order), [int(value)]))
        elif starts or arc is None:
            raise ValueError("A difference has no value to start from.")
        else:
            differences = [int(value)]
            for lower in reversed(arc.differences[: arc.order]):
                differences.insert(0, lower + differences[0])
            advanced.append(_Arc(arc.order, differences))
    return advanced + [None] * (count - len(advanced))


def _as_rinex(opening: str, arcs: dict[str, list[_Arc | None]], version: float) -> Iterator[str]:
    records = {
        satellite: "".join(f"{arc.differences[0] / 1e3:14.3f}  " if arc else " " * 16 for arc in own)
        for satellite, own in arcs.items()
    }
    if version >= 3:
        yield opening
        yield from (satellite + record for satellite, record in records.items())
        return
    listed = "".join(records)
    yield opening + listed[:36]
    yield from (" " * 32 + listed[at : at + 36] for at in range(36, len(listed), 36))
    for record in records.values():
        yield from (record[at : at + 80] for at in range(0, len(record), 80))
