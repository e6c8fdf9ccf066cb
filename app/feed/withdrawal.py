"""Taking a navigation file out of the store, and solving again what it may have served."""

from datetime import timedelta

from sqlalchemy import Connection, bindparam, delete, func, select, update

from app.ephemerides import coverage, files
from app.ephemerides.freshness import GREATEST_REACH_S
from app.ephemerides.models import navigation_files
from app.ephemerides.service import SUBJECT, spans_around
from app.feed.models import feed_days
from app.feed.schemas import FilePage, FileRead, FilesQuery, FileWithdrawn
from app.fixes import states
from app.fixes.models import fixes, jobs, snapshots
from app.fixes.schemas import CANCELLED_REASON, Status
from app.predictions.service import forget_if_built_on
from app.store import cache_versions
from millifix.orbits.selection import MAX_AGE_S
from millifix.orbits.time import DAY_S, GPS_EPOCH, GpsTime

LARGEST_ID = 2**31 - 1


def list_files(db: Connection, query: FilesQuery) -> FilePage:
    """The latest first."""
    shown = navigation_files.c["id", "origin", "loaded_at", "withdrawn_at", "first_toe_s", "last_toe_s"]
    chosen = select(*shown).order_by(navigation_files.c.id.desc()).limit(query.limit + 1)
    if query.day:
        first_s = (query.day - GPS_EPOCH.date()).days * DAY_S
        chosen = chosen.where(files.overlapping(first_s, first_s + DAY_S - 1))
    if query.cursor:
        chosen = chosen.where(navigation_files.c.id < query.cursor)
    rows = db.execute(chosen).all()
    items = [
        FileRead(
            **row._asdict(),
            first_record_at=row.first_toe_s and GpsTime(row.first_toe_s).to_utc(),
            last_record_at=row.last_toe_s and GpsTime(row.last_toe_s).to_utc(),
        )
        for row in rows[: query.limit]
    ]
    return FilePage(items=items, next_cursor=str(items[-1].id) if len(rows) > query.limit else None)


def withdraw(db: Connection, file_id: int) -> FileWithdrawn | None:
    """Return None if there is no such file. Withdrawing it again changes nothing."""
    removed_s = files.remove(db, file_id) if 0 < file_id <= LARGEST_ID else None
    if removed_s is None:
        return None
    spans = spans_around(removed_s, MAX_AGE_S)
    # Before the revision is locked, since a job that is being settled holds its row and waits for that.
    queued = sum(_queue_again(db, *span) for span in spans)
    not_kept = sum(_count_without_samples(db, *span) for span in spans)
    gps_days = {toe_s // DAY_S for toe_s in removed_s}
    coverage.recount(db, gps_days)
    forget_if_built_on(db, removed_s)
    # So that the feed looks at once for another file of those days.
    days = [GPS_EPOCH.date() + timedelta(days=day) for day in gps_days]
    db.execute(delete(feed_days).where(feed_days.c.day.in_(days)))
    cache_versions.advance(db, SUBJECT)
    return FileWithdrawn(
        records_removed=len(removed_s), snapshots_queued=queued, fixes_without_samples=not_kept
    )


def _queue_again(db: Connection, first_s: int, last_s: int) -> int:
    """The new outcome replaces a fix even if it looks worse, since the old one's accuracy may be false."""
    first = GpsTime(first_s).to_utc()
    last = GpsTime(last_s).to_utc()
    reach = timedelta(seconds=GREATEST_REACH_S)
    was_served = fixes.c.time.between(first, last) | (
        (fixes.c.status != Status.FIXED) & fixes.c.captured_at.between(first - reach, last + reach)
    )
    served = (was_served, ~fixes.c.simulated, fixes.c.reason_code.is_distinct_from(CANCELLED_REASON.code))
    states.requeue(db, *served)
    its_jobs = jobs.c.fix_id.in_(select(fixes.c.id).where(*served))
    # Without its claim, an answer that is under way with the old orbits is dropped.
    count = db.execute(update(jobs).where(its_jobs).values(claim=None, claimed_until=None)).rowcount

    stored = select(jobs.c.fix_id, jobs.c.correction, snapshots.c.parameters)
    stored = stored.select_from(fixes.join(snapshots).join(jobs))
    rows = [
        {"this": fix_id, "correction": (correction or {"parameters": parameters}) | {"overwrite": True}}
        for fix_id, correction, parameters in db.execute(
            stored.where(*served, fixes.c.status == Status.FIXED)
        )
    ]
    if rows:
        db.execute(update(jobs).where(jobs.c.fix_id == bindparam("this")), rows)
    return count


def _count_without_samples(db: Connection, first_s: int, last_s: int) -> int:
    was_served = fixes.c.time.between(GpsTime(first_s).to_utc(), GpsTime(last_s).to_utc())
    counted = select(func.count()).select_from(fixes.outerjoin(snapshots))
    return db.scalar(counted.where(was_served, ~fixes.c.simulated, snapshots.c.samples.is_(None))) or 0
