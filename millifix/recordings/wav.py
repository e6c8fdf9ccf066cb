"""Baseband in WAV or RF64, as SDR#, SDR++, SDRuno, HDSDR and SDR Console write it: I left, Q right.

The standard library's `wave` reads neither floats nor RF64, and no audio library gives the `auxi` chunk.
"""

import re
import struct
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np

from millifix.errors import InputError
from millifix.recordings import names
from millifix.recordings.entries import Item, RawEntry
from millifix.recordings.raw import fields_of_tuning
from millifix.recordings.sources import Damaged, Head, Source, detached
from millifix.samples.tuning import tuning_fields

_PCM = 1
_FLOAT = 3
_EXTENSIBLE = 0xFFFE
_VALUES = {
    (_PCM, 8): "u8",
    (_PCM, 16): "i16_le",
    (_PCM, 24): "i32_le",  # once widened
    (_PCM, 32): "i32_le",
    (_FLOAT, 32): "f32_le",
    (_FLOAT, 64): "f64_le",
}
_FORMAT = struct.Struct("<HHI6xH")
# SpectraVue's layout: a Windows SYSTEMTIME of the start, one of the end, and the tuned frequency.
_AUXI = struct.Struct("<HH2xHHHHH16xI")
_OTHER_LAYOUTS = (b"RIFX", b"riff\x2e\x91\xcf\x11")
_MOST_CHUNKS = 100
_MOST_XML_BYTES = 1 << 16
_UNKNOWN_SIZES = (0, 0xFFFF_FFFF)  # as a recorder leaves it until it closes the file, and as RF64 always does
_LONGEST_RIFF_BYTES = 1 << 32


class _Tuning(NamedTuple):
    started_at: datetime | None = None
    tuned_hz: float | None = None


def recognises(head: Head) -> bool:
    is_wave = head.content[:4] in (b"RIFF", b"RF64", b"BW64") and head.content[8:12] == b"WAVE"
    return is_wave or head.content.startswith(_OTHER_LAYOUTS)


def read(source: Source) -> Iterator[Item]:
    content = source.mapped()
    if bytes(content[:8]).startswith(_OTHER_LAYOUTS):
        raise InputError("The file is big-endian WAV or Wave64. Save it as ordinary WAV or RF64.")
    chunks = _chunks(content)
    if len(chunks.get(b"fmt ", b"")) < _FORMAT.size or b"data" not in chunks:
        raise Damaged("The WAV file ends, or is damaged, before its samples. Copy it again.")
    kind, channels, sample_rate_hz, bits = _FORMAT.unpack_from(chunks[b"fmt "])
    if kind == _EXTENSIBLE:
        kind = int.from_bytes(chunks[b"fmt "][24:26], "little")
    if (kind, bits) not in _VALUES or channels not in (1, 2):
        raise InputError(
            f"The WAV file has {channels} channels of {bits} bits in format {kind}. "
            "Record baseband as two channels of PCM or float, with no compression."
        )
    samples = chunks[b"data"]
    if len(samples) > source.limits.max_capture_bytes:
        yield source.limits.oversize("")
        return
    header = _tuning(chunks.get(b"auxi", memoryview(b"")))
    fields: dict[str, Any] = {
        "encoding": ("c" if channels == 2 else "r") + _VALUES[kind, bits],
        "sample_rate_hz": sample_rate_hz,
        "captured_at": header.started_at or names.time_in(source.name),
    }
    if tuned_hz := header.tuned_hz or names.tuned_hz_in(source.name):
        if channels == 2:
            fields |= fields_of_tuning(source, tuned_hz, sample_rate_hz)
        else:
            fields |= tuning_fields(tuned_hz, sample_rate_hz, is_complex=False)
    yield RawEntry(
        "", fields, _widened(samples) if bits == 24 else detached(samples), is_alone=source.is_alone
    )


def _chunks(content: memoryview) -> dict[bytes, memoryview]:
    """The first chunk of each name. Samples that are cut short, or were never counted, run to the end."""
    chunks: dict[bytes, memoryview] = {}
    at = 12
    for _ in range(_MOST_CHUNKS):
        if at + 8 > len(content):
            break
        name, size = struct.unpack_from("<4sI", content, at)
        if name == b"data":
            if b"ds64" in chunks:  # RF64, in EBU Tech 3306
                size = int.from_bytes(chunks[b"ds64"][8:16], "little") or len(content)
            elif size in _UNKNOWN_SIZES or len(content) > _LONGEST_RIFF_BYTES:
                size = len(content)
        chunks.setdefault(name, content[at + 8 : at + 8 + size])
        at += 8 + size + size % 2
    return chunks


def _tuning(auxi: memoryview) -> _Tuning:
    # SDR Console writes XML here, in UTF-16.
    text = bytes(auxi[:_MOST_XML_BYTES]).replace(b"\0", b"").decode("latin-1")
    if "<?xml" in text[:10]:
        values = dict(re.findall(r'(UTCSeconds|RadioCenterFreq)="([1-9][0-9]{0,9})"', text))
        started_at = (
            datetime.fromtimestamp(int(values["UTCSeconds"]), UTC) if "UTCSeconds" in values else None
        )
        return _Tuning(started_at, float(values.get("RadioCenterFreq", 0)))
    if len(auxi) < _AUXI.size:
        return _Tuning()
    year, month, day, hour, minute, second, millisecond, tuned_hz = _AUXI.unpack_from(auxi)
    try:
        return _Tuning(datetime(year, month, day, hour, minute, second, 1000 * millisecond, UTC), tuned_hz)
    except ValueError:
        return _Tuning(None, tuned_hz)


def _widened(samples: memoryview) -> bytes:
    """24-bit values as 32-bit ones, since no encoding is three bytes wide."""
    values = np.frombuffer(samples[: len(samples) // 3 * 3], np.uint8).reshape(-1, 3)
    return np.pad(values, ((0, 0), (1, 0))).tobytes()
