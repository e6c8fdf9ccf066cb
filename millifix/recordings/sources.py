"""The bytes of a recording and of the files inside it, counted against the limits."""

import io
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any, BinaryIO, NamedTuple, cast

from millifix.errors import InputError
from millifix.files import DAMAGE, Decompressor, decode_chunks, decode_text, is_mappable, map_file
from millifix.recordings.entries import Rejected

CHUNK_BYTES = 1 << 16
_MOST_COPIED_BYTES = 4 << 20  # a longer capture stays on disk, and is mapped

Opener = Callable[[], AbstractContextManager[Any]]


class TooLarge(InputError):
    """A recording or a capture is past a limit."""


class Damaged(InputError):
    """Nothing more can be read of a file."""


@dataclass
class Limits:
    """Bounds on one recording, with the names of the settings that raise them, for messages."""

    max_bytes: int | None  # of the whole recording, unpacked
    max_capture_bytes: int
    total_setting: str = "max_bytes"
    capture_setting: str = "max_capture_bytes"
    spent_bytes: int = 0

    @property
    def max_entry_chars(self) -> int:
        """Room for a capture in wrapped base64, and for its other fields."""
        return self.max_capture_bytes * 3 // 2 + CHUNK_BYTES

    def spend(self, count: int) -> None:
        self.spent_bytes += count
        if self.max_bytes is not None and self.spent_bytes > self.max_bytes:
            raise TooLarge(
                f"Unpacked, the recording is over {self.max_bytes:,} bytes. "
                f"Split it, or raise {self.total_setting}."
            )

    def oversize(self, name: str) -> Rejected:
        limit = f"A capture may hold {self.max_capture_bytes:,} bytes"
        return Rejected(name, f"It is too large. {limit}: shorten it, or raise {self.capture_setting}.")


class Head(NamedTuple):
    """Enough of a file to recognise its format by."""

    name: str
    content: bytes
    text: str  # in which bytes that are not text appear as Latin-1


class Source:
    """A file that can be read in several passes, one at a time. Each byte counts once against the limit."""

    def __init__(
        self, opener: Opener, limits: Limits, given: Mapping[str, Any] | None = None, path: str = ""
    ) -> None:
        self.limits = limits
        self.given = given or {}  # the fields that came with the recording
        self.path = path  # through any archives, and empty if unknown. It is never opened
        self.size_bytes: int | None = None
        self.is_outermost = True
        self.is_alone = True  # no other recording came with it
        self.beside: Callable[[str], Source | None] = lambda _name: None  # finds a file in the same folder
        self._open = opener
        self._content: memoryview | None = None
        self._counted_bytes = 0

    @property
    def name(self) -> str:
        return base_name(self.path)

    def member(
        self, name: str, opener: Opener, size_bytes: int, content: memoryview | None = None
    ) -> "Source":
        """A file inside this one. `content` is its bytes, if they are stored as they are."""
        member = Source(opener, self.limits, self.given, f"{self.path}/{name}")
        member.size_bytes = size_bytes
        member.is_outermost = False
        member._content = content
        return member

    def unpacked(self, decompressor: Decompressor) -> "Source":
        @contextmanager
        def opener() -> Iterator[Any]:
            with self._open() as packed, decompressor.open(packed) as stream:
                yield stream

        is_suffixed = self.path.lower().endswith(decompressor.suffix)
        path = self.path[: -len(decompressor.suffix)] if is_suffixed else self.path
        source = Source(opener, self.limits, self.given, path)
        source.is_outermost = self.is_outermost
        source.is_alone = self.is_alone
        source.beside = self.beside
        source._counted_bytes = self._counted_bytes
        return source

    @contextmanager
    def as_file(self) -> Iterator[BinaryIO]:
        """The file, to be read in any order. One that is compressed is first unpacked to a temporary file."""
        with _reporting_damage():
            opened = self._open()
        with opened as stream:
            if is_mappable(stream):
                yield stream
                return
        is_small = self.size_bytes is not None and self.size_bytes <= _MOST_COPIED_BYTES
        with io.BytesIO() if is_small else tempfile.TemporaryFile() as file:
            file.writelines(self.chunks())
            file.seek(0)
            yield cast(BinaryIO, file)

    def mapped(self) -> memoryview:
        """All the bytes, without reading a large file into memory."""
        content = self._content
        if content is None:
            with self.as_file() as file:
                content = map_file(file)
        self._count_to(len(content))
        return content

    def chunks(self) -> Iterator[bytes]:
        position = 0
        with _reporting_damage(), self._open() as stream:
            read = getattr(stream, "read1", stream.read)  # read would drop what precedes a cut
            while chunk := read(CHUNK_BYTES):
                position += len(chunk)
                self._count_to(position)
                yield chunk

    def text(self) -> Iterator[str]:
        return decode_chunks(self.chunks())

    def head(self) -> Head:
        head = b""
        try:
            for chunk in self.chunks():
                head += chunk
                if len(head) >= CHUNK_BYTES:
                    break
        except Damaged:
            if not head:
                raise
        return Head(self.name, head, decode_text(head))

    def lines(self) -> Iterator[str | None]:
        """Give each line, or None for one that is too long to be an entry."""
        parts: list[str] = []
        length = 0
        limit = self.limits.max_entry_chars
        for text in self.text():
            *endings, rest = text.split("\n")
            for ending in endings:
                line = "".join([*parts, ending]) if length + len(ending) <= limit else None
                parts = []
                length = 0
                yield line
            length += len(rest)
            if length <= limit:
                parts.append(rest)
        yield "".join(parts) if length <= limit else None

    def _count_to(self, position: int) -> None:
        if position > self._counted_bytes:
            self.limits.spend(position - self._counted_bytes)
            self._counted_bytes = position


def base_name(path: str) -> str:
    return path.replace("\\", "/").rpartition("/")[2]


def detached(samples: memoryview) -> bytes:
    """Copy a short capture, so that it holds no file open. A long one stays a view, which serves as bytes."""
    return bytes(samples) if len(samples) <= _MOST_COPIED_BYTES else cast(bytes, samples)


@contextmanager
def _reporting_damage() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except DAMAGE as error:
        raise Damaged(f"The file is cut short or damaged ({error}). Copy it again.") from error
