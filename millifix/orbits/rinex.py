"""Reads RINEX 2, 3 and 4 navigation files as the archives really publish them."""

import math
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

from millifix.errors import InputError
from millifix.files import FileSource, decode_text, read_whole
from millifix.orbits.clones import drop_clones
from millifix.orbits.ephemeris import MESSAGES, Ephemeris, Klobuchar, behind_gps_s, is_beidou_geostationary
from millifix.orbits.plausibility import implausible_term, is_plausible_ionosphere
from millifix.orbits.rinex_layout import (
    FIELD_WIDTH,
    Fields,
    RinexFile,
    Unreadable,
    blocks,
    numbers,
    record_fields,
    split_files,
)
from millifix.orbits.state_vectors import drop_unranged, sbas_accuracy_m, state_record
from millifix.orbits.time import DAY_S, GPS_EPOCH, WEEK_S, GpsTime

LIMIT_BYTES = 100_000_000  # a day of every system and message is about a tenth of this
MOST_CAUSES = 20

# Where the terms that every message shares stand among a record's fields (RINEX 3.04, table A6).
SHARED_FIELDS = {
    "clock_bias_s": 0,
    "clock_drift_s_per_s": 1,
    "clock_drift_rate_s_per_s2": 2,
    "crs_m": 4,
    "mean_motion_difference_rad_per_s": 5,
    "mean_anomaly_rad": 6,
    "cuc_rad": 7,
    "eccentricity": 8,
    "cus_rad": 9,
    "sqrt_a_sqrt_m": 10,
    "cic_rad": 12,
    "node_longitude_rad": 13,
    "cis_rad": 14,
    "inclination_rad": 15,
    "crc_m": 16,
    "perigee_argument_rad": 17,
    "node_rate_rad_per_s": 18,
    "inclination_rate_rad_per_s": 19,
}
TOE_FIELD = 11
_NEVER_BLANK = (0, *range(4, 19))

# The terms whose place depends on the message (RINEX 4.00, appendix A).
_LEGACY_FIELDS = {"issue_of_data": 3, "accuracy_m": 23, "health": 24, "group_delay_s": 25}
_OWN_FIELDS = {
    "LNAV": _LEGACY_FIELDS | {"issue_of_clock": 26},
    "INAV": _LEGACY_FIELDS | {"group_delay_s": 26},
    "FNAV": _LEGACY_FIELDS,
    "D1": _LEGACY_FIELDS,
    "D2": _LEGACY_FIELDS,
    "CNV1": {  # its accuracy comes as indices with no published scale
        "semi_major_axis_rate_m_per_s": 3,
        "mean_motion_rate_rad_per_s2": 20,
        "group_delay_s": 29,
        "health": 32,
        "issue_of_data": 38,
    },
}
_WHOLE_TERMS = ("issue_of_data", "issue_of_clock", "health")
_ANY_GEOSTATIONARY = (42_164e3, *[0.0] * 8)
_UNUSED_SYSTEMS = {"I": "NavIC"}


@dataclass(frozen=True)
class Navigation:
    """The contents of a RINEX navigation file, as `read_navigation` returns them.

    Attributes:
        records: The broadcast orbit and clock records, to pass to `Orbits`.
        ionosphere: The broadcast model of the ionosphere, or None if the file has none.
        skipped: How many records were damaged. Records of systems that Millifix does not use are not counted.
        skipped_because: The line number and the cause, for the first few damaged records.
        unused: What else the file held, such as `"NavIC"`.
    """

    records: tuple[Ephemeris, ...]
    ionosphere: Klobuchar | None
    skipped: int
    skipped_because: tuple[str, ...] = ()
    unused: tuple[str, ...] = ()


class _Damaged(ValueError):
    """The cause, in words for the user."""


