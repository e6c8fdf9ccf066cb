"""The log of changed fixes, which holds each fix once, at its latest change.

Transactions do not commit in the order in which they began, so a number given by the writer could appear
behind a reader's cursor. A writer only notes the fix. `app.fleet.watcher` numbers it once it is committed.
"""

from collections.abc import Iterable
from functools import cache

from sqlalchemy import BigInteger, Column, Connection, Index, Insert, String, Table, null
from sqlalchemy.dialects import postgresql, sqlite

from app.store.tables import metadata

changes = Table(
    "changes",
    metadata,
    Column("fix_id", String(36), primary_key=True),  # no foreign key, since a deletion is a change too
    Column("device_id", String(128)),
    Column("number", BigInteger),
    Index(None, "number"),
    sqlite_with_rowid=False,
)


def note(db: Connection, changed: Iterable[tuple[str, str | None]]) -> None:
    """Call it with each fix's id and device, in the transaction that answers or deletes them."""
    if rows := [{"fix_id": fix_id, "device_id": device_id} for fix_id, device_id in changed]:
        db.execute(_upsert(db.dialect.name), rows)


@cache
def _upsert(dialect: str) -> Insert:
    insert = sqlite.insert(changes) if dialect == "sqlite" else postgresql.insert(changes)
    renewed = {"number": null(), "device_id": insert.excluded.device_id}
    return insert.on_conflict_do_update(index_elements=["fix_id"], set_=renewed)
