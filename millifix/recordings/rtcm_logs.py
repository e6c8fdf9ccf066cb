"""Logs of RTCM 3 (RTCM 10403.3): legacy and MSM observations, and the orbits sent among them."""

import statistics
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from itertools import chain, islice
from typing import Any

from millifix.constants import L1_HZ, SPEED_OF_LIGHT_M_PER_S
from millifix.errors import InputError
from millifix.orbits.ephemeris import Ephemeris, behind_gps_s
from millifix.orbits.rtcm import (
    RtcmFramer,
    decode_glonass,
    decode_record,
    glonass_time,
    message_number,
    parse_message,
)
from millifix.orbits.time import DAY_S, WEEK_S, GpsTime
from millifix.recordings import names
from millifix.recordings.chips import NO_SIGNAL, SIGNAL_CODES, measurement, recent_past
from millifix.recordings.entries import Item, RawEntry, Rejected, Skipped
from millifix.recordings.sources import Damaged, Head, Source
from millifix.signals.other_carriers import BEIDOU_B1I, GLONASS_CHANNEL_HZ, GLONASS_G1

# The system of each message that has pseudoranges. MSM2 has only phases.
_MSM_SYSTEMS = {107: "G", 108: "R", 109: "E", 111: "J", 112: "C"}
_SYSTEMS = {
    **dict.fromkeys(range(1001, 1005), "G"),
    **dict.fromkeys(range(1009, 1013), "R"),
    **{10 * tens + kind: system for tens, system in _MSM_SYSTEMS.items() for kind in (1, 3, 4, 5, 6, 7)},
}
_SYSTEM_PARAMETERS = 1013
_GLONASS_ORBIT = 1020
_MJD_EPOCH = datetime(1858, 11, 17, tzinfo=UTC)
_NO_ROUGH_RANGE_MS = 255
_NO_ROUGH_RATE_M_PER_S = -8192
_NO_FINE_RATE_M_PER_S = -1.6384
_NO_LEGACY_RANGE_M = 0x80000 * 0.02
_LEAST_FINE_RANGE_MS = -(2.0**-10)  # which means that there is none
_DATING_MESSAGES = 20_000  # in which to look for the week
_DATING_RECORDS = 15


def recognises(head: Head) -> bool:
    try:
        return any(1001 <= message_number(payload) <= 1230 for payload in _payloads([head.content]))
    except Damaged:
        return False


def read(source: Source) -> Iterator[Item]:
    given = source.given.get("captured_at")
    near = GpsTime.from_utc(given) if given else _own_time(source.chunks())
    if near is None and (named := names.time_in(source.name)):
        near = GpsTime.from_utc(named)
    if not any(message_number(payload) in _SYSTEMS for payload in _payloads(source.chunks())):
        raise InputError(
            "This RTCM 3 log has no observations: no MSM, nor messages 1001 to 1004 or 1009 to 1012. "
            "Record those too. The orbits in it may still be given with --nav."
        )
    if near is None:
        raise InputError(
            "The RTCM 3 log does not say which week it is of. Give a time within three days of its start.",
            field="captured_at",
        )
    for number, (time, payloads) in enumerate(_epochs(source.chunks(), near), 1):
        yield _entry(f"epoch {number}", time, payloads)


def read_records(source: Source) -> list[Ephemeris]:
    """The broadcast records. A week that is counted modulo 1024 is taken to be within the last 19 years."""
    time = _own_time(source.chunks())
    if time is None:
        return []
    records: dict[bytes, Ephemeris | None] = {}
    is_observed = False
    for payload in _payloads(source.chunks()):
        number = message_number(payload)
        if number in _SYSTEMS:
            time = _epoch_time(payload, time) or time
            is_observed = True
        elif payload not in records:
            record = (decode_glonass if number == _GLONASS_ORBIT else decode_record)(payload, time)
            if record:
                records[payload] = record
                time = time if is_observed else GpsTime(record.toe_s)
    return [record for record in records.values() if record]


def _payloads(chunks: Iterable[bytes]) -> Iterator[bytes]:
    framer = RtcmFramer()
    read_bytes = 0
    # Zeros flush out any whole messages that a false start near the end seemed to span.
    for chunk in chain(chunks, [bytes(1030)]):
        for start in range(0, len(chunk), 256):
            yield from framer.payloads(chunk[start : start + 256])
            # Other data makes one false start in 16 kB. Each costs a checksum, so their number is bounded.
            if framer.false_starts > 100 + (read_bytes + start) // 256:
                raise Damaged("Most of the RTCM 3 messages here fail their checksums. Copy the log again.")
        read_bytes += len(chunk)


def _own_time(chunks: Iterable[bytes]) -> GpsTime | None:
    """A time near the log's start, from its date or its orbits. The median sets aside any stale record."""
    pivot = recent_past()
    toes_s: list[int] = []
    for payload in islice(_payloads(chunks), _DATING_MESSAGES):
        if message_number(payload) == _SYSTEM_PARAMETERS and (message := parse_message(payload)):
            if message.DF051:
                return GpsTime.from_utc(_MJD_EPOCH + timedelta(days=message.DF051, seconds=message.DF052))
        elif record := decode_record(payload, pivot):
            toes_s.append(record.toe_s)
            if len(toes_s) == _DATING_RECORDS:
                break
    return GpsTime(statistics.median_high(toes_s)) if toes_s else None


