"""Snapshots that want orbits, or better ones than they were solved with."""

from bisect import bisect_left
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime

from sqlalchemy import Connection, delete, func, or_, select, update

from app.ephemerides.freshness import GREATEST_REACH_S, STEP_S, Window, freshness
from app.fixes.models import fixes, orbit_expectations, orbit_waits
from app.fixes.schemas import Status
from app.fixes.states import requeue
from app.store.database import insert_new
from millifix.orbits.selection import MAX_AGE_S

_WIDEST_WINDOW_S = int(2 * (GREATEST_REACH_S + STEP_S))


@dataclass(frozen=True)
class WantedDay:
    day: date
    key_id: str | None  # None is the admin key of the settings
    snapshots: int


@dataclass(frozen=True, kw_only=True)
class Want:
    window: Window
    day: date
    fresh_satellites: int | None  # None if there were no orbits at all


@dataclass(frozen=True)
class Expectation:
    at: datetime | None
    note: str


def days_wanted(db: Connection) -> list[WantedDay]:
    """Newest first. A day stays wanted until its orbits are good, which for some is never."""
    groups = (orbit_waits.c.day, fixes.c.key_id)
    query = select(*groups, func.count(fixes.c.id.distinct())).join_from(orbit_waits, fixes).group_by(*groups)
    return [WantedDay(*row) for row in db.execute(query.order_by(orbit_waits.c.day.desc()))]


def unsolved_by_day(db: Connection) -> dict[date, int]:
    """Leaves out the snapshots that have an answer, and would only be solved again with fuller orbits."""
    query = select(orbit_waits.c.day, func.count(fixes.c.id.distinct())).join_from(orbit_waits, fixes)
    unsolved = query.where(fixes.c.status == Status.WAITING_FOR_EPHEMERIS).group_by(orbit_waits.c.day)
    return dict(db.execute(unsolved).all())


def expect(db: Connection, day: date, at: datetime | None, note: str) -> None:
    """Tell the snapshots of a day when its orbits are next looked for (None: never), and why."""
    expectation = {"expected_at": at, "note": note}
    if not db.execute(insert_new(db, orbit_expectations), {"day": day} | expectation).rowcount:
        db.execute(update(orbit_expectations).where(orbit_expectations.c.day == day), expectation)


def expectations(db: Connection, fix_ids: Collection[str]) -> dict[str, Expectation]:
    """Return the soonest for each snapshot of whose days anything has been said."""
    query = (
        select(orbit_waits.c.fix_id, orbit_expectations.c.expected_at, orbit_expectations.c.note)
        .join_from(orbit_waits, orbit_expectations, orbit_waits.c.day == orbit_expectations.c.day)
        .where(orbit_waits.c.fix_id.in_(fix_ids))
        .order_by(orbit_expectations.c.expected_at.desc().nulls_first())
    )
    return {fix_id: Expectation(at, note) for fix_id, at, note in db.execute(query)}


def begin(db: Connection, fix_id: str, wants: Sequence[Want]) -> None:
    begin_all(db, {fix_id: wants})


def begin_all(db: Connection, wants: Mapping[str, Sequence[Want]]) -> None:
    rows = [
        {"fix_id": fix_id, "day": want.day, "fresh_satellites": want.fresh_satellites} | want.window._asdict()
        for fix_id, its_wants in wants.items()
        for want in its_wants
    ]
    db.execute(insert_new(db, orbit_waits), rows)


def end(db: Connection, fix_id: str) -> None:
    db.execute(delete(orbit_waits).where(orbit_waits.c.fix_id == fix_id))


def release(db: Connection, new_toes_s: Sequence[int]) -> None:
    """Queue the snapshots that records with these reference times, in rising order, serve better."""
    first_s, last_s, fresh = orbit_waits.c["first_s", "last_s", "fresh_satellites"]
    near = first_s.between(new_toes_s[0] - MAX_AGE_S - _WIDEST_WINDOW_S, new_toes_s[-1] + MAX_AGE_S)
    for row in db.execute(select(first_s, last_s).where(near).distinct().order_by(first_s)).all():
        window = Window(*row)
        index = bisect_left(new_toes_s, window.first_s - MAX_AGE_S)
        if index == len(new_toes_s) or new_toes_s[index] > window.last_s + MAX_AGE_S:
            continue
        is_better = or_(fresh.is_(None), fresh < freshness(db, window).satellites)
        served = select(orbit_waits.c.fix_id).where(first_s == row.first_s, last_s == row.last_s, is_better)
        requeue(db, fixes.c.id.in_(served.correlate(None)))


def release_unserved(db: Connection, first_s: int, last_s: int) -> None:
    """Queue the snapshots of that span that have no answer, now that it has predicted orbits."""
    within = select(orbit_waits.c.fix_id).where(
        orbit_waits.c.first_s <= last_s, orbit_waits.c.last_s >= first_s
    )
    requeue(db, fixes.c.id.in_(within.correlate(None)), fixes.c.status == Status.WAITING_FOR_EPHEMERIS)
