"""The one place where users' files are unpacked and decoded: by content, never by name."""

import bz2
import codecs
import gzip
import io
import itertools
import lzma
import mmap
import os
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import ncompress  # type: ignore[import-untyped]

from millifix.errors import InputError, InputTypeError

_UNIX_COMPRESS = b"\x1f\x9d"
ZIP_MAGIC = b"PK\x03\x04"
# What the decoders raise. RuntimeError is an encrypted zip, or one of an unknown method.
DAMAGE = (
    EOFError,
    OSError,
    RuntimeError,
    ValueError,
    lzma.LZMAError,
    tarfile.TarError,
    zipfile.BadZipFile,
    zlib.error,
)
_OTHER_PACKINGS = {
    b"7z\xbc\xaf\x27\x1c": "7-Zip",
    b"Rar!\x1a\x07": "RAR",
    b"\xfd7zXZ\0": "xz",
    b"\x28\xb5\x2f\xfd": "Zstandard",
    b"fLaC\0": "FLAC",
}
_UNDECODED = re.compile("[\udc80-\udcff]")

FileSource = str | os.PathLike[str] | bytes | bytearray | memoryview | BinaryIO


class Decompressor(NamedTuple):
    magic: re.Pattern[bytes]  # long enough that samples will not begin with it by chance
    suffix: str
    open: Callable[[BinaryIO], io.BufferedIOBase]


_DECOMPRESSORS = (
    Decompressor(re.compile(b"\x1f\x8b\x08"), ".gz", lambda file: gzip.GzipFile(fileobj=file, mode="rb")),
    Decompressor(re.compile(b"BZh[1-9]"), ".bz2", bz2.BZ2File),
)


def decompressor_for(head: bytes) -> Decompressor | None:
    return next((each for each in _DECOMPRESSORS if each.magic.match(head)), None)


def refuse_other_packing(head: bytes) -> None:
    for magic, name in _OTHER_PACKINGS.items():
        if head.startswith(magic):
            raise InputError(f"The file is packed with {name}. Unpack it, or use gzip, bzip2 or zip.")


def is_mappable(file: object) -> bool:
    """A stream that unpacks is not, though it may give the descriptor of the packed file."""
    plain = getattr(file, "file", file)  # on Windows, a temporary file is wrapped
    return isinstance(plain, io.BytesIO) or isinstance(getattr(plain, "raw", plain), io.FileIO)


def map_file(file: BinaryIO) -> memoryview:
    """Return the whole of a file without reading it. The view outlives the file."""
    if isinstance(file, io.BytesIO):
        return memoryview(file.getvalue())
    file.flush()
    is_empty = os.fstat(file.fileno()).st_size == 0  # which mmap refuses
    return memoryview(b"" if is_empty else mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))


@contextmanager
def open_binary(source: FileSource) -> Iterator[BinaryIO]:
    """Open a path, or a file's content. A file that is already open is left open."""
    if isinstance(source, bytes | bytearray | memoryview):
        yield io.BytesIO(source)
    elif isinstance(source, str | os.PathLike):
        with _open_path(source) as file:
            yield file
    elif hasattr(source, "read") and not isinstance(source, io.TextIOBase):
        yield source
    else:
        raise InputTypeError(
            f"A file cannot be read from {type(source).__name__}. "
            "Give a path, bytes, or a file opened with 'rb'."
        )


def read_whole(source: FileSource, *, limit_bytes: int) -> bytes:
    """Return a file's content, unpacked, reading no more than the limit allows."""
    with open_binary(source) as file:
        content = file.read(limit_bytes + 1)
    if len(content) > limit_bytes:
        raise _too_long(limit_bytes)
    return decompress(content, limit_bytes=limit_bytes)


def _too_long(limit_bytes: int) -> InputError:
    return InputError(f"The file holds more than {limit_bytes:,} bytes. Split it into smaller files.")


def _open_path(path: str | os.PathLike[str]) -> BinaryIO:
    if isinstance(path, str) and "\n" in path:
        raise InputTypeError("This is a file's text, not its path. Give the path, or the text as bytes.")
    try:
        return Path(path).open("rb")
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{os.fspath(path)!r:.200} cannot be read ({cause}). Check the path.") from error


