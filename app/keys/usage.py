"""When each key was last used. Uses are gathered in memory, so that a request need not wait for a write."""

import threading
from datetime import datetime

from sqlalchemy import bindparam, or_, update

from app.core.periodic import Periodic
from app.keys.models import keys
from app.store.database import Database

STORE_EVERY_S = 60.0  # a judgement; a process that stops forgets the uses since its last write

_IS_LATER = or_(keys.c.last_used_at.is_(None), keys.c.last_used_at < bindparam("used_at"))
_NOTE = (
    update(keys).where(keys.c.id == bindparam("key_id"), _IS_LATER).values(last_used_at=bindparam("used_at"))
)


class KeyUsage:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._lock = threading.Lock()
        self._unstored: dict[str, datetime] = {}
        self.periodic = Periodic("Storing when keys were used", self.store, every_s=STORE_EVERY_S)

    def note(self, key_id: str, now: datetime) -> None:
        with self._lock:
            self._unstored[key_id] = now

    def store(self) -> None:
        with self._lock:
            uses = self._unstored
            self._unstored = {}
        if not uses:
            return
        # In one order, so that two replicas cannot deadlock.
        rows = [{"key_id": key_id, "used_at": uses[key_id]} for key_id in sorted(uses)]
        try:
            with self._database.write() as db:
                db.execute(_NOTE, rows)
        except Exception:
            with self._lock:
                self._unstored = uses | self._unstored
            raise
