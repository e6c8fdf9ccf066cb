"""The queue. A claim lapses unless it is renewed, so work outlives the process that held it."""

import secrets
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any, Protocol

from sqlalchemy import (
    ColumnElement,
    Connection,
    Row,
    Select,
    bindparam,
    delete,
    func,
    insert,
    literal,
    or_,
    select,
    update,
)

from app.fixes.models import fixes, jobs, snapshots
from app.fixes.snapshot import Correction

LEASE = timedelta(seconds=10)
LIVE = 0  # the priority of a request that someone is waiting for
FULL_SEARCH = 5  # of such a request that has had its cheap search, and stood aside for others to have theirs
BACKLOG = 10  # of a batch's snapshot, a device's excess, or a stored snapshot that is solved again
RUN_BYTES = 4 << 20  # of samples; a larger capture travels alone

# Apart from its device, so that new snapshots need not wait while old ones are solved again.
SENDER_OF_STORED_FIX = func.coalesce("batch " + fixes.c.batch_id, "history " + fixes.c.device_id, "history")


@dataclass(frozen=True, kw_only=True)
class Claim:
    fix_ids: tuple[str, ...]
    batch_id: str | None  # set for a run
    priority: int
    sender: str
    token: str
    attempt: int  # from 1
    is_last: bool = True  # its sender had no other job due

    @property
    def fix_id(self) -> str:
        return self.fix_ids[0]


class Enqueue(Protocol):
    def __call__(self, db: Connection, fix_id: str, *, sender: str, now: datetime) -> None: ...


_IS_DUE = (
    jobs.c.priority == bindparam("lane"),
    or_(jobs.c.claimed_until.is_(None), jobs.c.claimed_until <= bindparam("now")),
)


def _waiting_senders() -> Select[Any]:
    """Step through the index from one sender to the next, so that the cost is not that of their jobs."""

    def sender_after(name: ColumnElement[str]) -> ColumnElement[str]:
        later = select(jobs.c.sender).where(*_IS_DUE, jobs.c.sender > name)
        return later.order_by(jobs.c.sender).limit(1).correlate_except(jobs).scalar_subquery()

    first = select(sender_after(bindparam("after")).label("sender"), literal(1).label("number"))
    found = first.cte("found", recursive=True)
    goes_on = (found.c.sender.is_not(None), found.c.number < bindparam("most"))
    found = found.union_all(select(sender_after(found.c.sender), found.c.number + 1).where(*goes_on))
    its_times = select(jobs.c.queued_at).where(*_IS_DUE, jobs.c.sender == found.c.sender)
    oldest = its_times.order_by(jobs.c.queued_at).limit(1).scalar_subquery()
    return (
        select(found.c.sender, oldest.label("oldest"))
        .where(found.c.sender.is_not(None))
        .order_by(found.c.number)
    )


_WAITING_SENDERS = _waiting_senders()
_OLDEST = (
    select(
        jobs.c.fix_id,
        jobs.c.attempts,
        select(fixes.c.batch_id).where(fixes.c.id == jobs.c.fix_id).scalar_subquery().label("batch_id"),
        select(func.length(snapshots.c.samples))
        .where(snapshots.c.fix_id == jobs.c.fix_id)
        .scalar_subquery()
        .label("size_bytes"),
    )
    .where(*_IS_DUE, jobs.c.sender == bindparam("whose"))
    .order_by(jobs.c.queued_at)
    .limit(bindparam("most"))
    .with_for_update(skip_locked=True, of=jobs)  # PostgreSQL; SQLite has one writer at a time
)
_OF_SENDER = (
    select(jobs.c.priority)
    .where(jobs.c.priority.in_([LIVE, FULL_SEARCH, BACKLOG]), jobs.c.sender == bindparam("whose"))
    .limit(bindparam("most"))
)
_QUEUED = (
    select(jobs.c.priority)
    .where(jobs.c.priority.in_(bindparam("lanes", expanding=True)))
    .limit(bindparam("most"))
)
_DEPTH = select(func.count().label("jobs")).select_from(_QUEUED.subquery())
_ALL = 2**31 - 1
_IS_THIS = jobs.c.fix_id == bindparam("this")
_IS_HELD = jobs.c.claim == bindparam("token")
_INSERT = insert(jobs)
_TAKE = update(jobs).where(_IS_THIS)
_SETTLE = delete(jobs).where(_IS_THIS, _IS_HELD)
_SETTLE_MANY = (
    delete(jobs)
    .where(jobs.c.fix_id.in_(bindparam("these", expanding=True)), _IS_HELD)
    .returning(jobs.c.fix_id)
)
_AMEND = update(jobs).where(_IS_THIS, _IS_HELD)


def sender_of_request(device_id: str | None, key_id: str | None = None) -> str:
    """The name under which a job shares the workers. It is stored in `jobs.sender`."""
    return f"device {device_id}" if device_id else f"key {key_id or ''}"


def sender_of_batch(batch_id: str) -> str:
    return f"batch {batch_id}"


def enqueue(
    db: Connection,
    fix_id: str,
    *,
    sender: str,
    now: datetime,
    priority: int = LIVE,
    correction: Correction | None = None,
) -> None:
    db.execute(_INSERT, _job(fix_id, priority, sender, now) | {"correction": correction})


