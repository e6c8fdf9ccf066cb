"""Unwrapping an upload and choosing its reader."""

import gzip
import tempfile
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from typing import BinaryIO, Protocol, cast

from app.batches.readers import android, json_lines, json_list, sigmf_pairs, snappergps, ublox
from app.batches.readers.archive import Archive
from app.batches.readers.entries import Damaged, Item, Rejected, TooLarge
from app.batches.readers.sources import Limits, Source
from millifix import InputError
from millifix.files import GZIP_MAGIC, ZIP_MAGIC, decode_text


class Format(Protocol):
    """A module that reads one kind of file."""

    NAME: str

    def recognises(self, head: str) -> bool:
        """Judge by the opening text, in which bytes that are not text appear as Latin-1."""

    def read(self, source: Source) -> Iterator[Item]: ...


# The first to recognise a file reads it.
FORMATS: tuple[Format, ...] = (ublox, android, snappergps, json_list, json_lines)

_COMMONEST_FIRST = (snappergps, json_lines, json_list, ublox, android)
_REMEDY = f"Send {', '.join(format.NAME for format in _COMMONEST_FIRST)}, or a zip of SigMF pairs."


class _Unrecognised(InputError):
    pass


def read_file(file: BinaryIO, limits: Limits) -> Iterator[Item]:
    def rewound() -> BinaryIO:
        file.seek(0)
        return file

    magic = rewound().read(4)
    if magic == ZIP_MAGIC:
        yield from _read_archive(Archive(file, limits))
    elif magic.startswith(GZIP_MAGIC):
        source = Source(lambda: gzip.GzipFile(fileobj=rewound(), mode="rb"), limits)
        yield from _read_spooled(source) if source.head().startswith(ZIP_MAGIC) else _read_source(source)
    else:
        yield from _read_source(Source(lambda: nullcontext(rewound()), limits))


def _read_source(source: Source) -> Iterator[Item]:
    head = decode_text(source.head())
    format = next((format for format in FORMATS if format.recognises(head)), None)
    if format is None:
        cause = "is not a recording that Millifix knows" if head.strip() else "is empty"
        raise _Unrecognised(f"The file {cause}. {_REMEDY}")
    count = 0
    try:
        for item in format.read(source):
            count += 1
            yield item
    except Damaged as error:
        if not count:
            raise
        yield Rejected(f"after entry {count}", str(error))


def _read_spooled(source: Source) -> Iterator[Item]:
    """A zip is read out of order, which gzip does not allow."""
    with tempfile.TemporaryFile() as file:
        file.writelines(source.chunks())
        source.limits.spent_bytes = 0  # its members count afresh
        yield from _read_archive(Archive(cast(BinaryIO, file), source.limits))


def _read_archive(archive: Archive) -> Iterator[Item]:
    unread = set(archive.members)
    yield from sigmf_pairs.read(archive, unread)
    holds_recording = len(unread) < len(archive.members)
    strangers = []
    for name in sorted(unread):
        try:
            for item in _read_source(archive.source(name)):
                yield replace(item, entry=f"{name}, {item.entry}")
        except TooLarge:
            raise
        except _Unrecognised:
            strangers.append(name)
            continue
        except InputError as error:
            yield Rejected(name, str(error))
        holds_recording = True
    if not holds_recording:
        raise InputError(f"The zip holds no recording that Millifix knows. {_REMEDY}")
    for name in strangers:
        yield Rejected(name, "It is not a recording, and was left out. If it is one, send it on its own.")
    for name in archive.shadowed:
        yield Rejected(name, "A later file in the zip has the same name. Rename one of them.")
