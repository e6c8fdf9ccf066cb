"""Stores predicted orbits and the SP3 files behind them, and deletes predictions that prove wrong."""

import gzip
from collections.abc import Sequence

from sqlalchemy import ColumnElement, Connection, delete, func, insert, select

from app.ephemerides import service as ephemerides
from app.ephemerides.models import ephemerides as broadcast
from app.ephemerides.outages import read_outages
from app.ephemerides.service import EphemeridesLoaded
from app.fixes import waiting
from app.predictions.models import precise_orbits, predictions
from app.store import cache_versions
from app.store.database import insert_new
from millifix import InputError
from millifix.orbit_prediction.prediction import AHEAD_S, HISTORY_S, History, contradicted, history_of
from millifix.orbits.ephemeris import Ephemeris
from millifix.orbits.selection import HOUR_S, MAX_AGE_S
from millifix.orbits.sp3 import PreciseOrbits, read_sp3


def store_precise(db: Connection, text: bytes, orbits: PreciseOrbits) -> EphemeridesLoaded:
    """One file is kept for each span of time. Its records are its GPS satellites at each of its epochs."""
    count = len(orbits.times) * sum(name[0] == "G" for name in orbits.satellites)
    if not count:
        raise InputError(
            "This SP3 file holds no GPS orbit, and only those are predicted. Send one that does."
        )
    row = {
        "first_s": orbits.times[0].whole_s,
        "last_s": orbits.times[-1].whole_s,
        "content": gzip.compress(text, 1),
    }
    added = count if db.execute(insert_new(db, precise_orbits), row).rowcount else 0
    if added:
        cache_versions.advance(db, ephemerides.SUBJECT)
    return EphemeridesLoaded(records_added=added, records_skipped=0, records_known=count - added)


def known_to_s(db: Connection, now_s: int) -> int | None:
    """The latest time up to now for which there are GPS orbits."""
    gps = select(broadcast.c.toe_s).where(
        broadcast.c.toe_s <= now_s, broadcast.c.satellite.between("G01", "G99")
    )
    last_toe_s = db.scalar(gps.order_by(broadcast.c.toe_s.desc()).limit(1))
    last_precise_s = db.scalar(
        select(func.max(precise_orbits.c.last_s)).where(precise_orbits.c.last_s <= now_s)
    )
    # The last hours of a file hold only the few satellites whose records changed early.
    return max(filter(None, (last_toe_s and last_toe_s - HOUR_S, last_precise_s)), default=None)


def read_history(db: Connection, end_s: int) -> History:
    first_s = end_s - HISTORY_S
    files = db.scalars(
        select(precise_orbits.c.content).where(precise_orbits.c.last_s.between(first_s, end_s))
    ).all()
    return history_of(
        end_s, ephemerides.trusted_between(db, first_s, end_s + MAX_AGE_S, system="G"), map(read_sp3, files)
    )


def predicted_from_s(db: Connection) -> int | None:
    since_s: int | None = db.scalar(select(func.max(predictions.c.known_to_s)))
    return since_s


def replace_all(db: Connection, records: Sequence[Ephemeris], *, known_to_s: int) -> None:
    db.execute(delete(predictions))
    rows = [
        {"toe_s": r.toe_s, "satellite": r.satellite, "known_to_s": known_to_s, "record": r} for r in records
    ]
    db.execute(insert(predictions), rows)
    withdraw_contradicted(db)
    cache_versions.advance(db, ephemerides.SUBJECT)
    waiting.release_unserved(db, known_to_s, known_to_s + AHEAD_S)


def forget_if_built_on(db: Connection, toes_s: Sequence[int]) -> None:
    """Delete the predictions if records of these times went into them. The predictor then makes new ones."""
    end_s = predicted_from_s(db)
    if end_s is not None and any(end_s - HISTORY_S <= toe_s <= end_s + MAX_AGE_S for toe_s in toes_s):
        db.execute(delete(predictions))


def records_between(db: Connection, first_toe_s: int, last_toe_s: int) -> list[Ephemeris]:
    query = select(predictions.c.record).where(predictions.c.toe_s.between(first_toe_s, last_toe_s))
    return [
        Ephemeris(**record | {"state_ecef": ()})  # JSON would make it a list
        for record in db.scalars(query.order_by(predictions.c.toe_s, predictions.c.satellite))
    ]


def withdraw_contradicted(db: Connection) -> None:
    """A manoeuvre spoils a prediction for good, so an outage withdraws all that follows its start."""
    since_s = predicted_from_s(db)
    if since_s is None:
        return
    until_s = since_s + AHEAD_S + MAX_AGE_S
    later = ephemerides.trusted_between(db, since_s + 1, until_s, system="G")
    spoilt: list[ColumnElement[bool]] = [
        predictions.c.satellite.in_(contradicted(records_between(db, since_s, until_s), later))
    ]
    spoilt += [
        (predictions.c.satellite == outage.satellite) & (predictions.c.toe_s > outage.start_s - MAX_AGE_S)
        for outage in read_outages(db)
        if outage.end_s > since_s
    ]
    if sum(db.execute(delete(predictions).where(condition)).rowcount for condition in spoilt):
        cache_versions.advance(db, ephemerides.SUBJECT)
