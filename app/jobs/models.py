from sqlalchemy import JSON, Column, ForeignKey, Index, Integer, String, Table

from app.fixes.models import fixes
from app.tables import UtcTime, metadata

# One row for each answer that is owed, deleted by the transaction that stores the answer.
jobs = Table(
    "jobs",
    metadata,
    Column("fix_id", ForeignKey(fixes.c.id, ondelete="CASCADE"), primary_key=True),
    Column("priority", Integer, nullable=False),  # the lowest goes first
    Column("queued_at", UtcTime, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("claim", String(32)),
    Column("claimed_until", UtcTime),
    Column("correction", JSON(none_as_null=True)),  # `snapshot.Correction`
    Index(None, "priority", "queued_at"),
)
