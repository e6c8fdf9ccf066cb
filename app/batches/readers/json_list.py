"""One JSON array of fix requests, as a program that dumps a list writes it."""

import re
from collections.abc import Iterator
from itertools import count

from app.batches.readers.entries import Damaged, Entry, Item, Rejected, oversize, parse_object
from app.batches.readers.json_cursor import JsonCursor
from app.batches.readers.sources import Source

NAME = "a JSON array of them"


def recognises(head: str) -> bool:
    return bool(re.match(r'\s*\[\s*\{\s*"', head))


def read(source: Source) -> Iterator[Item]:
    cursor = JsonCursor(source.text())
    cursor.accept("[")
    for number in count(1):
        if cursor.accept("]"):
            break
        name, text = f"item {number}", cursor.take(source.limits.max_entry_chars)
        fields = parse_object(name, text) if text else oversize(name, source.limits.max_capture_bytes)
        yield fields if isinstance(fields, Rejected) else Entry(name, fields)
    if not cursor.at_end():
        raise Damaged("More follows the end of the array. Send each file on its own, or in a zip.")
