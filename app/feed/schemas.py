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
    since: Day | None = Field(None, description="The first day to show. By default, 30 days are shown.")
    until: Day | None = Field(None, description="The last day to show. The default is today.")


class FilesQuery(Fields):
    day: Day | None = Field(None, description="Only the files that have orbits for this day.")
    limit: int = Field(
        100, ge=1, le=1000, description="The most items to return, up to 1000. The default is 100."
    )
    cursor: int | None = Field(
        None, ge=1, lt=2**31, description="To get the next page, give the previous page's next_cursor."
    )


class FileRead(BaseModel):
    id: int
    origin: str = Field(
        description="The URL that the file came from, or `upload`, or `import` and the file's name."
    )
    loaded_at: datetime
    first_record_at: datetime | None
    last_record_at: datetime | None
    withdrawn_at: datetime | None


class FilePage(BaseModel):
    items: list[FileRead]
    next_cursor: str | None = Field(
        description="Give this as cursor to get the next page. Null on the last page."
    )


class FileWithdrawn(BaseModel):
    records_removed: int = Field(
        description="How many orbit records were removed, because no other file has them."
    )
    snapshots_queued: int = Field(description="How many snapshots will be solved again.")
    fixes_without_samples: int = Field(
        description="How many fixes cannot be solved again, because their samples are no longer kept."
    )


class SourceStatus(BaseModel):
    name: str
    enabled: bool
    last_success_at: datetime | None = None
    last_error_at: datetime | None = None
    last_error_kind: str | None = None
    last_error: str | None = Field(
        None, description="The latest error. It stays after a later success, so compare the two times."
    )


class CodesStatus(BaseModel):
    present: list[str]
    missing: list[str] = Field(description="Galileo's satellites are not used until this list is empty.")


class WaitingDay(BaseModel):
    day: date
    snapshots: int = Field(
        description="How many snapshots need this day's orbits, or better ones. A snapshot may count "
        "under two days."
    )
    unsolved: int = Field(description="How many of those snapshots have no result yet.")


class EphemeridesStatus(BaseModel):
    since: date
    until: date
    coverage: list[DayCoverage]
    sources: list[SourceStatus]
    code_tables: CodesStatus
    waiting: list[WaitingDay] = Field(
        description="Every day for which snapshots are waiting, even outside since and until."
    )
