"""PocketSDR's recordings: samples, and a `.tag` file of `KEY = value` lines that describes them."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np

from millifix.constants import L1_HZ
from millifix.errors import InputError
from millifix.orbits.time import GpsTime
from millifix.recordings import names
from millifix.recordings.described import LONGEST_UNPACKED_S, Packing, joined, samples_beside, sidecar_text
from millifix.recordings.entries import Item, RawEntry, Skipped
from millifix.recordings.raw import fields_of_tuning
from millifix.recordings.sources import Head, Source, detached

SUFFIX = ".tag"


class _Interleaved(NamedTuple):
    """As `pocket_dump -r` writes: all channels' two-bit values, with the first in the lowest bits."""

    channels: int
    channel_bits: int


# The encoding, and whether Q is inverted, as the MAX2771 does.
_PLAIN = {"INT8": ("ri8", False), "INT8X2": ("ci8", True), "CS8": ("ci8", False), "CS16": ("ci16_le", False)}
_INTERLEAVED = {
    "RAW8": _Interleaved(2, 4),
    "RAW16": _Interleaved(4, 4),
    "RAW16I": _Interleaved(8, 2),
    "RAW32": _Interleaved(8, 4),
}
_LEVELS = np.array([1, 3, -1, -3])
_LINE = re.compile(r"^[ \t]*(\w+)[ \t]*=(.*)$", re.MULTILINE)
_GPS_TIME = re.compile(r"(\d{4})/(\d\d?)/(\d\d?) +(\d\d?):(\d\d):(\d\d(?:\.\d*)?)", re.ASCII)


def recognises(head: Head) -> bool:
    return {"FMT", "F_S"} <= _values(head.text[:4096]).keys()


def read(tag: Source, data: Source | None = None) -> Iterator[Item]:
    data = data or samples_beside(tag, tag.name.rpartition(".")[0])
    values = _values(sidecar_text(tag))
    kind = values["FMT"]
    if kind not in _PLAIN and kind not in _INTERLEAVED:
        raise _malformed("FMT", f"one of {', '.join([*_PLAIN, *_INTERLEAVED])}")
    channel_count = _INTERLEAVED[kind].channels if kind in _INTERLEAVED else 1
    if _numbers(values, "NCH", default=1)[0] > channel_count:
        raise InputError("The recording holds its channels in alternate blocks. Record L1 to its own file.")
    sample_rate_hz = _numbers(values, "F_S", default=0)[0] * 1e6
    ifs_hz = [L1_HZ - round(mhz * 1e6) for mhz in _numbers(values, "F_LO", default=L1_HZ / 1e6)]
    channel = min(range(len(ifs_hz[:channel_count])), key=lambda each: abs(ifs_hz[each]))
    tuned_hz = L1_HZ - ifs_hz[channel]
    if abs(ifs_hz[channel]) > sample_rate_hz / 2 and "if_hz" not in tag.given and not tag.is_alone:
        # Among other files it is likely another channel of the same instant, and no snapshot of its own.
        yield Skipped(
            "", f"The radio was tuned to {tuned_hz / 1e6:.10g} MHz, so L1 is outside the recorded band."
        )
        return
    fields: dict[str, Any] = {
        "sample_rate_hz": sample_rate_hz,
        **fields_of_tuning(tag, tuned_hz, sample_rate_hz),
        "captured_at": _time(values["TIME"]) if values.get("TIME") else names.time_in(data.name),
    }
    if kind in _PLAIN:
        fields["encoding"], fields["conjugate"] = _PLAIN[kind]
        yield RawEntry("", fields, detached(data.mapped()), is_alone=tag.is_alone)
        return

    layout = _INTERLEAVED[kind]
    is_complex = layout.channel_bits == 4 and _numbers(values, "IQ", default=2)[channel:][:1] != [1]
    packing = _packing(layout, channel, is_complex=is_complex)
    content = np.frombuffer(data.mapped(), np.uint8)
    chunk_bytes = len(packing.byte_order)
    count = min(len(content) // chunk_bytes, int(LONGEST_UNPACKED_S * sample_rate_hz))
    if count * len(packing.first_bits) > tag.limits.max_capture_bytes:
        yield tag.limits.oversize("")
        return
    samples = joined(packing.unpack(content[: count * chunk_bytes].reshape(count, chunk_bytes)))
    fields |= {"encoding": packing.encoding(is_complex=is_complex), "conjugate": is_complex}
    yield RawEntry("", fields, samples, is_alone=tag.is_alone)


def _packing(layout: _Interleaved, channel: int, *, is_complex: bool) -> Packing:
    chunk_bits = layout.channels * layout.channel_bits
    i_bit = chunk_bits - channel * layout.channel_bits - 2
    first_bits = [i_bit, i_bit - 2] if is_complex else [i_bit]
    return Packing(np.arange(chunk_bits // 8)[::-1], np.array(first_bits), 2, _LEVELS)


def _values(text: str) -> dict[str, str]:
    return {key: value.strip() for key, value in _LINE.findall(text.upper())}


def _numbers(values: dict[str, str], key: str, *, default: float) -> list[float]:
    try:
        numbers = [float(each) for each in values[key].split(",")] if values.get(key) else [default]
    except ValueError:
        numbers = []
    is_single = key not in ("F_LO", "IQ") or values["FMT"] in _PLAIN
    if not numbers or (is_single and len(numbers) > 1) or not all(0 <= each < 1e6 for each in numbers):
        raise _malformed(key, "a number with a decimal point, or one for each channel")
    return numbers


def _time(text: str) -> datetime:
    """Early versions write UTC in ISO 8601, and later ones GPS time with slashes."""
    try:
        if found := _GPS_TIME.fullmatch(text):
            year, month, day, hour, minute = map(int, found.groups()[:5])
            return GpsTime.from_calendar(year, month, day, hour, minute, float(found[6])).to_utc()
        time = datetime.fromisoformat(text)
    except (ValueError, OverflowError):
        raise _malformed("TIME", "a time such as 2021/12/02 08:49:27.002") from None
    return time if time.tzinfo else time.replace(tzinfo=UTC)


def _malformed(key: str, expected: str) -> InputError:
    return InputError(f"In PocketSDR's tag file, {key} must be {expected}. Correct the file.")
