"""The one error that the library raises for input it cannot use."""

import math
from datetime import datetime
from typing import Any


class InputError(ValueError):
    """Millifix cannot use the input. The message gives the cause, and says what to do.

    Attributes:
        field: The name of the argument or field that is wrong, or None if no single one is.
    """

    def __init__(self, message: str, *, field: str | None = None) -> None:
        super().__init__(message)
        self.field = field


class InputTypeError(InputError, TypeError, AttributeError):
    """Input of the wrong type. Release 0.1 raised one of the other two bases, which programs may catch."""


class InputOverflowError(InputError, OverflowError):
    """An infinite number, for which release 0.1 raised `OverflowError`."""


def require_type(field: str, value: object, kind: type | tuple[type, ...], wanted: str) -> None:
    if not isinstance(value, kind):
        raise _wrong_type(field, value, wanted)


def require_number(field: str, value: Any) -> None:
    """Accept whatever converts to a float, such as NumPy's scalars, but not text."""
    try:
        math.isnan(value)
    except TypeError:
        raise _wrong_type(field, value, "a number") from None


def require_finite(field: str, value: float) -> None:
    require_number(field, value)
    if not math.isfinite(value):
        error = InputOverflowError if math.isinf(value) else InputError
        raise error(f"{field} is {value}. Give a finite number.", field=field)


def require_within(field: str, value: float, least: float, most: float) -> None:
    require_number(field, value)
    if not least <= value <= most:
        wanted = f"of {least:g} or more" if most == math.inf else f"from {least:g} to {most:g}"
        raise InputError(f"{field} is {value:g}. Give a value {wanted}.", field=field)


def require_time(field: str, value: datetime) -> None:
    require_type(field, value, datetime, "a datetime with a time zone")
    if value.utcoffset() is None:
        raise InputError(
            f"{field} is {value.isoformat()}, which has no time zone. Add one, such as tzinfo=UTC.",
            field=field,
        )


def _wrong_type(field: str, value: object, wanted: str) -> InputTypeError:
    return InputTypeError(f"{field} is of type {type(value).__name__}. Give {wanted}.", field=field)