def enqueue_claimed(db: Connection, fix_id: str, *, sender: str, now: datetime) -> Claim:
    """Add a live job that a thread stands ready to run."""
    ours = Claim(
        fix_ids=(fix_id,), batch_id=None, priority=LIVE, sender=sender, token=_new_token(), attempt=1
    )
    db.execute(_INSERT, _job(fix_id, LIVE, sender, now) | _taken(ours, now))
    return ours


def enqueue_in_order(db: Connection, fix_ids: Sequence[str], *, sender: str, first: datetime) -> None:
    """Add to the backlog, a microsecond apart."""
    times = {fix_id: first + timedelta(microseconds=n) for n, fix_id in enumerate(fix_ids)}
    db.execute(_INSERT, [_job(fix_id, BACKLOG, sender, at) for fix_id, at in times.items()])


def has_more_than(db: Connection, count: int, *, sender: str) -> bool:
    return len(db.execute(_OF_SENDER, {"whose": sender, "most": count + 1}).all()) > count


def move_to_backlog(db: Connection, fix_id: str) -> None:
    db.execute(_TAKE, {"this": fix_id, "priority": BACKLOG})


def depth(db: Connection, *, live: bool, up_to: int | None = None) -> int:
    """Count the live jobs, or else those of the backlog, stopping at `up_to`."""
    values = {"lanes": [LIVE, FULL_SEARCH] if live else [BACKLOG], "most": min(up_to or _ALL, _ALL)}
    return int(db.execute(_DEPTH, values).scalar_one())


def pending_correction(db: Connection, fix_id: str) -> Correction | None:
    stored = db.scalar(select(jobs.c.correction).where(jobs.c.fix_id == fix_id))
    return Correction.model_validate(stored) if stored else None


def cancel(db: Connection, fix_id: str) -> None:
    db.execute(delete(jobs).where(jobs.c.fix_id == fix_id))


def waiting_senders(
    db: Connection, priority: int, *, now: datetime, after: str, most: int
) -> dict[str, datetime]:
    """Return in order of name the senders that have a job due, and when the oldest of each was queued."""
    rows = db.execute(_WAITING_SENDERS, {"lane": priority, "now": now, "after": after, "most": most}).all()
    return {row.sender: row.oldest for row in rows}


def claim(db: Connection, priority: int, sender: str, *, now: datetime, run_length: int = 1) -> Claim | None:
    """Claim a sender's oldest job, and with it those of the same batch that follow, up to `run_length`."""
    due = db.execute(_OLDEST, {"lane": priority, "whose": sender, "now": now, "most": run_length + 1}).all()
    if not due:
        return None
    count = _run_size(due[:run_length])
    ours = Claim(
        fix_ids=tuple(job.fix_id for job in due[:count]),
        batch_id=due[0].batch_id if priority == BACKLOG else None,
        priority=priority,
        sender=sender,
        token=_new_token(),
        attempt=due[0].attempts + 1,
        is_last=count == len(due),
    )
    db.execute(_TAKE, [{"this": fix_id} | _taken(ours, now) for fix_id in ours.fix_ids])
    return ours


def renew(db: Connection, claims: Collection[Claim], *, now: datetime) -> None:
    db.execute(_AMEND, [held | {"claimed_until": now + LEASE} for claim in claims for held in _held(claim)])


def release(db: Connection, claim: Claim, *, counts: bool) -> None:
    """Put jobs back. Only this counts an attempt, so the death of the service is held against none."""
    attempts = claim.attempt if counts else claim.attempt - 1
    free = {"claim": None, "claimed_until": None, "attempts": attempts}
    db.execute(_AMEND, [held | free for held in _held(claim)])


def postpone(db: Connection, claim: Claim) -> None:
    """Put back a live job whose cheap search failed, to wait for its full search."""
    free = {"claim": None, "claimed_until": None, "priority": FULL_SEARCH}
    db.execute(_AMEND, [held | free for held in _held(claim)])


def settle(db: Connection, claim: Claim) -> bool:
    """Delete the job. False means that the claim has passed to another, whose answer counts instead."""
    return db.execute(_SETTLE, _held(claim)[0]).rowcount == 1


def settle_part(db: Connection, claim: Claim, answered: Sequence[str]) -> set[str]:
    """Settle these jobs of a run, put back the rest, and return those that were still ours."""
    settled = set(db.scalars(_SETTLE_MANY, {"these": answered, "token": claim.token}))
    if rest := tuple(fix_id for fix_id in claim.fix_ids if fix_id not in answered):
        release(db, replace(claim, fix_ids=rest), counts=False)
    return settled


def _run_size(due: Sequence[Row[*tuple[Any, ...]]]) -> int:
    """A job that was cut off goes alone, so that only the one that kills workers is given up."""
    size_bytes = 0
    for count, job in enumerate(due):
        size_bytes += job.size_bytes or 0
        is_alike = job.batch_id and job.batch_id == due[0].batch_id
        if job.attempts or not job.size_bytes or not is_alike or size_bytes > RUN_BYTES:
            return max(count, 1)
    return len(due)


def _new_token() -> str:
    return secrets.token_hex(16)


def _job(fix_id: str, priority: int, sender: str, queued_at: datetime) -> dict[str, object]:
    return {"fix_id": fix_id, "priority": priority, "sender": sender, "queued_at": queued_at, "attempts": 0}


def _taken(claim: Claim, now: datetime) -> dict[str, object]:
    return {"claim": claim.token, "claimed_until": now + LEASE}


def _held(claim: Claim) -> list[dict[str, object]]:
    return [{"this": fix_id, "token": claim.token} for fix_id in claim.fix_ids]
