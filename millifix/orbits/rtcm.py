"""Broadcast records from a stream of RTCM 3 messages (RTCM 10403.3, section 3.5), decoded by pyrtcm."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

from pyrtcm import RTCMMessage, RTCMMessageError, RTCMTypeError, calc_crc24q

from millifix.orbits.ephemeris import (
    ACCURACY_BOUNDS_M,
    BEIDOU_FIRST_WEEK,
    Ephemeris,
    behind_gps_s,
    is_beidou_geostationary,
)
from millifix.orbits.plausibility import is_plausible
from millifix.orbits.state_vectors import state_record
from millifix.orbits.time import DAY_S, WEEK_S, GpsTime

_MOSCOW_AHEAD = timedelta(hours=3)  # of UTC
_PREAMBLE = 0xD3
_HEADER_BYTES = 3
_CRC_BYTES = 3

# The number of each term's data field: for GPS, QZSS, Galileo and BeiDou.
_SYSTEMS = "GJEC"
_FIELDS = {
    "number": (9, 429, 252, 488),
    "week": (76, 452, 289, 489),
    "toe_s": (93, 442, 304, 505),
    "toc_s": (81, 430, 293, 493),
    "issue_of_data": (71, 434, 290, 492),
    "clock_bias_s": (84, 433, 296, 496),
    "clock_drift_s_per_s": (83, 432, 295, 495),
    "clock_drift_rate_s_per_s2": (82, 431, 294, 494),
    "sqrt_a_sqrt_m": (92, 441, 303, 504),
    "eccentricity": (90, 439, 301, 502),
    "cuc_rad": (89, 438, 300, 501),
    "cus_rad": (91, 440, 302, 503),
    "crc_m": (98, 447, 309, 510),
    "crs_m": (86, 435, 297, 498),
    "cic_rad": (94, 443, 305, 506),
    "cis_rad": (96, 445, 307, 508),
}
_FIELDS_IN_SEMICIRCLES = {
    "inclination_rad": (97, 446, 308, 509),
    "node_longitude_rad": (95, 444, 306, 507),
    "perigee_argument_rad": (99, 448, 310, 511),
    "mean_anomaly_rad": (88, 437, 299, 500),
    "mean_motion_difference_rad_per_s": (87, 436, 298, 499),
    "inclination_rate_rad_per_s": (79, 450, 292, 491),
    "node_rate_rad_per_s": (100, 449, 311, 512),
}


@dataclass(frozen=True)
class _Layout:
    system: str
    message: str
    satellites: int
    first_week: int  # the GPS week that the system counts from
    weeks: int  # after which its count starts again


_LAYOUTS = {
    1019: _Layout("G", "LNAV", 32, 0, 1024),
    1044: _Layout("J", "LNAV", 10, 0, 1024),
    1045: _Layout("E", "FNAV", 63, 1024, 4096),
    1046: _Layout("E", "INAV", 63, 1024, 4096),
    1042: _Layout("C", "D1", 63, BEIDOU_FIRST_WEEK, 8192),
}


class RtcmDecoder:
    """Takes a stream in pieces of any size. Other messages, damaged ones and junk are passed over."""

    def __init__(self) -> None:
        self._framer = RtcmFramer()

    def decode(self, piece: bytes, *, now: GpsTime) -> list[Ephemeris]:
        """`now` settles which week a count means, and must be right to within nine years."""
        return [record for payload in self._framer.payloads(piece) if (record := decode_record(payload, now))]


class RtcmFramer:
    """Finds the messages whose checksums hold, in a stream that comes in pieces of any size."""

    def __init__(self) -> None:
        self.false_starts = 0
        self._pending = bytearray()

    def payloads(self, piece: bytes) -> Iterator[bytes]:
        """pyrtcm's own reader would trust a damaged length, and lose the messages that it spans."""
        pending = self._pending
        pending += piece
        while (start := pending.find(_PREAMBLE)) >= 0:
            del pending[:start]
            length = int.from_bytes(pending[1:_HEADER_BYTES])
            end = _HEADER_BYTES + length + _CRC_BYTES
            could_be_frame = length < 1024  # its six leading bits are zero
            if could_be_frame and len(pending) < end:
                return
            if could_be_frame and calc_crc24q(bytes(pending[:end])) == 0:
                yield bytes(pending[_HEADER_BYTES : end - _CRC_BYTES])
                del pending[:end]
            else:
                if could_be_frame:
                    self.false_starts += 1
                del pending[:1]
        pending.clear()


def message_number(payload: bytes) -> int:
    return int.from_bytes(payload[:2]) >> 4


def parse_message(payload: bytes) -> Any:
    """Return pyrtcm's message, or None if its length does not fit its fields."""
    try:
        return RTCMMessage(payload=payload)
    except (RTCMMessageError, RTCMTypeError):
        return None


def decode_glonass(payload: bytes, now: GpsTime) -> Ephemeris | None:
    """Message 1020. It gives only the time of day, so `now` must be right to within hours."""
    parsed = parse_message(payload)
    if parsed is None or not 1 <= parsed.DF038 <= 32 or parsed.DF110 > 96:
        return None
    # Each axis has a velocity, a position and an acceleration, in kilometres.
    state_ecef = [
        1e3 * getattr(parsed, f"DF{first + 3 * axis}") for first in (112, 111, 113) for axis in range(3)
    ]
    record = state_record(
        f"R{parsed.DF038:02}",
        "FDMA",
        glonass_time(900_000 * parsed.DF110, now).whole_s,
        state_ecef,
        clock_bias_s=-_scaled(parsed.DF124, 2.0**-30),
        clock_drift_s_per_s=_scaled(parsed.DF121, 2.0**-40),
        health=parsed.DF108,
        frequency_channel=parsed.DF040 - 7,
        fit_interval_s=1_800,
    )
    return record if is_plausible(record) else None


