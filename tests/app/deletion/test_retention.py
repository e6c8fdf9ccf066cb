"""The space that dropped samples free, and the age limit for fixes."""

from datetime import UTC, datetime, timedelta

from sqlalchemy import delete, func, select, update

from app.core.settings import Settings
from app.deletion.retention import Retention
from app.devices.models import summaries
from app.fixes.changes import changes
from app.fixes.models import fixes, jobs, snapshots
from app.fleet.watcher import catch_up
from app.geofences.models import events
from app.geofences.schemas import GeofenceCreate
from app.geofences.service import create_geofence
from app.store.database import open_database
from support.service import OSLO, SYDNEY
from support.stored import store_fix

LATER = datetime.now(UTC) + timedelta(days=31)


def test_sqlite_gets_back_all_the_room_of_dropped_samples(tmp_path):
    database = open_database(Settings(data_dir=tmp_path))
    for second in range(100):
        store_fix(database, second, OSLO)
    used = "SELECT (page_count - freelist_count) * page_size"
    used += " FROM pragma_page_count, pragma_freelist_count, pragma_page_size"
    with database.write() as db:
        db.execute(delete(jobs))
        db.execute(update(snapshots).values(samples=bytes(6138)))
        before = db.exec_driver_sql(used).scalar()

    Retention(database, sample_days=30).sweep(now=LATER)

    with database.read() as db:
        assert before - db.exec_driver_sql(used).scalar() > 0.95 * 100 * 6138
        assert db.scalar(select(func.count()).where(snapshots.c.parameters["format"].is_not(None))) == 100
    database.close()


def test_old_fixes_go_quietly_unless_queued_or_the_entry_of_a_device_that_is_still_inside(database):
    circle = {"type": "Point", "coordinates": list(OSLO[::-1])}
    with database.write() as db:
        create_geofence(db, GeofenceCreate(name="Oslo", geometry=circle, radius_m=1000))
    _, _, entry, _, queued, young = (
        store_fix(database, second, place) for second, place in enumerate([OSLO, SYDNEY, *[OSLO] * 4])
    )
    store_fix(database, 50 * 365 * 86_400, SYDNEY, device_id="wrong clock")
    catch_up(database, Settings(), now=datetime.now(UTC))
    with database.write() as db:
        db.execute(delete(jobs).where(jobs.c.fix_id != queued))
        db.execute(update(fixes).where(fixes.c.id == young).values(received_at=LATER - timedelta(days=29)))

    Retention(database, sample_days=None, fix_days=30).sweep(now=LATER)

    catch_up(database, Settings(silent_after_s=0), now=LATER)
    with database.read() as db:
        assert set(db.scalars(select(fixes.c.id))) == {entry, queued, young}
        assert set(db.scalars(select(changes.c.fix_id))) == {entry, queued, young}
        assert db.scalars(select(events.c.fix_id)).all() == [entry]
        assert set(db.scalars(select(summaries.c.fix_id))) == {young, None}
