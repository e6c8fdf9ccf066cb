"""Dropping raw samples once they are older than the operator wants them kept."""

from datetime import UTC, datetime, timedelta

from sqlalchemy import Connection, exists, select, update

from app.core.periodic import Periodic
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
    db.execute(update(snapshots).where(snapshots.c.fix_id.in_(settled)).values(samples=None))


class Retention:
    """Sweeps in the background, on one replica at a time."""

    def __init__(self, database: Database, *, days: float | None) -> None:
        self._database = database
        self._kept_for = None if days is None or days > LONGEST_DAYS else timedelta(days=days)
        self._lease = Lease(database, "retention")
        self.periodic = Periodic(
            "Deleting old samples", lambda: self.sweep(now=datetime.now(UTC)), every_s=SWEEP_EVERY_S
        )

    def sweep(self, *, now: datetime) -> None:
        if self._kept_for is None:
            return
        before = now - self._kept_for
        old = (
            select(snapshots.c.fix_id)
            .join(fixes)
            .where(snapshots.c.samples.is_not(None), fixes.c.received_at < before)
            .order_by(snapshots.c.fix_id)
            .limit(ROWS_A_TRANSACTION)
        )
        last_id = ""
        with self._lease.held() as is_ours:
            while is_ours and not self.periodic.is_stopping:
                with self._database.read() as db:  # the search keeps no writer waiting
                    fix_ids = list(db.scalars(old.where(snapshots.c.fix_id > last_id)))
                if not fix_ids:
                    return
                with self._database.write(durable=False) as db:
                    drop_samples(db, fix_ids, received_before=before)
                last_id = fix_ids[-1]