def read_navigation(content: FileSource) -> Navigation:
    """Read the records of every system but NavIC from a RINEX navigation file, compressed or not.

    A navigation file lists the orbit and clock terms that each satellite broadcast, usually for one day.
    RINEX versions 2, 3 and 4 are read. Use this function to see what a file holds. If you only want to solve
    with the file, `Orbits.from_files` is shorter.

    Args:
        content: A path, bytes or a binary file. It may hold several files joined end to end.

    Raises:
        InputError: The file is not a navigation file at all. Damaged records raise nothing, and are counted
            in the result's `skipped`.

    Examples:
        >>> navigation = read_navigation("brdc.rnx.gz")
        >>> orbits = Orbits(navigation.records, navigation.ionosphere)
        >>> navigation.skipped
        0
    """
    records = []
    ionospheres: dict[str, Klobuchar] = {}
    unused: set[str] = set()
    faults: list[tuple[int, str]] = []
    for part in split_files(decode_text(read_whole(content, limit_bytes=LIMIT_BYTES))):
        if isinstance(part, Unreadable):
            faults.append(part)
            continue
        ionospheres |= _header_ionospheres(part)
        for line_number, label, lines in blocks(part):
            try:
                if label[:1] == ["ION"]:
                    ionospheres |= _record_ionosphere(label, lines)
                elif name := _unused_kind(part, label, lines):
                    unused.add(name)
                else:
                    records.append(_record(part, label, lines))
            except _Damaged as cause:
                faults.append((line_number, str(cause)))
    ranging = drop_unranged(records)
    if len(ranging) < len(records):
        unused.add("SBAS that offers no ranging")
    return Navigation(
        records=tuple(drop_clones(ranging)),
        ionosphere=ionospheres.get("G") or ionospheres.get("J"),  # BeiDou's belong to another model
        skipped=len(faults),
        skipped_because=tuple(f"Line {number}: {cause}" for number, cause in faults[:MOST_CAUSES]),
        unused=tuple(sorted(unused)),
    )


def require_records(navigation: Navigation) -> None:
    """Raise `InputError`, with the cause, for a file that gave no record."""
    if navigation.records:
        return
    causes = list(navigation.skipped_because[:1])
    if navigation.unused and not causes:
        causes = [f"It has only {', '.join(navigation.unused)}."]
    problem = f"The file holds no usable GPS, Galileo, BeiDou or QZSS record ({navigation.skipped} damaged)."
    raise InputError(" ".join([problem, *causes, "Send a GPS or mixed navigation file."]))


def _unused_kind(file: RinexFile, label: list[str], lines: list[str]) -> str | None:
    """Name a record that we have no use for. Its fields are never read, so they may hold anything."""
    if file.version < 4:
        return _UNUSED_SYSTEMS.get(_system_and_indent(file, lines[0])[0])
    if label[:1] not in ([], ["EPH"]):
        return "time and Earth orientation records"
    if len(label) < 3 or not lines:
        raise _Damaged("The record lacks its satellite, its message or its lines.")
    if label[2] in MESSAGES.get(label[1][0], ()):
        return None
    return _UNUSED_SYSTEMS.get(label[1][0], "messages of other signals")


def _system_and_indent(file: RinexFile, first_line: str) -> tuple[str, int]:
    """Version 2 has no system letters, except in the form of 2.12 that QZSS publishes."""
    has_letter = file.version > 2 or first_line[0].isalpha()
    return (first_line[0], 4) if has_letter else (file.system, 3)


