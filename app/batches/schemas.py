from datetime import UTC, datetime
from enum import StrEnum
from typing import Self

from pydantic import BaseModel, Field

from millifix.deployment import clocks

MOST_ERRORS = 100


class BatchStatus(StrEnum):
    QUEUED = "queued"
    DONE = "done"
    CANCELLED = "cancelled"


class EntryError(BaseModel):
    entry: str = Field(description="Where the entry is in the recording.")
    message: str


class Skip(BaseModel):
    message: str = Field(description="Why the entries were skipped.")
    count: int = Field(description="How many entries were skipped for this reason.")


class ClockCorrection(BaseModel):
    """A series of snapshots whose clock was more than five minutes out, as after a restart."""

    device_id: str | None
    snapshots: int = Field(description="How many snapshots are in the series.")
    first_captured_at: datetime = Field(description="The device's time stamp on the first snapshot.")
    first_time: datetime = Field(description="The approximate true time of the first snapshot.")
    clock_correction_s: float = Field(description="The true time minus the device's time.")

    @classmethod
    def of(cls, correction: clocks.WrongClock) -> Self:
        return cls(
            device_id=correction.device_id,
            snapshots=len(correction.indexes),
            first_captured_at=datetime.fromtimestamp(correction.first_read_at_s, UTC),
            first_time=datetime.fromtimestamp(correction.first_read_at_s + correction.offset_s, UTC),
            clock_correction_s=correction.offset_s,
        )


class BatchRead(BaseModel):
    id: str
    status: BatchStatus = Field(
        description="done once no snapshot is queued, although some may still be waiting for orbits."
    )
    device_id: str | None = Field(description="The device, if all the snapshots are from the same one.")
    file_name: str | None = Field(None, description="The file name that was given with the upload.")
    received_at: datetime
    total: int = Field(
        description="How many snapshots were stored. Skipped and rejected entries do not count."
    )
    completed: int = Field(
        description="How many snapshots are no longer queued. It can fall while failures are retried."
    )
    fixed: int = Field(description="How many snapshots have a fix.")
    waiting: int = Field(description="How many snapshots are waiting for orbits. They count as completed.")
    skipped: int = Field(description="How many entries had nothing to solve, or repeated an earlier entry.")
    skips: list[Skip] = Field(description="Why entries were skipped.")
    rejected: int = Field(description="How many entries could not be read.")
    errors: list[EntryError] = Field(
        description=f"The first {MOST_ERRORS} rejected entries. If nothing was stored, it always says why."
    )
    warnings: list[str] = Field(
        [], description="Anything that the service did differently from what the recording asked."
    )
    clock_corrections: list[ClockCorrection] = Field(
        [], description="The first 100 clock errors that were found. Filled in when the batch is done."
    )


class BatchPage(BaseModel):
    items: list[BatchRead]
    next_cursor: str | None = Field(
        description="Give this as cursor to get the next page. Null on the last page."
    )
