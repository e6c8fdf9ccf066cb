"""Rescuing a recording whose clock restarted, or was set in the wrong zone."""

from datetime import UTC, datetime, timedelta
from typing import Any, Self

from pydantic import Field, model_validator

from millifix.errors import InputError
from millifix.recordings.fields import LabelledFields
from millifix.recordings.names import FileNameField
from millifix.validation import Fields, Number, Time, parse

# Clocks restart at 1900, 1970, 1980 or 2000, and few trackers then run for five years.
RESTARTED_BEFORE = datetime(2005, 1, 1, tzinfo=UTC)


class ClockOffsetField(Fields):
    clock_offset_s: Number | None = Field(
        None,
        ge=-1e10,
        le=1e10,
        description="Seconds to add to every time stamp, to correct a wrong clock: the true time minus the "
        "device's time.",
    )


class PeriodFields(Fields):
    not_before: Time | None = Field(
        None,
        description="The earliest time at which the recording can have begun. Give it if the device's clock "
        "was never set, and the true times are found from the satellites' signals.",
    )
    not_after: Time | None = Field(
        None, description="The latest time at which the recording can have ended. The default is now."
    )

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.not_before and self.not_after and self.not_after <= self.not_before:
            raise InputError("It must be later than not_before.", field="not_after")
        return self


class RecordingFields(FileNameField, ClockOffsetField, LabelledFields):
    """The fields that may come with a whole recording."""


class _Stamp(Fields):
    captured_at: Time


def corrected_time(captured_at: Any, clock_offset_s: float) -> datetime:
    """`captured_at` is as the device gave it, so perhaps text."""
    time = parse(_Stamp, {"captured_at": captured_at}).captured_at
    try:
        return time + timedelta(seconds=clock_offset_s)
    except OverflowError:
        raise InputError(
            "The corrected time is not a possible date. Give the offset in seconds.", field="clock_offset_s"
        ) from None


def looks_restarted(captured_at: datetime) -> bool:
    return captured_at < RESTARTED_BEFORE


def restart_advice(captured_at: datetime) -> str:
    """Return a sentence if the time looks like that of a clock that restarted, or else nothing."""
    if not looks_restarted(captured_at):
        return ""
    return (
        f"A time in {captured_at.year} suggests that the device's clock restarted. "
        "If so, give clock_offset_s: the true time of any snapshot less the device's, in seconds. "
        "Or give not_before and not_after, the dates between which it was recording, and the true time is "
        "found from the sky."
    )
