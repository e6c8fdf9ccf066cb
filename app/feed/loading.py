"""Storing a navigation file, however it came, and waking the snapshots that waited for it."""

import statistics

from sqlalchemy import Connection

from app.ephemerides import coverage, files
from app.ephemerides.models import ephemerides, ionospheres
from app.ephemerides.service import SUBJECT, EphemeridesLoaded, NavigationFile
from app.fixes import waiting
from app.store import cache_versions
from app.store.database import insert_new
from millifix.orbits.time import DAY_S


def store(db: Connection, file: NavigationFile, *, origin: str) -> EphemeridesLoaded:
    """Add what is new, and queue the snapshots that waited for it. Loading a file again changes nothing."""
    files.lock(db)
    if origin in files.withdrawn_addresses(db):
        return EphemeridesLoaded(records_added=0, records_skipped=0, records_known=0)
    file_id = files.register(db, file, origin=origin)
    adding = insert_new(db, ephemerides).values(file_id=file_id).returning(ephemerides.c.toe_s)
    toes_s = sorted(db.scalars(adding, file.rows))
    added = len(toes_s)
    if _store_ionosphere(db, file, file_id) or added:
        cache_versions.advance(db, SUBJECT)
    if added:  # after the advance, whose lock orders us with other loads and with snapshots starting to wait
        coverage.recount(db, {toe_s // DAY_S for toe_s in toes_s})
        waiting.release(db, toes_s)
    known = len(file.rows) - added
    return EphemeridesLoaded(
        file_id=file_id,
        records_added=added,
        records_skipped=file.skipped,
        records_known=known,
        skipped_because=file.skipped_because,
    )


def _store_ionosphere(db: Connection, file: NavigationFile, file_id: int) -> bool:
    if file.ionosphere is None:
        return False
    day = statistics.median_low(row["toe_s"] for row in file.rows) // DAY_S
    row = {"gps_day": day, "alpha": file.ionosphere.alpha, "beta": file.ionosphere.beta, "file_id": file_id}
    return bool(db.execute(insert_new(db, ionospheres), row).rowcount)
