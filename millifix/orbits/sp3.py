"""Reads SP3 precise orbits, the independent check on broadcast ones."""

from dataclasses import dataclass

import numpy as np

from millifix.errors import InputError
from millifix.files import decode_text, decompress
from millifix.numerics.arrays import Floats
from millifix.orbits.time import GpsTime

LIMIT_BYTES = 100_000_000
_UNKNOWN_CLOCK_US = 999_999.0


@dataclass(frozen=True, eq=False)
class PreciseOrbits:
    """Arrays indexed by time and then by satellite, with NaN where the file has no value.

    Positions are of the centre of mass, not the antenna. Clocks are for a dual-frequency
    combination and leave out the relativistic term.
    """

    times: tuple[GpsTime, ...]
    satellites: tuple[str, ...]
    position_ecef_m: Floats
    clock_s: Floats


def _number(text: str) -> float:
    if not abs(value := float(text)) < 1e7:  # more than its columns hold
        raise ValueError(text)
    return value


def read_sp3(content: bytes) -> PreciseOrbits:
    """Read an SP3-c or SP3-d file in GPS time, compressed or not."""
    lines = decode_text(decompress(content, limit_bytes=LIMIT_BYTES)).split("\n")
    if not lines[0].startswith(("#c", "#d")):
        raise InputError("This is not an SP3-c or SP3-d file. Send a precise orbit product.")
    if next((line[9:12] for line in lines if line.startswith("%c")), "GPS") not in ("GPS", "ccc"):
        raise InputError("This SP3 file is not in GPS time. Use an IGS product, which is.")

    times: list[GpsTime] = []
    entries: dict[tuple[int, str], list[float]] = {}
    for number, line in enumerate(lines, start=1):
        try:
            if line.startswith("*"):
                *date, second = line[1:].split()
                year, month, day, hour, minute = map(int, date)
                times.append(GpsTime.from_calendar(year, month, day, hour, minute, float(second)))
            elif line.startswith("P") and times:
                entries[len(times) - 1, line[1:4]] = [_number(line[at : at + 14]) for at in (4, 18, 32, 46)]
        except (ValueError, OverflowError) as error:
            raise InputError(f"Line {number} of the SP3 file is damaged. Download it again.") from error

    columns = {name: column for column, name in enumerate(sorted({name for _, name in entries}))}
    values = np.full((len(times), len(columns), 4), np.nan)
    for (row, name), entry in entries.items():
        values[row, columns[name]] = entry
    position_km = values[..., :3]
    clock_us = values[..., 3]
    position_km[(position_km == 0).all(axis=-1)] = np.nan
    clock_us[clock_us >= _UNKNOWN_CLOCK_US] = np.nan
    return PreciseOrbits(tuple(times), tuple(columns), position_km * 1e3, clock_us * 1e-6)
