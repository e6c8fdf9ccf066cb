"""What an operator sees of the orbits: what is stored, what is awaited, and how the sources fare."""

from collections import Counter
from datetime import UTC, date, datetime, timedelta

from sqlalchemy import Connection, select

from app.codes.service import missing_tables
from app.core.settings import Settings
from app.ephemerides.coverage import coverage
from app.feed.models import feed_sources
from app.feed.schemas import CodesStatus, EphemeridesStatus, SourceStatus, WaitingDay
from app.feed.sources import SOURCES
from app.fixes.waiting import days_wanted, unsolved_by_day
from millifix import InputError
from millifix.signals.tables import TABLE_NAMES

USUAL_DAYS = 30
MOST_DAYS = 366


def read_status(
    db: Connection, settings: Settings, *, since: date | None = None, until: date | None = None
) -> EphemeridesStatus:
    since, until = _span(since, until)
    fared = {row.name: row._asdict() for row in db.execute(select(feed_sources))}
    missing = missing_tables(db)
    waiting: Counter[date] = Counter()
    for wanted in days_wanted(db):
        waiting[wanted.day] += wanted.snapshots
    unsolved = unsolved_by_day(db)
    return EphemeridesStatus(
        since=since,
        until=until,
        coverage=coverage(db, since, until),
        sources=[
            SourceStatus(**fared.get(name, {"name": name}), enabled=_is_enabled(settings, name))
            for name in SOURCES
        ],
        code_tables=CodesStatus(present=sorted(set(TABLE_NAMES) - set(missing)), missing=missing),
        waiting=[
            WaitingDay(day=day, snapshots=count, unsolved=unsolved.get(day, 0))
            for day, count in sorted(waiting.items())
        ],
    )


def _is_enabled(settings: Settings, source: str) -> bool:
    if source == "ntrip":
        return settings.ntrip_address is not None
    return bool(getattr(settings, f"{source}_url")) and not settings.offline


def _span(since: date | None, until: date | None) -> tuple[date, date]:
    today = datetime.now(UTC).date()
    if until is None:
        until = (
            today if since is None else since + timedelta(min(max((today - since).days, 0), MOST_DAYS - 1))
        )
    since = since or until - timedelta(min(USUAL_DAYS, until.toordinal()) - 1)
    if not 0 <= (until - since).days < MOST_DAYS:
        raise InputError(
            f"since must not be after until, and the range may be at most {MOST_DAYS} days.", field="until"
        )
    return since, until
