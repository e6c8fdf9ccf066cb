"""Dropping raw samples, and whole fixes, once they are older than the operator wants them kept."""

from datetime import UTC, datetime, timedelta

from sqlalchemy import ColumnElement, Connection, delete, exists, insert, select, tuple_, update

from app.core.periodic import Periodic
from app.deletion.service import expire_fixes
from app.fixes.models import fixes, jobs, orbit_waits, snapshots
from app.fixes.schemas import Status
from app.store.database import Database
from app.store.leases import Lease

SWEEP_EVERY_S = 600.0
ROWS_A_TRANSACTION = 200
LONGEST_DAYS = 100 * 365  # any more is for ever, and could leave the calendar

_IS_SETTLED = (
    fixes.c.status.in_([Status.FIXED, Status.NO_FIX]),
    ~exists().where(jobs.c.fix_id == fixes.c.id),
    ~exists().where(orbit_waits.c.fix_id == fixes.c.id),
)


def drop_samples(db: Connection, fix_ids: list[str], *, received_before: datetime) -> None:
    """Drop those that are old enough, unless they are queued or better orbits are awaited."""
    due = select(fixes.c.id).where(fixes.c.id.in_(fix_ids), fixes.c.received_at < received_before)
    # Queuing a job locks its fix, so once these are locked the next statement sees every job.
    locked = db.scalars(due.with_for_update(skip_locked=True)).all()
    settled = select(fixes.c.id).where(fixes.c.id.in_(locked), *_IS_SETTLED)
    these = snapshots.c.fix_id.in_(settled)
    if db.dialect.name != "sqlite":
        db.execute(update(snapshots).where(these).values(samples=None))
        return
    # SQLite leaves a row that shrinks alone on its page. Written anew, the rows lie close together.
    emptied = db.execute(delete(snapshots).where(these).returning(*snapshots.c["fix_id", "parameters"])).all()
    if emptied:
        db.execute(insert(snapshots), [row._asdict() for row in emptied])


class Retention:
    """Sweeps in the background, on one replica at a time. None for a number of days is for ever."""

    def __init__(
        self, database: Database, *, sample_days: float | None, fix_days: float | None = None
    ) -> None:
        self._database = database
        self._samples_kept_for = _duration(sample_days)
        self._fixes_kept_for = _duration(fix_days)
        self._lease = Lease(database, "retention")
        self.periodic = Periodic(
            "Deleting old samples and fixes", lambda: self.sweep(now=datetime.now(UTC)), every_s=SWEEP_EVERY_S
        )

    def sweep(self, *, now: datetime) -> None:
        if self._samples_kept_for is None and self._fixes_kept_for is None:
            return
        with self._lease.held() as is_ours:
            if is_ours and self._fixes_kept_for is not None:
                before = now - self._fixes_kept_for
                # Arrival has no index, so look where a capture's time can be: as old, or wrongly in the
                # future.
                for captured in (fixes.c.captured_at < before, fixes.c.captured_at > now):
                    self._sweep_fixes(captured & (fixes.c.received_at < before), now)
            if is_ours and self._samples_kept_for is not None:
                self._sweep_samples(now - self._samples_kept_for)

    def _sweep_fixes(self, is_old: ColumnElement[bool], now: datetime) -> None:
        order = fixes.c["captured_at", "id"]
        old = select(*order).where(is_old).order_by(*order).limit(ROWS_A_TRANSACTION)
        page = old
        while not self.periodic.is_stopping:
            with self._database.read() as db:  # the search keeps no writer waiting
                rows = db.execute(page).all()
            if not rows:
                return
            with self._database.write(durable=False) as db:
                expire_fixes(db, [row.id for row in rows], now=now)
            page = old.where(tuple_(*order) > tuple(rows[-1]))

    def _sweep_samples(self, before: datetime) -> None:
        old = (
            select(snapshots.c.fix_id)
            .join(fixes)
            .where(snapshots.c.samples.is_not(None), fixes.c.received_at < before)
            .order_by(snapshots.c.fix_id)
            .limit(ROWS_A_TRANSACTION)
        )
        last_id = ""
        while not self.periodic.is_stopping:
            with self._database.read() as db:
                fix_ids = list(db.scalars(old.where(snapshots.c.fix_id > last_id)))
            if not fix_ids:
                return
            with self._database.write(durable=False) as db:
                drop_samples(db, fix_ids, received_before=before)
            last_id = fix_ids[-1]


def _duration(days: float | None) -> timedelta | None:
    return None if days is None or days > LONGEST_DAYS else timedelta(days=days)
