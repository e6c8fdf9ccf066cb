"""Recordings of many snapshots, recognised by content and read as a stream."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, BinaryIO

from app.batches.readers.assembly import Assembler
from app.batches.readers.entries import Entry, Rejected, Skipped, TooLarge
from app.batches.readers.formats import read_file
from app.batches.readers.sources import Limits
from app.fixes.snapshot import Snapshot

__all__ = ["Rejected", "Skipped", "TooLarge", "read_recording"]


def read_recording(
    file: BinaryIO,
    query: Mapping[str, str],
    *,
    max_batch_bytes: int,
    max_capture_bytes: int,
    device_fields: Callable[[str], Mapping[str, Any]],
) -> Iterator[Snapshot | Rejected | Skipped]:
    """Give the outcome of each entry of a seekable file, in order.

    A bad query raises `InputError` at once, and a file that is no recording raises it before the
    first entry. `TooLarge` may come at any point.
    """
    assembler = Assembler(query, device_fields, max_capture_bytes)
    items = read_file(file, Limits(max_batch_bytes, max_capture_bytes))
    return (assembler.build(item) if isinstance(item, Entry) else item for item in items)