def _record(file: RinexFile, label: list[str], lines: list[str]) -> Ephemeris:
    system, indent = _system_and_indent(file, lines[0])
    satellite = _satellite(system, lines[0][indent - 3 : indent - 1])
    fields = record_fields(lines, indent)
    message = label[2] if label else _implied_message(satellite, fields)
    if message not in MESSAGES[satellite[0]]:
        raise _Damaged(f"The record of {satellite} is labelled as another system's.")
    line_count = {"CNV1": 10, "SBAS": 4, "FDMA": 5 if len(lines) == 5 else 4}.get(
        message, 8
    )  # 3.05 added a fifth
    if len(lines) != line_count:
        raise _Damaged(f"The record of {satellite} has {len(lines)} lines, not {line_count}.")
    epoch_s = _epoch_s(satellite, lines[0][indent - 1 : indent + FIELD_WIDTH])
    if message == "SBAS":
        return _sbas_record(satellite, epoch_s, fields)
    if message == "FDMA":
        return _glonass_record(satellite, epoch_s, fields)

    def value(name: str, at: int) -> float:
        field = fields[at]
        if field is None and at in _NEVER_BLANK:
            raise _Damaged(f"The {name} of {satellite} is blank.")
        if field is not None and math.isnan(field):
            raise _Damaged(f"The {name} of {satellite} is not a number.")
        return field or 0.0

    terms: dict[str, Any] = {
        name: (int if name in _WHOLE_TERMS else float)(value(name, at))
        for name, at in (SHARED_FIELDS | _OWN_FIELDS[message]).items()
    }
    terms |= _optional_terms(satellite[0], message, fields)
    toe_of_week_s = value("reference time", TOE_FIELD)
    if not 0 <= toe_of_week_s <= WEEK_S:
        raise _Damaged(f"The reference time of {satellite} is not within a week.")

    # Producers disagree on week numbers (modulo 1024, of transmission), so the epoch supplies the week.
    behind_s = behind_gps_s(satellite[0])
    sent_s = fields[35 if message == "CNV1" else 27]
    sent_is_known = sent_s is not None and abs(sent_s) < WEEK_S + DAY_S  # 9.999e8 means unknown
    record = Ephemeris(
        satellite=satellite,
        message=message,
        toc_s=epoch_s + behind_s,
        toe_s=_nearest_s(toe_of_week_s, epoch_s) + behind_s,
        transmitted_s=_nearest_s(sent_s or 0.0, epoch_s) + behind_s if sent_is_known else None,
        **terms,
    )
    if term := implausible_term(record):
        raise _Damaged(f"The {term} of {satellite} is {getattr(record, term):g}, which no satellite sends.")
    return record


def _sbas_record(satellite: str, epoch_s: int, fields: Fields) -> Ephemeris:
    """RINEX 3.04, table A16: a line for each axis, in kilometres."""
    values = [field or 0.0 for field in fields]
    if any(math.isnan(values[at]) for at in range(14) if at != 2):
        raise _Damaged(f"A field of {satellite} is not a number.")
    record = state_record(
        satellite,
        "SBAS",
        epoch_s,
        _state_ecef(values),
        clock_bias_s=values[0],
        clock_drift_s_per_s=values[1],
        health=int(values[6]) & 0b111_111,
        accuracy_m=sbas_accuracy_m(values[10]),
        fit_interval_s=240,
    )
    if term := implausible_term(record):
        if record.is_healthy:
            raise _Damaged(f"The {term} of {satellite} is one that no satellite sends.")
        # Satellites that offer no ranging often send no true orbit. The warning is what matters.
        return state_record(satellite, "SBAS", epoch_s, _ANY_GEOSTATIONARY, health=63, fit_interval_s=240)
    return record


def _glonass_record(satellite: str, epoch_s: int, fields: Fields) -> Ephemeris:
    """RINEX 3.04, table A10. Its epoch is in UTC, with which GLONASS time keeps step."""
    values = [field or 0.0 for field in fields]
    if any(math.isnan(values[at]) for at in range(14) if at != 2):
        raise _Damaged(f"A field of {satellite} is not a number.")
    if any(fields[at] is None for at in (0, 3, 4, 7, 8, 11, 12)):
        raise _Damaged(f"The clock, position or velocity of {satellite} is blank.")
    channel = int(values[10])
    record = state_record(
        satellite,
        "FDMA",
        GpsTime.from_utc(GPS_EPOCH + timedelta(seconds=epoch_s)).whole_s,
        _state_ecef(values),
        clock_bias_s=values[0],
        clock_drift_s_per_s=values[1],
        health=int(values[6]),
        frequency_channel=channel - 256 if 128 <= channel < 256 else channel,  # some write an unsigned byte
        fit_interval_s=1_800,
    )
    if term := implausible_term(record):
        raise _Damaged(f"The {term} of {satellite} is one that no satellite sends.")
    return record


def _state_ecef(values: list[float]) -> list[float]:
    return [values[3 + 4 * axis + order] * 1e3 for order in range(3) for axis in range(3)]


