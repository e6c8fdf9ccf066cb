"""u-blox's MGA messages for GPS."""

import struct
from collections.abc import Iterable

from millifix.assistance.terms import Terms, almanac_terms, ephemeris_terms, ionosphere_terms, utc_terms
from millifix.hints import Hints
from millifix.orbits.ephemeris import Ephemeris, Klobuchar
from millifix.orbits.time import GpsTime, last_leap

_MGA = 0x13
_GPS = 0x00
_INITIAL = 0x40


def checksum(body: bytes) -> bytes:
    """Fletcher's, over class, id, length and payload."""
    return bytes([sum(body) & 0xFF, sum((len(body) - k) * byte for k, byte in enumerate(body)) & 0xFF])


def _frame(kind: int, layout: str, *values: int) -> bytes:
    """A UBX frame. Each digit of `layout` is the size of one value in bytes.

    Values are packed as two's complement, so an angle of π wraps to -π as it should.
    """
    payload = b"".join(
        (value % 256 ** int(size)).to_bytes(int(size), "little")
        for size, value in zip(layout, values, strict=True)
    )
    body = struct.pack("<BBH", _MGA, kind, len(payload)) + payload
    return b"\xb5\x62" + body + checksum(body)


def _pick(terms: Terms, names: str) -> list[int]:
    """A dash stands for a reserved field."""
    return [0 if name == "-" else terms[name] for name in names.split()]


def _ephemeris(record: Ephemeris) -> bytes:
    names = (
        "- fit ura health tgd iodc toc - af2 af1 af0 crs delta_n m0 cuc cus e sqrt_a "
        "toe cic omega0 cis crc i0 omega omega_dot i_dot -"
    )
    terms = _pick(ephemeris_terms(record), names)
    return _frame(_GPS, "1111111122112422422442242244422", 1, 0, int(record.satellite[1:]), *terms)


def _almanac(record: Ephemeris) -> bytes:
    names = "health e week toa delta_i omega_dot sqrt_a omega0 omega m0 af0 af1 -"
    terms = _pick(almanac_terms(record), names)
    return _frame(_GPS, "1111211224444224", 2, 0, int(record.satellite[1:]), *terms)


def write_mga(
    hints: Hints, records: Iterable[Ephemeris], almanacs: Iterable[Ephemeris], ionosphere: Klobuchar | None
) -> bytes:
    """Time comes first, since the chip refuses the rest without it."""
    utc = hints.captured_at
    time = GpsTime.from_utc(hints.captured_at)
    leap_seconds, _ = last_leap(time)
    date = (utc.year, utc.month, utc.day, utc.hour, utc.minute, utc.second)
    uncertainty_s = min(hints.time_uncertainty_s, 65_535)
    accuracy = (int(uncertainty_s), 0, int(uncertainty_s % 1 * 1e9))
    frames = [
        _frame(
            _INITIAL, "111121111114224", 0x10, 0, 0, leap_seconds, *date, 0, utc.microsecond * 1000, *accuracy
        )
    ]
    if prior := hints.prior:
        place = (
            round(prior.latitude_deg * 1e7),
            round(prior.longitude_deg * 1e7),
            round(prior.height_m * 100),
        )
        frames.append(
            _frame(_INITIAL, "1124444", 1, 0, 0, *place, min(round(prior.uncertainty_m * 100), 2**32 - 1))
        )
    frames += [_ephemeris(record) for record in records if record.system == "G"]
    frames += map(_almanac, almanacs)
    names = "a0 a1 leap_seconds tot week leap_week leap_day leap_seconds -"
    frames.append(_frame(_GPS, "112441111112", 5, 0, 0, *_pick(utc_terms(time), names)))
    if ionosphere:
        frames.append(_frame(_GPS, "112111111114", 6, 0, 0, *ionosphere_terms(ionosphere).values(), 0))
    return b"".join(frames)
