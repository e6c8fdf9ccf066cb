from datetime import date, datetime
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, Field

from app.ephemerides.coverage import DayCoverage
from millifix.validation import Fields


def _read_day(value: object) -> date:
    try:
        day = date.fromisoformat(str(value).strip())
    except ValueError:
        raise ValueError("This is not a date. Give one such as 2024-06-01.") from None
    if not 1980 <= day.year <= 2200:
        raise ValueError("No orbits can exist for this date. Give one from 1980 to 2200.")
    return day


Day = Annotated[date, BeforeValidator(_read_day)]


class StatusQuery(Fields):
    since: Day | None = Field(None, description="The first day of coverage; by default 30 days in all.")
    until: Day | None = Field(None, description="The last day of coverage; by default today.")


class FilesQuery(Fields):
    day: Day | None = Field(None, description="Only the files whose records reach this day.")
    limit: int = Field(100, ge=1, le=1000, description="Items a page, up to 1000; 100 by default.")
    cursor: int | None = Field(None, ge=1, lt=2**31, description="The next_cursor of the page before.")


class FileRead(BaseModel):
    id: int
    origin: str = Field(description="The address that it came from, `upload`, or `import` and its name.")
    loaded_at: datetime
    first_record_at: datetime | None
    last_record_at: datetime | None
    withdrawn_at: datetime | None


class FilePage(BaseModel):
    items: list[FileRead]
    next_cursor: str | None


class FileWithdrawn(BaseModel):
    records_removed: int = Field(description="Those that no other file holds.")
    snapshots_queued: int = Field(description="Those that the records could have served.")
    fixes_without_samples: int = Field(description="These cannot be solved again, and stay as they are.")


class SourceStatus(BaseModel):
    name: str
    enabled: bool
    last_success_at: datetime | None = None
    last_error_at: datetime | None = None
    last_error_kind: str | None = None
    last_error: str | None = Field(None, description="Kept after a later success; compare the times.")


class CodesStatus(BaseModel):
    present: list[str]
    missing: list[str] = Field(description="Galileo is unused until this is empty.")


class WaitingDay(BaseModel):
    day: date
    snapshots: int = Field(
        description="Those with no orbits, or that want better ones. One may count under two days."
    )
    unsolved: int = Field(description="Those of them that have no answer, for lack of orbits.")


class EphemeridesStatus(BaseModel):
    since: date
    until: date
    coverage: list[DayCoverage]
    sources: list[SourceStatus]
    code_tables: CodesStatus
    waiting: list[WaitingDay] = Field(description="Every day that is waited for, whatever the range.")
