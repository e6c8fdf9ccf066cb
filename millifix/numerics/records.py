"""Making frozen records in bulk."""

from typing import Any, TypeVar

Record = TypeVar("Record")


def filled(record: type[Record], fields: dict[str, Any]) -> Record:
    """A dataclass that checks nothing, from all of its fields. Its constructor takes five times as long."""
    made = object.__new__(record)
    object.__setattr__(made, "__dict__", fields)
    return made
