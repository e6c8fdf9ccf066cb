"""SDRangel's `.sdriq`: a header of 32 bytes, then complex samples (its sdrbase/dsp/filerecord.h)."""

import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from millifix.errors import InputError
from millifix.recordings.entries import Item, RawEntry
from millifix.recordings.raw import fields_of_tuning
from millifix.recordings.sources import Head, Source, detached

# The sample rate, tuned frequency, Unix time and bits a value, and a CRC-32 of all that precedes it.
_HEADER = struct.Struct("<IQQI4xI")
_ENCODINGS = {16: "ci16_le", 24: "ci32_le"}
_LEAST_MILLISECONDS = 10**11  # early versions count seconds. This is 1973 in one unit and 5138 in the other


def recognises(head: Head) -> bool:
    if len(head.content) < _HEADER.size:
        return False
    *_, bits, crc = _HEADER.unpack_from(head.content)
    return bits in _ENCODINGS and zlib.crc32(head.content[: _HEADER.size - 4]) == crc


def refuse_damaged(head: Head) -> None:
    if head.name.lower().endswith(".sdriq"):
        raise InputError(
            "The header of this SDRangel recording fails its checksum, so it is damaged or of an early "
            "version. Repair it with SDRangel's rescuesdriq, or give its format and captured_at."
        )


def read(source: Source) -> Iterator[Item]:
    content = source.mapped()
    sample_rate_hz, tuned_hz, unix_time, bits, _ = _HEADER.unpack_from(content)
    fields: dict[str, Any] = {"encoding": _ENCODINGS[bits], "sample_rate_hz": sample_rate_hz}
    if tuned_hz:
        fields |= fields_of_tuning(source, tuned_hz, sample_rate_hz)
    if unix_time:
        unix_time_s = unix_time / 1e3 if unix_time >= _LEAST_MILLISECONDS else unix_time
        with suppress(ValueError, OverflowError, OSError):
            fields["captured_at"] = datetime.fromtimestamp(unix_time_s, UTC)
    yield RawEntry("", fields, detached(content[_HEADER.size :]), is_alone=source.is_alone)
