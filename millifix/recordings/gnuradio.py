"""What GNU Radio's File Meta Sink writes: segments of samples, each described by a header.

The headers are inline, or in a `.hdr` file beside the samples. Each is two serialised PMT dictionaries,
one of fixed keys and one of stream tags. GNU Radio's own parser comes only with the whole of GNU Radio.
"""

import math
import struct
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from millifix.errors import InputError
from millifix.recordings import names
from millifix.recordings.described import joined, samples_beside
from millifix.recordings.entries import Item, RawEntry, Rejected, Skipped
from millifix.recordings.raw import fields_of_tuning
from millifix.recordings.sources import Damaged, Head, Source, detached
from millifix.samples.tuning import tuning_fields

SUFFIX = ".hdr"

# The type tags of pmt/pmt_serial_tags.h.
_TRUE, _FALSE, _SYMBOL, _NULL, _PAIR, _VECTOR, _DICT, _UNIFORM_VECTOR, _TUPLE = 0, 1, 2, 6, 7, 8, 9, 10, 12
_CONSTANTS = {_TRUE: True, _FALSE: False, _NULL: None}
_NUMBERS = {3: ">i", 4: ">d", 5: ">2d", 11: ">Q", 13: ">q"}
_ELEMENT_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)  # of a uniform vector, by its type
_DEEPEST = 20

# The value and its size in bytes, by the header's `type`. The sink takes any whole number as signed.
_VALUES = {0: ("i8", 1), 1: ("i16_le", 2), 2: ("i32_le", 4), 5: ("f32_le", 4), 6: ("f64_le", 8)}
_FIXED_BYTES = 149  # of the first dictionary
_MOST_HEADER_BYTES = 1 << 16
_MOST_SEGMENTS = 100_000
_EARLIEST_UNIX_S = 946_684_800  # 2000. A radio that was never told the time counts from when it started
_GAP_S = 1e-6  # a chip of the code: any longer break in the samples starts another capture


class _Segment(NamedTuple):
    encoding: str
    sample_rate_hz: float
    tuned_hz: float | None
    whole_s: int
    fraction_s: float
    duration_s: float
    samples: memoryview


def recognises(head: Head) -> bool:
    return _is_header(memoryview(head.content), 0)


def read(source: Source, data: Source | None = None) -> Iterator[Item]:
    if data is None and source.name.lower().endswith(SUFFIX):
        data = samples_beside(source, source.name.rpartition(".")[0])
    runs: list[list[_Segment]] = []
    for segment in _segments(source.mapped(), data.mapped() if data else None):
        if runs and _continues(runs[-1][-1], segment):
            runs[-1].append(segment)
        else:
            runs.append([segment])
    if not runs:
        raise InputError(
            f"It holds GNU Radio's headers and no samples. If they are detached, name this file as the "
            f"samples' with {SUFFIX} added, and send the two in one tar or zip."
        )
    for number, run in enumerate(runs, 1):
        name = f"capture {number}" if len(runs) > 1 else ""
        yield _entry(source, name, run, runs[0][0])


def _entry(source: Source, name: str, run: list[_Segment], opening: _Segment) -> Item:
    first = run[0]
    if sum(len(each.samples) for each in run) > source.limits.max_capture_bytes:
        return source.limits.oversize(name)
    fields: dict[str, Any] = {"encoding": first.encoding, "sample_rate_hz": first.sample_rate_hz}
    if first.tuned_hz and first.encoding.startswith("r"):
        fields |= tuning_fields(first.tuned_hz, first.sample_rate_hz, is_complex=False)
    elif first.tuned_hz:
        try:
            fields |= fields_of_tuning(source, first.tuned_hz, first.sample_rate_hz)
        except InputError as error:
            return Skipped(name, str(error)) if name else Rejected(name, str(error))
    elapsed_s = None
    if first.whole_s >= _EARLIEST_UNIX_S:
        with suppress(ValueError, OverflowError, OSError):
            start = datetime.fromtimestamp(first.whole_s, UTC)
            fields["captured_at"] = start + timedelta(seconds=first.fraction_s)
    else:
        fields["captured_at"] = names.time_in(source.name)
        elapsed_s = _seconds_between(opening, first) if name else None
    samples = detached(first.samples) if len(run) == 1 else joined(each.samples for each in run)
    return RawEntry(name, fields, samples, elapsed_s=elapsed_s, is_alone=source.is_alone and not name)


def _continues(earlier: _Segment, later: _Segment) -> bool:
    return earlier[:3] == later[:3] and abs(_seconds_between(earlier, later) - earlier.duration_s) < _GAP_S


def _seconds_between(earlier: _Segment, later: _Segment) -> float:
    return (later.whole_s - earlier.whole_s) + (later.fraction_s - earlier.fraction_s)


