"""What a format's reader finds in a recording."""

import json
from dataclasses import dataclass
from typing import Any

from millifix import InputError

_MAX_VALUES = 10_000  # parsed, a long list of small values takes many times the memory of its text


class TooLarge(InputError):
    """The recording as a whole is past a limit."""


class Damaged(InputError):
    """Nothing more can be read of a file."""


@dataclass(frozen=True)
class Entry:
    """The fields of a fix request, not yet validated. Without `samples`, they are in base64 among them."""

    entry: str
    fields: dict[str, Any]
    samples: bytes | None = None
    seconds_of_week: float | None = None  # its time, where the request must supply the week


@dataclass(frozen=True)
class Skipped:
    """An entry that holds no samples, and was not meant to."""

    entry: str = ""


@dataclass
class Rejected:
    entry: str
    message: str

    def __post_init__(self) -> None:
        # Both may quote the file, and both are stored and printed.
        self.entry, self.message = _printable(self.entry[-200:]), _printable(self.message[:1000])


Item = Entry | Skipped | Rejected


def oversize(name: str, max_capture_bytes: int) -> Rejected:
    limit = f"A capture may hold {max_capture_bytes:,} bytes"
    return Rejected(name, f"It is too large. {limit}: shorten it, or raise MILLIFIX_MAX_CAPTURE_BYTES.")


def parse_object(name: str, text: str) -> dict[str, Any] | Rejected:
    if text.count(",") > _MAX_VALUES:
        return Rejected(name, "It holds too many values. Give one snapshot, with its samples in base64.")
    try:
        value = json.loads(text, strict=False)
    except (ValueError, RecursionError) as error:
        return Rejected(name, f"It is cut short or is not JSON ({error}). Correct it and send it again.")
    return value if isinstance(value, dict) else Rejected(name, "It is not a JSON object. Give {...}.")


def _printable(text: str) -> str:
    return text if text.isprintable() else "".join(c if c.isprintable() else "\ufffd" for c in text)
