"""Counters that tell every process when its cache of shared data is out of date."""

from sqlalchemy import BigInteger, Column, Connection, String, Table, select, update

from app.database import insert_new
from app.tables import metadata

revisions = Table(
    "revisions",
    metadata,
    Column("subject", String(32), primary_key=True),
    Column("revision", BigInteger, nullable=False),
)

_ALL = select(revisions.c.subject, revisions.c.revision)


def advance(db: Connection, subject: str) -> None:
    db.execute(insert_new(db, revisions), {"subject": subject, "revision": 0})
    db.execute(
        update(revisions).where(revisions.c.subject == subject).values(revision=revisions.c.revision + 1)
    )


def current(db: Connection) -> dict[str, int]:
    return {row.subject: row.revision for row in db.execute(_ALL)}
