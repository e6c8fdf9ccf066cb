"""Counts of answers: over time, and by the reason that a batch's snapshots have no fix."""

from collections import defaultdict
from datetime import UTC, datetime

from pydantic import BaseModel, Field
from sqlalchemy import BigInteger, Connection, func, literal, select

from app.fixes.changes import changes
from app.fixes.history import Filters
from app.fixes.models import fixes
from app.fixes.schemas import Status
from app.keys.caller import Caller
from millifix.validation import Fields, Name

MOST_COUNTED = 250_000  # a day of 10,000 hourly devices
_US_PER_S = 1_000_000


class ActivityQuery(Fields):
    step_s: int = Field(
        3600, ge=1, le=86_400, description="The length of each interval. The default is 3600."
    )
    steps: int = Field(
        24,
        ge=1,
        le=400,
        description="How many intervals to return, ending with the current one. The default is 24.",
    )
    group: Name | None = Field(None, description="Only this group's devices.")


class Step(BaseModel):
    start: datetime
    fixed: int = Field(description="How many snapshots got a fix.")
    reasons: dict[str, int] = Field(description="How many snapshots got no fix, for each reason code.")


class Activity(BaseModel):
    items: list[Step]
    is_whole: bool = Field(description=f"False if only the latest {MOST_COUNTED:,} results were counted.")


class ReasonCount(BaseModel):
    code: str
    count: int
    fix_id: str = Field(description="One snapshot with this reason. Its own message says what to try.")


class Reasons(BaseModel):
    items: list[ReasonCount] = Field(description="The most common reason comes first.")


def activity(db: Connection, query: ActivityQuery, caller: Caller, *, now: datetime) -> Activity:
    """Count each snapshot at its latest answer. A change's number is the time of that, in microseconds."""
    last = int(now.timestamp()) // query.step_s
    steps = range(last - query.steps + 1, last + 1)
    step_us = query.step_s * _US_PER_S
    recent = (
        select(changes.c.fix_id, (changes.c.number // literal(step_us, BigInteger)).label("step"))
        .where(changes.c.number >= steps[0] * step_us, *caller.reach(changes.c.device_id, group=query.group))
        .order_by(changes.c.number.desc())
        .limit(MOST_COUNTED)
        .subquery()
    )
    kinds = (recent.c.step, fixes.c.status, fixes.c.reason_code)
    tally = select(*kinds, func.count()).outerjoin_from(recent, fixes, fixes.c.id == recent.c.fix_id)
    fixed: dict[int, int] = defaultdict(int)
    reasons: dict[int, dict[str, int]] = defaultdict(dict)
    counted = 0
    for step, status, code, count in db.execute(tally.group_by(*kinds)):
        counted += count
        if status == Status.FIXED:
            fixed[step] += count
        elif status == Status.NO_FIX:  # the rest have since been deleted, or queued again
            reasons[step][code] = count
    items = [
        Step(start=datetime.fromtimestamp(step * query.step_s, UTC), fixed=fixed[step], reasons=reasons[step])
        for step in steps
    ]
    return Activity(items=items, is_whole=counted < MOST_COUNTED)


def reasons_in_batch(db: Connection, batch_id: str) -> Reasons:
    unfixed = fixes.c.status.in_([Status.NO_FIX, Status.WAITING_FOR_EPHEMERIS])
    rows = db.execute(
        select(fixes.c.reason_code, func.count(), func.min(fixes.c.id))
        .where(*Filters(batch_id=batch_id).conditions(), unfixed)
        .group_by(fixes.c.reason_code)
        .order_by(func.count().desc(), fixes.c.reason_code)
    )
    return Reasons(items=[ReasonCount(code=code, count=count, fix_id=fix_id) for code, count, fix_id in rows])
