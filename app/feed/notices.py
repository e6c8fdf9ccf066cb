"""Following the GPS outage notices (NANUs), which are numbered from 1 each year."""

import logging
from datetime import datetime, timedelta

from sqlalchemy import select, update

from app.ephemerides.outages import store_notice
from app.feed import sources
from app.feed.archives import Archives
from app.feed.errors import ArchiveError, NotThere
from app.feed.models import feed_notice_years as years
from app.store.database import Database, insert_new
from millifix import InputError
from millifix.orbits.nanu import read_notice

log = logging.getLogger(__name__)

# Notices of each year in one step. A judgement, so that catching up never delays a day's orbits for long.
MOST_AT_ONCE = 10
CATCH_UP_PAUSE = timedelta(seconds=30)
HIGHEST_NUMBER = 999  # a NANU's number has three digits


def sync_notices(database: Database, archives: Archives, *, now: datetime, poll: timedelta) -> None:
    """Store the newest notice, and some that were missed. Raises `ArchiveError`."""
    try:
        newest = read_notice(archives.notice())
    except InputError as error:
        raise ArchiveError("damaged", f"The current notice cannot be read. {error}") from error
    this_year = int(newest.number[:4])
    number = int(newest.number[4:])
    with database.write() as db:
        store_notice(db, newest)
        db.execute(insert_new(db, years), {"year": this_year, "last_number": 0, "is_complete": False})
        unfinished = db.execute(select(years).where(~years.c.is_complete, years.c.year <= this_year)).all()
    caught_up = [
        _catch_up(database, archives, row.year, row.last_number, number if row.year == this_year else None)
        for row in unfinished
    ]
    with database.write() as db:
        sources.record_success(db, "navcen", now=now, rest=poll if all(caught_up) else CATCH_UP_PAUSE)


def _catch_up(database: Database, archives: Archives, year: int, read_to: int, newest: int | None) -> bool:
    """Return whether none is left. A past year has no `newest`, and ends at its first missing number."""
    this_year = update(years).where(years.c.year == year)
    last = newest or HIGHEST_NUMBER
    for number in range(read_to + 1, min(read_to + MOST_AT_ONCE, last) + 1):
        notice = None
        try:
            if number != newest:  # that one is stored already
                notice = read_notice(archives.notice(year, number))
        except NotThere:
            if newest is None:
                with database.write() as db:
                    db.execute(this_year.values(is_complete=True))
                return True
        except InputError as error:
            log.warning("The notice %d%03d was skipped. %s", year, number, error)
        with database.write() as db:
            if notice:
                store_notice(db, notice)
            db.execute(this_year.values(last_number=number))
    return read_to + MOST_AT_ONCE >= last
