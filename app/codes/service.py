"""Keeping the code tables. The library has verified each by its digest, so none is ever replaced."""

from collections.abc import Mapping
from datetime import UTC, datetime

from pydantic import BaseModel, Field
from sqlalchemy import Connection, exists, select, update

from app.codes.models import code_tables
from app.fixes.models import fixes, jobs, snapshots
from app.fixes.schemas import Status
from app.fixes.states import requeue
from app.store import cache_versions
from app.store.database import insert_new
from millifix.deployment.attempt import RETRYABLE
from millifix.signals.tables import TABLE_NAMES


class CodesLoaded(BaseModel):
    tables: list[str] = Field(description="The tables in the file.")
    missing: list[str] = Field(description="The tables that the service still lacks.")
    queued: int = Field(0, exclude=True)  # stored snapshots to be solved again


SUBJECT = "codes"


def store_tables(db: Connection, tables: Mapping[str, bytes]) -> CodesLoaded:
    now = datetime.now(UTC)
    rows = [{"name": name, "content": content, "loaded_at": now} for name, content in tables.items()]
    cache_versions.advance(db, SUBJECT)  # first, so that two loads take turns and one sees the set completed
    was_incomplete = bool(missing_tables(db))
    db.execute(insert_new(db, code_tables), rows)
    missing = missing_tables(db)
    queued = _solve_again(db) if was_incomplete and not missing else 0
    return CodesLoaded(tables=sorted(tables), missing=missing, queued=queued)


def _solve_again(db: Connection) -> int:
    """No table is ever removed, so every capture searched until now was searched without Galileo."""
    # The answers in hand lack it too. Without their claims they are dropped, and the jobs run again.
    db.execute(update(jobs).where(jobs.c.claim.is_not(None)).values(claim=None, claimed_until=None))
    encoding = snapshots.c.parameters["format"]["encoding"].as_string()
    is_capture = exists().where(snapshots.c.fix_id == fixes.c.id, encoding.is_not(None))
    may_gain = (fixes.c.status == Status.FIXED) | fixes.c.reason_code.in_(RETRYABLE)
    return requeue(db, is_capture, may_gain, ~fixes.c.simulated)


def read_tables(db: Connection) -> dict[str, bytes]:
    return {row.name: row.content for row in db.execute(select(code_tables))}


def missing_tables(db: Connection) -> list[str]:
    stored = set(db.scalars(select(code_tables.c.name)))
    return [name for name in TABLE_NAMES if name not in stored]