def glonass_time(of_day_ms: int, near: GpsTime) -> GpsTime:
    """The instant within half a day of `near` at which Moscow's clocks show this time."""
    moscow = near.to_utc() + _MOSCOW_AHEAD
    time = moscow.replace(hour=0, minute=0, second=0, microsecond=0) + timedelta(milliseconds=of_day_ms)
    days = round((moscow - time) / timedelta(days=1))
    return GpsTime.from_utc(time + timedelta(days=days) - _MOSCOW_AHEAD)


def _scaled(value: float, scale: float) -> float:
    """pyrtcm leaves these two fields as counts, unlike their neighbours."""
    return value * scale if isinstance(value, int) else value


def decode_record(payload: bytes, now: GpsTime) -> Ephemeris | None:
    """The Keplerian record in a message, or None if it holds none."""
    layout = _LAYOUTS.get(message_number(payload))
    if layout is None or (parsed := parse_message(payload)) is None:
        return None
    column = _SYSTEMS.index(layout.system)
    terms = {name: getattr(parsed, f"DF{fields[column]:03d}") for name, fields in _FIELDS.items()}
    for name, fields in _FIELDS_IN_SEMICIRCLES.items():
        terms[name] = math.pi * getattr(parsed, f"DF{fields[column]:03d}")
    number = terms.pop("number")
    if not 1 <= number <= layout.satellites or max(terms["toe_s"], terms["toc_s"]) > WEEK_S:
        return None

    satellite = f"{layout.system}{number:02d}"
    behind_s = behind_gps_s(layout.system)
    toe_s = _toe_s(layout, terms.pop("week"), terms.pop("toe_s"), now)
    record = Ephemeris(
        satellite=satellite,
        message="D2" if is_beidou_geostationary(satellite) else layout.message,
        toe_s=toe_s + behind_s,
        toc_s=GpsTime(toe_s).nearest_with(terms.pop("toc_s")).whole_s + behind_s,
        # So that a new warning outranks a file's record of the same time. A replay's is not known.
        transmitted_s=now.whole_s if abs(now.whole_s - toe_s) < DAY_S else None,
        **terms,
        **_own_terms(layout, parsed),
    )
    return record if is_plausible(record) else None


def _toe_s(layout: _Layout, week_count: int, toe_of_week_s: int, now: GpsTime) -> int:
    week = layout.first_week + week_count
    week += round((now.week - week) / layout.weeks) * layout.weeks
    # The count may be that of sending, and near a week's end the reference time lies in another.
    nearest = now.nearest_with(toe_of_week_s)
    is_current = abs(nearest.week - week) == 1 and abs(nearest.seconds_since(now)) < DAY_S / 4
    is_near_the_end = min(toe_of_week_s, WEEK_S - toe_of_week_s) < DAY_S / 4
    return nearest.whole_s if is_current and is_near_the_end else week * WEEK_S + toe_of_week_s


def _own_terms(layout: _Layout, parsed: Any) -> dict[str, Any]:
    """Return the terms whose form depends on the message, as RINEX would give them."""
    if layout.system == "G":
        return {
            "accuracy_m": _accuracy_m(parsed.DF077),
            "health": parsed.DF102,
            "group_delay_s": parsed.DF101,
            "issue_of_clock": parsed.DF085,
        }
    if layout.system == "J":
        return {
            "accuracy_m": _accuracy_m(parsed.DF453),
            "health": parsed.DF454,
            "group_delay_s": parsed.DF455,
            "issue_of_clock": parsed.DF456,
            "fit_interval_s": 7_200,
        }
    if layout.system == "C":
        return {
            "accuracy_m": _accuracy_m(parsed.DF490),
            "health": parsed.DF515,
            "group_delay_s": parsed.DF513 * 1e-9,
            "other_group_delay_s": parsed.DF514 * 1e-9,
            "issue_of_clock": parsed.DF497,
            "fit_interval_s": 7_200,
        }
    if layout.message == "FNAV":
        return {
            "accuracy_m": galileo_accuracy_m(parsed.DF291),
            "health": parsed.DF315 << 3 | parsed.DF314 << 4,
            "group_delay_s": parsed.DF312,
        }
    return {
        "accuracy_m": galileo_accuracy_m(parsed.DF286),
        "health": parsed.DF288 | parsed.DF287 << 1 | parsed.DF317 << 6 | parsed.DF316 << 7,
        "group_delay_s": parsed.DF313,
        "other_group_delay_s": parsed.DF312,
    }


def _accuracy_m(index: int) -> float:
    return float((*ACCURACY_BOUNDS_M, -1)[index])


def galileo_accuracy_m(index: int) -> float:
    """SISA rises in steps that double at 50, 75 and 100 (Galileo OS SIS ICD 2.0, 5.1.12)."""
    for first, first_m, step_m in ((100, 2.0, 0.16), (75, 1.0, 0.04), (50, 0.5, 0.02), (0, 0.0, 0.01)):
        if first <= index <= 125:
            return first_m + (index - first) * step_m
    return -1.0