def decompress(content: bytes, *, limit_bytes: int) -> bytes:
    """Unpack gzip, bzip2, zip or Unix compress; return anything else as it is.

    Unpacking stops at `limit_bytes`. Unix compress has no end marker, so a `.Z` file that was cut
    short gives a shorter text, not an error.
    """
    refuse_other_packing(content)
    try:
        if decompressor := decompressor_for(content):
            with decompressor.open(io.BytesIO(content)) as stream:
                content = stream.read(limit_bytes + 1)
        elif content.startswith(ZIP_MAGIC):
            content = _unzip(content, limit_bytes)
        elif content.startswith(_UNIX_COMPRESS):
            output = _CappedBuffer(limit_bytes)
            ncompress.decompress(io.BytesIO(content), output)
            content = output.getvalue()
    except InputError:
        raise
    except DAMAGE as error:
        raise InputError(
            f"The compressed file is cut short or damaged ({error}). Download or copy it again."
        ) from error
    if len(content) > limit_bytes:
        raise _too_long(limit_bytes)
    return content


def decode_text(content: bytes) -> str:
    """Decode UTF-8, UTF-16 or Latin-1, drop any byte-order mark, and end lines with a line feed."""
    encoding = _encoding(content)
    try:
        text = content.decode(encoding, "strict" if encoding == "utf-8-sig" else "replace")
    except UnicodeDecodeError:
        text = content.removeprefix(codecs.BOM_UTF8).decode("latin-1")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def decode_chunks(chunks: Iterable[bytes]) -> Iterator[str]:
    """As `decode_text`, a piece at a time. Bytes that are not UTF-8 are kept for `is_undecoded` to find."""
    chunks = iter(chunks)
    head = b""
    while len(head) < 16 and (chunk := next(chunks, None)) is not None:
        head += chunk
    encoding = _encoding(head)
    errors = "surrogateescape" if encoding == "utf-8-sig" else "replace"
    decoder = codecs.getincrementaldecoder(encoding)(errors)
    newlines = io.IncrementalNewlineDecoder(decoder, translate=True)
    for chunk in itertools.chain([head], chunks):
        yield newlines.decode(chunk)
    yield newlines.decode(b"", final=True)


def is_undecoded(text: str) -> bool:
    """Whether it holds bytes of some code page. Nothing in a file says which, so they cannot be read."""
    return not text.isascii() and bool(_UNDECODED.search(text))


def files_in(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    return [member for member in archive.infolist() if not is_system_file(member.filename)]


def is_system_file(path: str) -> bool:
    """Whether a name in an archive is of a folder, or of what macOS and Windows add unasked."""
    *folders, name = path.replace("\\", "/").lower().split("/")
    system_files = ("", ".ds_store", "thumbs.db", "desktop.ini")
    return "__macosx" in folders or name.startswith("._") or name in system_files


def _encoding(head: bytes) -> str:
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    return _unmarked_utf16(head) or "utf-8-sig"


def _unmarked_utf16(content: bytes) -> str | None:
    """Recognise UTF-16 by its opening characters: in ASCII text every other byte is zero."""
    even = content[0:16:2]
    odd = content[1:16:2]
    if odd and all(even) and not any(odd):
        return "utf-16-le"
    if odd and all(odd) and not any(even):
        return "utf-16-be"
    return None


def _unzip(content: bytes, limit_bytes: int) -> bytes:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = files_in(archive)
        if len(members) != 1:
            raise InputError(f"The zip archive holds {len(members)} files. Send one file at a time.")
        with archive.open(members[0]) as stream:
            return stream.read(limit_bytes + 1)


class _CappedBuffer(io.BytesIO):
    """Discards what comes after the limit is passed, because the decoder cannot be interrupted."""

    def __init__(self, limit_bytes: int) -> None:
        super().__init__()
        self._limit_bytes = limit_bytes

    def write(self, data: Any, /) -> int:
        return len(data) if self.tell() > self._limit_bytes else super().write(data)
