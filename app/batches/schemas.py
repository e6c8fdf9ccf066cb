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
    entry: str = Field(description="Where in the recording it is.")
    message: str


class Skip(BaseModel):
    message: str = Field(description="The cause.")
    count: int = Field(description="How many entries were skipped for it.")


class ClockCorrection(BaseModel):
    """A series of snapshots whose clock was more than five minutes out, as after a restart."""

    device_id: str | None
    snapshots: int
    first_captured_at: datetime = Field(description="What the clock showed at the first of them.")
    first_time: datetime = Field(description="About when that really was.")
    clock_correction_s: float = Field(description="The true time less the device's.")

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
    status: BatchStatus = Field(description="done once nothing is queued, though some may wait for orbits.")
    device_id: str | None = Field(description="Null unless every snapshot is of the same device.")
    file_name: str | None = Field(None, description="As it was given with the upload.")
    received_at: datetime
    total: int = Field(description="Snapshots stored. Skipped and rejected entries are not among them.")
    completed: int = Field(description="Snapshots that are not queued. It dips when some are tried again.")
    fixed: int
    waiting: int = Field(description="Those of the completed that wait for orbits.")
    skipped: int = Field(description="Entries with nothing to solve, or that repeat an earlier entry.")
    skips: list[Skip] = Field(description="Why they were skipped.")
    rejected: int = Field(description="Entries that could not be read.")
    errors: list[EntryError] = Field(
        description=f"The first {MOST_ERRORS} rejected entries. If nothing was stored, it always says why."
    )
    warnings: list[str] = Field([], description="Where the service did otherwise than the recording asked.")
    clock_corrections: list[ClockCorrection] = Field([], description="The first 100, once it is done.")


class BatchPage(BaseModel):
    items: list[BatchRead]
    next_cursor: str | None = Field(description="Pass it as cursor for the next page; null on the last.")
