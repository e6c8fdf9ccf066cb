"""Writes RINEX 3.04 navigation files."""

from collections.abc import Iterable
from datetime import timedelta

from millifix.errors import InputError
from millifix.orbits.ephemeris import BEIDOU_FIRST_WEEK, Ephemeris, Klobuchar, behind_gps_s
from millifix.orbits.rinex import SHARED_FIELDS, TOE_FIELD
from millifix.orbits.time import GPS_EPOCH, WEEK_S, GpsTime

_UNKNOWN_TIME_S = 9.999e8
_GALILEO_SOURCES = {"INAV": 517, "FNAV": 258}


def write_navigation(records: Iterable[Ephemeris], ionosphere: Klobuchar | None = None) -> str:
    """Return the text of a mixed file. It is undated, so the same records give the same text."""
    header = [
        (f"{'3.04':>9}{'':11}{'N: GNSS NAV DATA':20}M: MIXED", "RINEX VERSION / TYPE"),
        ("millifix", "PGM / RUN BY / DATE"),
    ]
    if ionosphere is not None:
        for name, terms in (("GPSA", ionosphere.alpha), ("GPSB", ionosphere.beta)):
            header.append((f"{name} " + "".join(f"{term:12.4E}" for term in terms), "IONOSPHERIC CORR"))
    header.append(("", "END OF HEADER"))
    lines = [f"{text:60}{label:20}" for text, label in header]
    for record in records:
        lines += _record_lines(record)
    return "\n".join(lines) + "\n"


def _record_lines(record: Ephemeris) -> list[str]:
    if record.message == "CNV1":
        raise InputError(f"RINEX 3 cannot hold the CNV1 record of {record.satellite}. Write its D1 record.")
    epoch = GPS_EPOCH + timedelta(seconds=record.toc_s - behind_gps_s(record.system))
    if record.system == "R":
        epoch = GpsTime(record.toc_s).to_utc()
    # Anything smaller would need a three-digit exponent, and overflow its column.
    fields = [f"{value if abs(value) > 1e-99 else 0.0:19.12E}" for value in _values(record)]
    return [
        f"{record.satellite} {epoch:%Y %m %d %H %M %S}" + "".join(fields[:3]),
        *("    " + "".join(fields[start : start + 4]) for start in range(3, len(fields), 4)),
    ]


def _state_values(record: Ephemeris) -> list[float]:
    """Tables A10 and A16."""
    middle = record.frequency_channel if record.system == "R" else record.accuracy_m
    values = [record.clock_bias_s, record.clock_drift_s_per_s, record.toe_of_week_s]
    for axis, last in enumerate((record.health, middle, record.issue_of_data)):
        values += [*(term / 1e3 for term in record.state_ecef[axis::3]), last]
    return values


def _values(record: Ephemeris) -> list[float]:
    """Lay out a record's fields (RINEX 3.04, tables A6, A8, A12 and A14)."""
    if record.state_ecef:
        return _state_values(record)
    values = [0.0] * 29
    for name, index in SHARED_FIELDS.items():
        values[index] = getattr(record, name)
    week_start_s = record.toe_s - record.toe_of_week_s
    values[3] = record.issue_of_data
    values[TOE_FIELD] = record.toe_of_week_s
    values[21] = week_start_s // WEEK_S
    values[23:26] = record.accuracy_m, record.health, record.group_delay_s
    values[27] = _UNKNOWN_TIME_S if record.transmitted_s is None else record.transmitted_s - week_start_s
    if record.system == "E":
        values[20] = _GALILEO_SOURCES[record.message]
        values[26] = record.other_group_delay_s
        if record.message == "INAV":
            values[25], values[26] = values[26], values[25]
    elif record.system == "C":
        values[21] -= BEIDOU_FIRST_WEEK
        values[26] = record.other_group_delay_s
        values[28] = record.issue_of_clock
    else:
        values[26] = record.issue_of_clock
        values[28] = record.fit_interval_s / 3600 if record.system == "G" else record.fit_interval_s > 7_200
    return values
