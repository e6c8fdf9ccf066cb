"""Fix requests, or CloudLocate's, as JSON Lines, one JSON array, or indented objects."""

import re
from collections.abc import Iterator
from itertools import count

from millifix.recordings import measx
from millifix.recordings.entries import Item, RawEntry, Rejected
from millifix.recordings.json_cursor import JsonCursor, parse_object
from millifix.recordings.sources import Damaged, Head, Source

_REQUEST = re.compile(r'^[ \t\ufeff]*\{[ \t]*"[ !#-~]{1,80}"[ \t]*:', re.MULTILINE)
_INDENTED = re.compile(r'\s*\{[^\n]*\n\s*["}]')
_REQUEST_KEY = re.compile(r'"(samples|measurements|body)"\s*:', re.IGNORECASE)


def is_lines(head: Head) -> bool:
    return bool(_REQUEST.search(head.text))  # on any line, since the first may be the bad one


def read_lines(source: Source) -> Iterator[Item]:
    for number, line in enumerate(source.lines(), 1):
        if line is None:
            yield source.limits.oversize(f"line {number}")
        elif line := line.lstrip("\ufeff").strip():  # files joined end to end keep their byte-order marks
            yield from _entries(f"line {number}", line)


def is_array(head: Head) -> bool:
    return bool(re.match(r'\s*\[\s*\{\s*"', head.text))


def read_array(source: Source) -> Iterator[Item]:
    cursor = JsonCursor(source.text())
    cursor.accept("[")
    for number in count(1):
        if cursor.accept("]"):
            break
        yield from _next_entries(f"item {number}", cursor, source)
    if not cursor.at_end():
        raise Damaged("More follows the end of the array. Send each file on its own, or in a zip.")


def is_indented(head: Head) -> bool:
    return bool(_INDENTED.match(head.text) and _REQUEST_KEY.search(head.text))


def read_indented(source: Source) -> Iterator[Item]:
    cursor = JsonCursor(source.text())
    for number in count(1):
        if cursor.at_end():
            break
        yield from _next_entries(f"item {number}", cursor, source)


def _next_entries(name: str, cursor: JsonCursor, source: Source) -> Iterator[Item]:
    if text := cursor.take(source.limits.max_entry_chars):
        yield from _entries(name, text)
    else:
        yield source.limits.oversize(name)


def _entries(name: str, text: str) -> Iterator[Item]:
    fields = parse_object(name, text)
    if isinstance(fields, Rejected):
        yield fields
    elif measx.is_cloudlocate(fields):
        yield from measx.read_cloudlocate(name, fields)
    else:
        yield RawEntry(name, fields)