def _segments(headers: memoryview, detached_samples: memoryview | None) -> Iterator[_Segment]:
    at = 0
    sample_at = 0
    for _ in range(_MOST_SEGMENTS):
        if at + _FIXED_BYTES > len(headers):
            return
        header = _header(headers, at)
        at += header["strt"]
        size_bytes = header["bytes"]
        # The size is filled in when a segment ends, so a recorder that was killed leaves its last at 0.
        if not size_bytes and not _is_header(headers, at):
            size_bytes = len(headers if detached_samples is None else detached_samples)
        if detached_samples is None:
            samples = headers[at : at + size_bytes]
            at += size_bytes
        else:
            samples = detached_samples[sample_at : sample_at + size_bytes]
            sample_at += size_bytes
        if len(samples):
            yield _segment(header, samples)
    raise InputError(f"The recording has over {_MOST_SEGMENTS:,} segments. Record a shorter one.")


def _segment(header: dict[str, Any], samples: memoryview) -> _Segment:
    if header["type"] not in _VALUES:
        raise InputError("GNU Radio's header gives whole numbers of 64 bits. Record floats or shorts.")
    value, value_bytes = _VALUES[header["type"]]
    # A flowgraph with no complex type for whole numbers writes vectors of two, and leaves the flag off.
    is_complex = header.get("cplx") is True or header["size"] == 2 * value_bytes
    tuned_hz = header.get("rx_freq")
    whole_s, fraction_s = header["rx_time"]
    return _Segment(
        encoding=("c" if is_complex else "r") + value,
        sample_rate_hz=header["rx_rate"],
        tuned_hz=tuned_hz if isinstance(tuned_hz, int | float) else None,
        whole_s=whole_s,
        fraction_s=fraction_s,
        duration_s=len(samples) / header["size"] / header["rx_rate"],  # as the sink counts it
        samples=samples,
    )


def _is_header(content: memoryview, at: int) -> bool:
    opening = bytes(content[at : at + _FIXED_BYTES])
    is_dictionary = opening.startswith((bytes([_DICT, _PAIR, _SYMBOL]), bytes([_PAIR, _PAIR, _SYMBOL])))
    return is_dictionary and b"\x02\x00\x07rx_rate" in opening and b"\x02\x00\x04strt" in opening


def _header(content: memoryview, at: int) -> dict[str, Any]:
    try:
        parser = _PmtParser(content[at : at + _MOST_HEADER_BYTES])
        header = parser.dictionary()
        whole_s, fraction_s = header["rx_time"]
        counts = [whole_s, *(header[key] for key in ("strt", "bytes", "size", "type"))]
        is_sound = all(isinstance(count, int) and count >= 0 for count in counts) and header["size"] > 0
        if is_sound and header["strt"] >= parser.at and header["rx_rate"] > 0 and math.isfinite(fraction_s):
            return (parser.dictionary() if header["strt"] > parser.at else {}) | header
    except (struct.error, LookupError, TypeError, ValueError):
        pass
    raise Damaged(f"GNU Radio's header at byte {at:,} is damaged. Copy the file again.")


class _PmtParser:
    """Reads the big-endian form of `pmt.serialize_str`."""

    def __init__(self, content: memoryview) -> None:
        self.at = 0
        self._content = content

    def dictionary(self, depth: int = 0) -> dict[str, Any]:
        """It is a linked list of pairs, in which the first of a key counts."""
        entries: dict[str, Any] = {}
        while (tag := self._take(">B")) != _NULL:
            if tag not in (_DICT, _PAIR):
                raise ValueError("This is no dictionary.")
            key, value = self._value(depth + 1)
            entries.setdefault(str(key), value)
        return entries

    def _value(self, depth: int) -> Any:
        tag = self._take(">B")
        if depth > _DEEPEST:
            raise ValueError("It is nested too deeply.")
        if tag in _CONSTANTS:
            return _CONSTANTS[tag]
        if tag == _SYMBOL:
            return self._take(f"{self._take('>H')}s").decode("latin-1")
        if tag == _PAIR:
            return self._value(depth + 1), self._value(depth + 1)
        if tag == _DICT:
            self.at -= 1
            return self.dictionary(depth)
        if tag in (_TUPLE, _VECTOR):
            return [self._value(depth + 1) for _ in range(self._take(">I"))]
        if tag == _UNIFORM_VECTOR:  # which no key that we read holds
            size_bytes = _ELEMENT_BYTES[self._take(">B") & 0x7F] * self._take(">I")
            padding_bytes = self._take(">B")
            self.at += padding_bytes + size_bytes
            return None
        return self._take(_NUMBERS[tag])

    def _take(self, layout: str) -> Any:
        value = struct.unpack_from(layout, self._content, self.at)[0]
        self.at += struct.calcsize(layout)
        return value
