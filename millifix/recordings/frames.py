"""One payload cut into frames for a link of small messages. `examples/frames.c` writes them."""

import struct
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from millifix.errors import InputError
from millifix.samples.capture import Capture
from millifix.samples.encodings import encode

MARK = 0xF  # where a compact message has its version
_HEADER = struct.Struct(">HIHH")


@dataclass(frozen=True, kw_only=True)
class Frame:
    """It gives an offset and not an index, since a LoRaWAN data rate can change between two frames."""

    sequence: int  # of the capture, modulo 4096
    unix_time_s: int  # of the first sample; 0 from a device with no clock
    total_bytes: int
    offset: int
    content: bytes


def is_frame(message: bytes) -> bool:
    return len(message) > _HEADER.size and message[0] >> 4 == MARK


def read_frame(message: bytes) -> Frame:
    if not is_frame(message):
        raise InputError(
            f"This is not a frame, which has a header of {_HEADER.size} bytes that starts with 0xF. "
            "If the device sends whole payloads, register it without framed.",
            field="samples",
        )
    marked, unix_time_s, total_bytes, offset = _HEADER.unpack_from(message)
    content = message[_HEADER.size :]
    if offset + len(content) > total_bytes:
        raise InputError(
            f"This frame ends at byte {offset + len(content)} of a payload of {total_bytes}. "
            "Send it unpadded, with the highest byte of each number first.",
            field="samples",
        )
    return Frame(
        sequence=marked & 0xFFF,
        unix_time_s=unix_time_s,
        total_bytes=total_bytes,
        offset=offset,
        content=content,
    )


@dataclass(frozen=True)
class Pieces:
    """What has come of one payload."""

    content: bytes  # with zeros in the gaps
    bitmap: bytes  # a bit for each byte, set once that has come

    @classmethod
    def of(cls, frame: Frame) -> Self:
        end = frame.offset + len(frame.content)
        held = np.zeros(frame.total_bytes, bool)
        held[frame.offset : end] = True
        content = bytes(frame.offset) + frame.content + bytes(frame.total_bytes - end)
        return cls(content, np.packbits(held).tobytes())

    @property
    def held(self) -> NDArray[np.bool_]:
        bits = np.unpackbits(np.frombuffer(self.bitmap, np.uint8))
        return np.pad(bits, (0, len(self.content)))[: len(self.content)].astype(bool)

    @property
    def is_whole(self) -> bool:
        return bool(self.held.all())

    @property
    def end(self) -> int:
        """The offset after the last byte that has come."""
        return int(np.flatnonzero(self.held)[-1]) + 1

    def holds(self, frame: Frame) -> bool:
        span = slice(frame.offset, frame.offset + len(frame.content))
        return self.content[span] == frame.content and bool(self.held[span].all())

    def agrees_with(self, other: Self) -> bool:
        """Whether the two have the same bytes wherever both have any."""
        return bool((self._octets == other._octets)[self.held & other.held].all())

    def joined_with(self, other: Self) -> Self:
        content = np.where(self.held, self._octets, other._octets)
        return type(self)(content.tobytes(), np.packbits(self.held | other.held).tobytes())

    @property
    def _octets(self) -> NDArray[np.uint8]:
        return np.frombuffer(self.content, np.uint8)


def blanked(capture: Capture, held: NDArray[np.bool_]) -> Capture:
    """Return the capture with zeros for every sample that lacks a byte.

    Packed codes have no level for zero, so the result has a byte for each value. Any code in the gap would
    add noise or a tone.
    """
    count = capture.sample_count
    bits = np.repeat(held, 8)[: count * capture.format.bits_per_sample]
    is_held = bits.reshape(count, -1).all(axis=1)
    samples = capture.samples()
    if is_held.any():
        samples -= samples[is_held].mean()
    samples[~is_held] = 0
    format = replace(capture.format, encoding="ci8" if capture.format.is_complex else "ri8", levels=None)
    deviation = float(samples[is_held].std()) if is_held.any() else 0.0
    return Capture(encode(samples, format, deviation=deviation or 1.0), format)
