"""The bytes of an upload and of the files inside it, counted against the limits."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

from app.batches.readers.entries import Damaged, TooLarge
from millifix.files import DAMAGE, decode_chunks

CHUNK_BYTES = 1 << 16


@dataclass
class Limits:
    max_batch_bytes: int
    max_capture_bytes: int
    spent_bytes: int = 0

    @property
    def max_entry_chars(self) -> int:
        """Room for a capture in wrapped base64, and for its other fields."""
        return self.max_capture_bytes * 3 // 2 + CHUNK_BYTES

    def spend(self, count: int) -> None:
        self.spent_bytes += count
        if self.spent_bytes > self.max_batch_bytes:
            raise TooLarge(
                f"Unpacked, the recording is over {self.max_batch_bytes:,} bytes. "
                "Split it, or raise MILLIFIX_MAX_BATCH_BYTES."
            )


class Source:
    """A file that can be read from its start again and again, one pass at a time. A byte counts once."""

    def __init__(self, opener: Callable[[], AbstractContextManager[Any]], limits: Limits) -> None:
        self.limits = limits
        self._open = opener
        self._counted_bytes = 0

    def chunks(self) -> Iterator[bytes]:
        position = 0
        try:
            with self._open() as stream:
                read = getattr(stream, "read1", stream.read)  # read would drop what precedes a cut
                while chunk := read(CHUNK_BYTES):
                    position += len(chunk)
                    if position > self._counted_bytes:
                        self.limits.spend(position - self._counted_bytes)
                        self._counted_bytes = position
                    yield chunk
        except TooLarge:
            raise
        except DAMAGE as error:
            raise Damaged(f"The file is cut short or damaged ({error}). Copy it again.") from error

    def text(self) -> Iterator[str]:
        return decode_chunks(self.chunks())

    def head(self) -> bytes:
        """Enough to recognise a format by."""
        head = b""
        try:
            for chunk in self.chunks():
                head += chunk
                if len(head) >= CHUNK_BYTES:
                    break
        except Damaged:
            if not head:
                raise
        return head

    def lines(self) -> Iterator[str | None]:
        """Give each line, or None for one that is too long to be an entry."""
        parts: list[str] = []
        length, limit = 0, self.limits.max_entry_chars
        for text in self.text():
            *endings, rest = text.split("\n")
            for ending in endings:
                line = "".join([*parts, ending]) if length + len(ending) <= limit else None
                parts, length = [], 0
                yield line
            length += len(rest)
            if length <= limit:
                parts.append(rest)
        yield "".join(parts) if length <= limit else None