def _satellite(system: str, digits: str) -> str:
    if system not in MESSAGES or not digits.strip().isdecimal():
        raise _Damaged("This does not begin with a satellite, as a record does.")
    number = int(digits)
    if system == "G" and 93 <= number <= 97:  # how some GPS files list QZSS's PRN 193 to 197
        return f"J{number - 92:02d}"
    if not 1 <= number <= 63:
        raise _Damaged(f"There is no satellite {system}{number:02d}.")
    return f"{system}{number:02d}"


def _epoch_s(satellite: str, text: str) -> int:
    try:
        *date, second = text.split()
        year, month, day, hour, minute = map(int, date)
        if year < 100:
            year += 1900 if year >= 80 else 2000
        return GpsTime.from_calendar(year, month, day, hour, minute, round(float(second))).whole_s
    except (ValueError, OverflowError):
        raise _Damaged(f"The epoch of {satellite} is not a date and time.") from None


def _nearest_s(seconds_of_week: float, near_s: int) -> int:
    return near_s + (round(seconds_of_week) - near_s + WEEK_S // 2) % WEEK_S - WEEK_S // 2


def _implied_message(satellite: str, fields: Fields) -> str:
    """Name the message of a record from before version 4."""
    if satellite[0] == "C":
        return "D2" if is_beidou_geostationary(satellite) else "D1"
    if satellite[0] != "E":
        return MESSAGES[satellite[0]][0]
    source = fields[20] if len(fields) > 20 else None
    if source is not None and math.isnan(source):
        raise _Damaged(f"The data source of {satellite} is not a number.")
    # Bits 8 and 9 say whose clock this is. Early files set only bit 1, for F/NAV's signal.
    bits = int(source or 0)
    return "FNAV" if bits & 0x100 or bits & 0x202 == 0x002 else "INAV"


def _optional_terms(system: str, message: str, fields: Fields) -> dict[str, Any]:
    """Return the terms that a fix can do without, and in which junk therefore costs nothing."""

    def within(at: int, least: float, most: float) -> float:
        field = fields[at]
        return field if field and least <= field <= most else 0.0

    if message == "LNAV":
        # GPS's field should be hours, but is often a flag or blank. QZSS's is a flag, and often wrong.
        fit_h = 2 if system == "J" else within(28, 4, 146) or 4
        return {"fit_interval_s": math.floor(fit_h * 3600)}
    other_delay_field = {"INAV": 25, "CNV1": 30}.get(message, 26)
    terms: dict[str, Any] = {"other_group_delay_s": within(other_delay_field, -1e-6, 1e-6)}
    if system == "C":
        terms["issue_of_clock"] = int(within(34 if message == "CNV1" else 28, -1e6, 1e6))
        terms["fit_interval_s"] = 7_200
    return terms


def _header_ionospheres(file: RinexFile) -> dict[str, Klobuchar]:
    terms: dict[str, Fields] = {}
    for line in file.header:
        if "IONOSPHERIC CORR" in line[60:]:
            terms[line[:4]] = numbers(line, 5, 4, width=12)
        elif file.system == "G" and line[60:].startswith(("ION ALPHA", "ION BETA")):
            terms["GPS" + line[64]] = numbers(line, 2, 4, width=12)
    found: dict[str, Klobuchar] = {}
    for system, name in (("G", "GPS"), ("J", "QZS")):
        if name + "A" in terms and name + "B" in terms:
            found |= _ionosphere(system, terms[name + "A"] + terms[name + "B"])
    return found


def _record_ionosphere(label: list[str], lines: list[str]) -> dict[str, Klobuchar]:
    system = label[1][0] if len(label) > 1 else ""
    if system not in ("G", "J") or "JAPN" in label:  # QZSS has a second set, for Japan alone
        return {}
    if len(lines) < 3:
        raise _Damaged("The ionosphere's record is cut short.")
    return _ionosphere(system, record_fields(lines, 4)[:8])


def _ionosphere(system: str, fields: Fields) -> dict[str, Klobuchar]:
    values = tuple(field or 0.0 for field in fields)
    model = Klobuchar(values[:4], values[4:])
    return {system: model} if is_plausible_ionosphere(model) else {}
