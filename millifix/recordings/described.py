"""What the readers of self-describing sample files share: finding sidecars, and unpacking one channel."""

import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO, cast

import numpy as np
from numpy.typing import NDArray

from millifix.errors import InputError
from millifix.files import decode_text, map_file
from millifix.recordings.sources import Source, detached

# A channel that shares its bytes with others has to be copied out, and recordings run to many gigabytes.
# This is enough for `millifix receive`, which needs 37 s.
LONGEST_UNPACKED_S = 60
_MOST_TEXT_BYTES = 1 << 20
_VALUES_AT_ONCE = 1 << 19


@dataclass(frozen=True)
class Packing:
    """Where one channel's values lie in each chunk: the run of bytes that a file repeats."""

    byte_order: NDArray[np.intp]  # the chunk's bytes, from the most significant to the least
    first_bits: NDArray[np.intp]  # of each value in order of time, from the most significant bit
    bits: int
    levels: NDArray[np.int64]  # the amplitude of each code

    @property
    def value_type(self) -> np.dtype[Any]:
        widest = int(np.abs(self.levels).max())
        return np.dtype(next(name for name in ("i1", "<i2", "<i4") if widest <= np.iinfo(name).max))

    def encoding(self, *, is_complex: bool) -> str:
        """That of what `unpack` yields."""
        bits = 8 * self.value_type.itemsize
        return f"{'c' if is_complex else 'r'}i{bits}{'_le' if bits > 8 else ''}"

    def unpack(self, chunks: NDArray[np.uint8]) -> Iterator[bytes]:
        """`chunks` has a row for each chunk."""
        levels = self.levels.astype(self.value_type)
        first_bytes, skipped_bits = np.divmod(self.first_bits, 8)
        span_bytes = (int(skipped_bits.max()) + self.bits + 7) // 8
        shifts = (8 * span_bytes - skipped_bits - self.bits).astype(np.uint32)
        step = max(_VALUES_AT_ONCE // len(self.first_bits), 1)
        for start in range(0, len(chunks), step):
            rows = chunks[start : start + step]
            words = np.zeros((len(rows), len(first_bytes)), np.uint32)
            for place in range(span_bytes):
                words <<= 8
                words |= rows[:, self.byte_order.take(first_bytes + place, mode="clip")]
            yield levels[words >> shifts & len(levels) - 1].tobytes()


def joined(pieces: Iterable[bytes | memoryview]) -> bytes:
    """Join through a temporary file, so that a long capture is mapped and never held in memory."""
    with tempfile.TemporaryFile() as file:
        for piece in pieces:
            file.write(piece)
        return detached(map_file(cast(BinaryIO, file)))


def sidecar_text(source: Source) -> str:
    content = bytearray()
    for chunk in source.chunks():
        content += chunk
        if len(content) > _MOST_TEXT_BYTES:
            raise InputError(f"'{source.name}' is over {_MOST_TEXT_BYTES:,} bytes, so it is not metadata.")
    return decode_text(bytes(content))


def samples_beside(sidecar: Source, *names: str) -> Source:
    """The first of these files that is there."""
    for name in names:
        if name.lower() != sidecar.name.lower() and (found := sidecar.beside(name)):
            return found
    raise InputError(
        f"This file only describes a recording, and its samples ({names[0]:.200}) are not with it. "
        "Keep the two side by side, and send them in one tar or zip."
    )