def _epoch_time(payload: bytes, near: GpsTime) -> GpsTime | None:
    """Every observation message has its time after the message's number and the station's."""
    number = message_number(payload)
    field = int.from_bytes(payload[3:7]) >> 2  # 30 bits
    if _SYSTEMS[number] == "R":
        of_day_ms = field >> 3 if number < 1070 else field & (1 << 27) - 1
        return glonass_time(of_day_ms, near) if of_day_ms <= 1000 * (DAY_S + 1) else None
    whole_s, milliseconds = divmod(field, 1000)
    if whole_s >= WEEK_S:
        return None
    return near.nearest_with(whole_s + behind_gps_s(_SYSTEMS[number])).plus(milliseconds / 1e3)


def _epochs(chunks: Iterable[bytes], near: GpsTime) -> Iterator[tuple[GpsTime, list[bytes]]]:
    """Group the messages of one instant. GLONASS's give only the time of day, so they follow the others."""
    leading: list[bytes] = []  # GLONASS's, before any other system has settled the day
    payloads = (payload for payload in _payloads(chunks) if message_number(payload) in _SYSTEMS)
    for payload in islice(payloads, 10):
        leading.append(payload)
        if _SYSTEMS[message_number(payload)] != "R":
            near = _epoch_time(payload, near) or near
            break
    group: dict[bytes, None] = {}
    for payload in chain(leading, payloads):
        if time := _epoch_time(payload, near):
            if group and (abs(time.seconds_since(near)) > 5e-4 or len(group) > 100):
                yield near, list(group)
                group = {}
            group[payload] = None
            near = time
    if group:
        yield near, list(group)


def _entry(name: str, time: GpsTime, payloads: list[bytes]) -> Item:
    found: dict[str, dict[str, Any]] = {}
    stations = {int.from_bytes(payload[1:3]) & 0xFFF for payload in payloads}
    if len(stations) > 1:
        return Rejected(name, "It mixes the observations of several stations. Log each to its own file.")
    # A stream may hold one epoch in several forms, and the higher numbers are the more complete.
    for payload in sorted(payloads, key=message_number, reverse=True):
        number = message_number(payload)
        if message := parse_message(payload):
            for each in (_msm if number > 1070 else _legacy)(message, _SYSTEMS[number]):
                found.setdefault(each["satellite"], each)
    if not found:
        return Skipped(name, NO_SIGNAL)
    return RawEntry(name, {"captured_at": time.to_utc(), "measurements": list(found.values())})


def _legacy(message: Any, system: str) -> Iterator[dict[str, Any]]:
    """Sections 3.5.1 and 3.5.4. The short messages give a pseudorange modulo 1 ms, or 2 for GLONASS."""
    count, modulus_s, fields = (
        (message.DF006, 1e-3, (9, 11, 14, 15)) if system == "G" else (message.DF035, 2e-3, (38, 41, 44, 45))
    )
    for k in range(1, count + 1):
        number, range_m, moduli, cn0_db_hz = (getattr(message, f"DF{n:03}_{k:02}", None) for n in fields)
        if (
            number and number <= 32 and range_m and abs(range_m - _NO_LEGACY_RANGE_M) > 0.01
        ):  # SBAS is over 32
            pseudorange_s = range_m / SPEED_OF_LIGHT_M_PER_S + (moduli or 0) * modulus_s
            ambiguity_s = 1.0 if moduli else modulus_s
            signal = SIGNAL_CODES[system]["1C"]
            yield measurement(
                f"{system}{number:02}", signal, pseudorange_s, ambiguity_s, None, cn0_db_hz or None
            )


def _msm(message: Any, system: str) -> Iterator[dict[str, Any]]:
    """Section 3.5.16: a rough range for each satellite, and a fine one for each of its signals."""

    def value(index: int, *fields: int) -> Any:
        values = (getattr(message, f"DF{each}_{index:02}", None) for each in fields)
        return next((each for each in values if each is not None), None)

    numbers = [bit for bit in range(1, 65) if message.DF394 >> 64 - bit & 1]
    rows = {getattr(message, f"PRN_{row:02}"): row for row in range(1, len(numbers) + 1)}
    codes = SIGNAL_CODES[system]
    cells = {cell: getattr(message, f"CELLSIG_{cell:02}") for cell in range(1, message.NCell + 1)}
    for cell in sorted((c for c in cells if cells[c] in codes), key=lambda c: list(codes).index(cells[c])):
        label = getattr(message, f"CELLPRN_{cell:02}")
        row = rows[label]
        whole_ms = value(row, 397)
        fine_ms = value(cell, 400, 405)
        if not label.isdecimal() or whole_ms == _NO_ROUGH_RANGE_MS or fine_ms <= _LEAST_FINE_RANGE_MS:
            continue
        signal = codes[cells[cell]]
        yield measurement(
            f"{system}{numbers[row - 1]:02}",
            signal,
            ((whole_ms or 0) + value(row, 398) + fine_ms) / 1e3,
            1e-3 if whole_ms is None else 1.0,
            _doppler_hz(signal, value(row, 399), value(cell, 404), value(row, 419)),
            value(cell, 403, 408) or None,
        )


def _doppler_hz(
    signal: str | None, rough_m_per_s: int | None, fine_m_per_s: float, channel_code: int | None
) -> float | None:
    if rough_m_per_s in (None, _NO_ROUGH_RATE_M_PER_S) or fine_m_per_s < _NO_FINE_RATE_M_PER_S + 5e-5:
        return None
    carrier_hz = BEIDOU_B1I.carrier_hz if signal == BEIDOU_B1I.name else L1_HZ
    if signal == GLONASS_G1.name:
        if channel_code is None or channel_code > 13:
            return None
        carrier_hz = GLONASS_G1.carrier_hz + (channel_code - 7) * GLONASS_CHANNEL_HZ
    return -((rough_m_per_s or 0) + fine_m_per_s) * carrier_hz / SPEED_OF_LIGHT_M_PER_S
