from datetime import datetime
from enum import StrEnum

from pydantic import BaseModel, Field

MOST_ERRORS = 100


class BatchStatus(StrEnum):
    QUEUED = "queued"
    DONE = "done"
    CANCELLED = "cancelled"


class EntryError(BaseModel):
    entry: str = Field(description="Where in the recording it is.")
    message: str


class BatchRead(BaseModel):
    id: str
    status: BatchStatus = Field(description="done once nothing is queued, though some may wait for orbits.")
    device_id: str | None = Field(description="Null unless every snapshot is of the same device.")
    received_at: datetime
    total: int = Field(description="Snapshots stored. Skipped and rejected entries are not among them.")
    completed: int = Field(description="Snapshots that are not queued. It dips when some are tried again.")
    fixed: int
    waiting: int = Field(description="Those of the completed that wait for orbits.")
    skipped: int = Field(description="Entries with no samples, or that repeat an earlier entry.")
    rejected: int = Field(description="Entries that could not be read.")
    errors: list[EntryError] = Field(description=f"The first {MOST_ERRORS} rejected entries.")


class BatchPage(BaseModel):
    items: list[BatchRead]
    next_cursor: str | None = Field(description="Pass it as cursor for the next page; null on the last.")
