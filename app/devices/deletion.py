"""Removing a device and all that is stored of it."""

from sqlalchemy import Table, delete, select

from app.batches.models import batches
from app.database import Database
from app.devices.models import devices
from app.fixes.models import fixes
from app.keys.models import keys

ROWS_A_TRANSACTION = 100  # each may carry a capture, and other writers wait


def delete_keys(database: Database, device_id: str) -> None:
    """The first step, so that the device sends no more."""
    _delete_rows(database, keys, device_id)


def delete_device(database: Database, device_id: str) -> bool:
    """Return whether it existed. Its own row goes last, so an interrupted deletion can be repeated."""
    _delete_rows(database, fixes, device_id)  # samples, jobs and waits go with their fix
    _delete_rows(database, batches, device_id)
    with database.write() as db:
        return bool(db.execute(delete(devices).where(devices.c.id == device_id)).rowcount)


def _delete_rows(database: Database, table: Table, device_id: str) -> None:
    some = select(table.c.id).where(table.c.device_id == device_id).limit(ROWS_A_TRANSACTION)
    deleted = ROWS_A_TRANSACTION
    while deleted:
        with database.write() as db:
            deleted = db.execute(delete(table).where(table.c.id.in_(some))).rowcount
