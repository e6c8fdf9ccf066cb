from datetime import datetime

from sqlalchemy import Connection, bindparam, update

from app.database import insert_new
from app.devices.learning import Learned
from app.devices.models import devices

_REMEMBER = update(devices).where(devices.c.id == bindparam("device_id"))


def register(db: Connection, device_id: str, *, now: datetime) -> None:
    db.execute(insert_new(db, devices), {"id": device_id, "created_at": now})


def remember(db: Connection, device_id: str, learned: Learned) -> None:
    db.execute(_REMEMBER, {"device_id": device_id, "learned": learned})
