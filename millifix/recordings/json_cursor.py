"""Cutting a long JSON document into values, to be parsed one at a time.

A streaming parser holds any one string whole, however long, and stops for good at the first error.
Matching brackets and quotes bounds the memory, and confines most errors to the value that holds them.
"""

import json
import re
from collections.abc import Iterator
from typing import Any

from millifix.files import is_undecoded
from millifix.recordings.entries import Rejected
from millifix.recordings.sources import Damaged

_TOKEN = re.compile(r"[^\s,:]")
_STRUCTURE = re.compile(r'["{}\[\]]')
_END_OF_SCALAR = re.compile(r'[\s,"{}\[\]]')
# As C's printf spells a reading that failed.
_FAILED_SENSOR = re.compile(r'("(?:temperature|battery)\w{0,9}"\s*:\s*)-?(?:nan|inf)\b', re.IGNORECASE)
_MAX_VALUES = 20_000  # parsed, a long list of small values takes many times the memory of its text


def parse_object(name: str, text: str) -> dict[str, Any] | Rejected:
    if text.count(",") + text.count("[") + text.count("{") > _MAX_VALUES:
        return Rejected(name, "It holds too many values. Give one snapshot, with its samples in base64.")
    try:
        value = _loads(text)
    except (ValueError, RecursionError) as error:
        if is_undecoded(text):
            return Rejected(name, "It is damaged, or is not in UTF-8. Save the file as UTF-8.")
        return Rejected(name, f"It is cut short or is not JSON ({error}). Correct it and send it again.")
    return value if isinstance(value, dict) else Rejected(name, "It is not a JSON object. Give {...}.")


def _loads(text: str) -> Any:
    try:
        return json.loads(text, strict=False)
    except ValueError:
        return json.loads(_FAILED_SENSOR.sub(r"\1null", text), strict=False)


class JsonCursor:
    def __init__(self, chunks: Iterator[str]) -> None:
        self._chunks = chunks
        self._text = ""
        self._at = 0
        self._start = 0  # of the value being taken, in this chunk
        self._parts: list[str] = []  # of that value, from earlier chunks
        self._room = -1

    def at_end(self) -> bool:
        while not (found := _TOKEN.search(self._text, self._at)):
            if (text := next(self._chunks, None)) is None:
                return True
            self._text = text
            self._at = 0
        self._at = found.start()
        return False

    def accept(self, bracket: str) -> bool:
        """Step over the bracket if it comes next."""
        if self.at_end():
            raise _cut_short()
        is_next = self._text[self._at] == bracket
        if is_next:
            self._at += 1
        return is_next

    def take(self, max_chars: int) -> str | None:
        """Return the text of the next value, or pass over it and return None if it is longer."""
        if self.at_end():
            raise _cut_short()
        self._start = self._at
        self._room = max_chars
        first = self._text[self._at]
        self._at += 1
        if first == '"':
            self._pass_string()
        elif first in "{[":
            self._pass_brackets()
        else:
            self._find(_END_OF_SCALAR)
        self._keep(self._text[self._start : self._at])
        parts = self._parts
        self._parts = []
        return "".join(parts) if self._room >= 0 else None

    def _pass_brackets(self) -> None:
        depth = 1
        while depth:
            mark = self._find(_STRUCTURE)
            self._at += 1
            if mark == '"':
                self._pass_string()
            else:
                depth += 1 if mark in "{[" else -1

    def _pass_string(self) -> None:
        quote = -1
        while True:
            if quote < self._at:
                quote = self._text.find('"', self._at)
                quote = len(self._text) if quote < 0 else quote
            escape = self._text.find("\\", self._at, quote)
            if escape >= 0:
                self._at = escape + 2
            elif quote < len(self._text):
                self._at = quote + 1
                return
            else:
                self._refill()
                quote = -1

    def _find(self, pattern: re.Pattern[str]) -> str:
        while not (found := pattern.search(self._text, self._at)):
            self._refill()
        self._at = found.start()
        return found[0]

    def _refill(self) -> None:
        self._keep(self._text[self._start :])
        if (text := next(self._chunks, None)) is None:
            raise _cut_short()
        self._at = max(0, self._at - len(self._text))  # an escape may straddle two chunks
        self._text = text
        self._start = 0

    def _keep(self, part: str) -> None:
        self._room -= len(part)
        if self._room >= 0:
            self._parts.append(part)


def _cut_short() -> Damaged:
    return Damaged("The file is cut short here, or a quote or bracket is missing. Save or copy it again.")
