"""JSON Lines: a fix request on each line."""

import re
from collections.abc import Iterator

from app.batches.readers.entries import Entry, Item, Rejected, oversize, parse_object
from app.batches.readers.sources import Source

NAME = "JSON Lines of fix requests (one whole object a line)"

_REQUEST = re.compile(r'^[ \t\ufeff]*\{[ \t]*"', re.MULTILINE)


def recognises(head: str) -> bool:
    return bool(_REQUEST.search(head))  # on any line, since the first may be the bad one


def read(source: Source) -> Iterator[Item]:
    for number, line in enumerate(source.lines(), 1):
        if line is None:
            yield oversize(f"line {number}", source.limits.max_capture_bytes)
        elif line := line.lstrip("\ufeff").strip():  # files joined end to end keep their marks
            name = f"line {number}"
            fields = parse_object(name, line)
            yield fields if isinstance(fields, Rejected) else Entry(name, fields)
