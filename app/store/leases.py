"""Leases: locks in the database that expire, for work that only one replica may do at a time."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

from sqlalchemy import Column, Connection, String, Table, delete, or_, update

from app.core.periodic import Periodic
from app.store.database import Database, insert_new
from app.store.tables import UtcTime, metadata

DURATION = timedelta(seconds=30)  # a judgement; replicas' clocks must agree to well within this

leases = Table(
    "leases",
    metadata,
    Column("name", String(64), primary_key=True),
    Column("holder", String(36), nullable=False),
    Column("expires_at", UtcTime, nullable=False),
)


class Lease:
    """A lease expires if its holder dies or stalls, so the work must be safe to do twice."""

    def __init__(self, database: Database, name: str, *, duration: timedelta = DURATION) -> None:
        self._database = database
        self._name = name
        self._duration = duration
        self._holder = str(uuid.uuid4())

    def take(self, db: Connection, *, now: datetime) -> bool:
        """Take or renew the lease, unless another holds it."""
        claim = {"holder": self._holder, "expires_at": now + self._duration}
        is_free = or_(leases.c.holder == self._holder, leases.c.expires_at <= now)
        return bool(
            db.execute(update(leases).where(leases.c.name == self._name, is_free).values(claim)).rowcount
            or db.execute(insert_new(db, leases), claim | {"name": self._name}).rowcount
        )

    def release(self, db: Connection) -> None:
        db.execute(delete(leases).where(leases.c.name == self._name, leases.c.holder == self._holder))

    @contextmanager
    def held(self) -> Iterator[bool]:
        """Yield whether the lease was had. If so, it is renewed until the block ends."""
        if not self._take_now():
            yield False
            return
        renewer = Periodic(
            f"Renewing the lease {self._name}", self._renew, every_s=self._duration.total_seconds() / 4
        )
        renewer.start()
        try:
            yield True
        finally:
            renewer.stop()
            with self._database.write(durable=False) as db:
                self.release(db)

    def _take_now(self) -> bool:
        with self._database.write(durable=False) as db:
            return self.take(db, now=datetime.now(UTC))

    def _renew(self) -> None:
        self._take_now()
