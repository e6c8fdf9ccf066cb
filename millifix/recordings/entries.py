"""What a reader finds in a recording: entries yet to be validated, and those rejected or skipped."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Skipped:
    """An entry of a recording that has nothing to solve, such as a temperature reading. It is not an error.

    Attributes:
        name: The entry's place in the file, such as `line 12`.
        message: Why there is nothing to solve.
    """

    name: str = ""
    message: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", _printable(self.name[-200:]))


@dataclass
class Rejected:
    """An entry of a recording that is damaged or invalid.

    Attributes:
        name: The entry's place in the file, such as `line 12`.
        message: What is wrong with the entry, and what to do about it.
    """

    name: str
    message: str

    def __post_init__(self) -> None:
        # Both may quote the file, and both are stored and printed.
        self.name = _printable(self.name[-200:])
        self.message = _printable(self.message[:1000])


@dataclass(frozen=True)
class RawEntry:
    """The fields of a fix request, not yet validated. Without `samples`, they are in base64 among them."""

    name: str
    fields: dict[str, Any]
    samples: bytes | None = None
    seconds_of_week: float | None = None  # its GPS time, if the file does not give the week
    elapsed_s: float | None = None  # since the file's first entry, if the device had no time
    is_alone: bool = False  # it is the file's only capture, so a time given with the file overrides its own
    recorded_device_id: object = (
        None  # what the file said, once `fields` are completed by those given with it
    )


Item = RawEntry | Skipped | Rejected  # what a format's reader yields


def _printable(text: str) -> str:
    return text if text.isprintable() else "".join(c if c.isprintable() else "\ufffd" for c in text)
