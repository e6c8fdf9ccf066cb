"""The queue. A claim lapses unless it is renewed, so work outlives the process that held it."""

import secrets
from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy import Connection, bindparam, delete, insert, or_, select, update

from app.fixes.snapshot import Correction
from app.jobs.models import jobs

LEASE = timedelta(seconds=10)
LIVE = 0  # the priority of a request that someone is waiting for
BACKLOG = 10  # of a stored snapshot that is solved again


@dataclass(frozen=True, kw_only=True)
class Claim:
    fix_id: str
    token: str
    attempt: int  # from 1
    more_are_due: bool


_DUE = (
    select(jobs.c.fix_id, jobs.c.attempts)
    .where(or_(jobs.c.claimed_until.is_(None), jobs.c.claimed_until <= bindparam("now")))
    .order_by(jobs.c.priority, jobs.c.queued_at)
    .limit(2)
    .with_for_update(skip_locked=True)  # PostgreSQL; SQLite has one writer at a time
)
_IS_THIS = jobs.c.fix_id == bindparam("this")
_IS_HELD = jobs.c.claim == bindparam("token")
_INSERT = insert(jobs)
_TAKE = update(jobs).where(_IS_THIS)
_SETTLE = delete(jobs).where(_IS_THIS, _IS_HELD)
_AMEND = update(jobs).where(_IS_THIS, _IS_HELD)


def enqueue(
    db: Connection, fix_id: str, *, now: datetime, priority: int = LIVE, correction: Correction | None = None
) -> None:
    job = {"fix_id": fix_id, "priority": priority, "queued_at": now, "attempts": 0, "correction": correction}
    db.execute(_INSERT, job)


def pending_correction(db: Connection, fix_id: str) -> Correction | None:
    stored = db.scalar(select(jobs.c.correction).where(jobs.c.fix_id == fix_id))
    return Correction.model_validate(stored) if stored else None


def cancel(db: Connection, fix_id: str) -> None:
    db.execute(delete(jobs).where(jobs.c.fix_id == fix_id))


def claim_next(db: Connection, *, now: datetime) -> Claim | None:
    due = db.execute(_DUE, {"now": now}).all()
    if not due:
        return None
    fix_id, attempt, token = due[0].fix_id, due[0].attempts + 1, secrets.token_hex(16)
    db.execute(_TAKE, {"this": fix_id, "claim": token, "claimed_until": now + LEASE, "attempts": attempt})
    return Claim(fix_id=fix_id, token=token, attempt=attempt, more_are_due=len(due) > 1)


def renew(db: Connection, claims: Collection[Claim], *, now: datetime) -> None:
    db.execute(_AMEND, [_held(claim) | {"claimed_until": now + LEASE} for claim in claims])


def release(db: Connection, claim: Claim, *, counts: bool) -> None:
    """Put a job back. An attempt that ended through no fault of the snapshot's does not count."""
    attempts = claim.attempt if counts else claim.attempt - 1
    db.execute(_AMEND, _held(claim) | {"claim": None, "claimed_until": None, "attempts": attempts})


def settle(db: Connection, claim: Claim) -> bool:
    """End the debt. False means that the claim has passed to another, whose answer will count instead."""
    return db.execute(_SETTLE, _held(claim)).rowcount == 1


def _held(claim: Claim) -> dict[str, object]:
    return {"this": claim.fix_id, "token": claim.token}
