"""The one place where users' files are unpacked and decoded: by content, never by name."""

import codecs
import gzip
import io
import lzma
import zipfile
import zlib
from typing import Any

import ncompress  # type: ignore[import-untyped]

from millifix.errors import InputError

_GZIP = b"\x1f\x8b"
_UNIX_COMPRESS = b"\x1f\x9d"
_ZIP = b"PK\x03\x04"
# What the three decoders raise. RuntimeError is an encrypted zip, or one of an unknown method.
_DAMAGE = (EOFError, OSError, RuntimeError, ValueError, lzma.LZMAError, zipfile.BadZipFile, zlib.error)


def decompress(content: bytes, *, limit_bytes: int) -> bytes:
    """Unpack gzip, zip or Unix compress; return anything else as it is.

    Unpacking stops at `limit_bytes`. Unix compress has no end marker, so a `.Z` file that was cut
    short gives a shorter text, not an error.
    """
    try:
        if content.startswith(_GZIP):
            with gzip.GzipFile(fileobj=io.BytesIO(content)) as stream:
                content = stream.read(limit_bytes + 1)
        elif content.startswith(_ZIP):
            content = _unzip(content, limit_bytes)
        elif content.startswith(_UNIX_COMPRESS):
            output = _CappedBuffer(limit_bytes)
            ncompress.decompress(io.BytesIO(content), output)
            content = output.getvalue()
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"The compressed file is cut short or damaged ({error}). Download or copy it again."
        ) from error
    if len(content) > limit_bytes:
        raise InputError(f"The file holds more than {limit_bytes:,} bytes. Split it into smaller files.")
    return content


def decode_text(content: bytes) -> str:
    """Decode UTF-8, UTF-16 or Latin-1, drop any byte-order mark, and end lines with a line feed."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16", errors="replace")
    elif encoding := _unmarked_utf16(content):
        text = content.decode(encoding, errors="replace")
    else:
        content = content.removeprefix(codecs.BOM_UTF8)
        try:
            text = content.decode("utf-8")
        except UnicodeDecodeError:
            text = content.decode("latin-1")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _unmarked_utf16(content: bytes) -> str | None:
    """Recognise UTF-16 by its opening characters: in ASCII text every other byte is zero."""
    even, odd = content[0:16:2], content[1:16:2]
    if odd and all(even) and not any(odd):
        return "utf-16-le"
    if odd and all(odd) and not any(even):
        return "utf-16-be"
    return None


def _unzip(content: bytes, limit_bytes: int) -> bytes:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = [
            member
            for member in archive.infolist()
            if not member.is_dir() and not member.filename.startswith("__MACOSX/")
        ]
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
