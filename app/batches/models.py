from enum import StrEnum

from sqlalchemy import JSON, BigInteger, Column, ForeignKey, Index, Integer, LargeBinary, String, Table

from app.devices.models import devices
from app.store.tables import UtcTime, metadata


class BatchState(StrEnum):
    RECEIVING = "receiving"  # not acknowledged, and seen by nobody
    ACCEPTED = "accepted"
    CANCELLING = "cancelling"
    CANCELLED = "cancelled"


batches = Table(
    "batches",
    metadata,
    Column("id", String(36), primary_key=True),
    Column("state", String(16), nullable=False),
    Column("device_id", ForeignKey(devices.c.id, ondelete="CASCADE")),  # null unless it is of one device
    Column("key_id", String(36)),
    Column("received_at", UtcTime, nullable=False),  # of its latest part
    Column("total", Integer, nullable=False),
    Column("skipped", Integer, nullable=False),
    Column("rejected", Integer, nullable=False),
    Column("errors", JSON, nullable=False),  # `schemas.EntryError`s
    Column("skips", JSON),  # `schemas.Skip`s, but for repeats. Null in a batch that 0.1.0 stored
    Column("warnings", JSON, nullable=False, server_default="[]"),
    Column("file_name", String(1000)),
    Column("clock_corrections", JSON, nullable=False, server_default="[]"),  # `schemas.ClockCorrection`s
    Column("cancelled_at", UtcTime),
    Column("changes", BigInteger, nullable=False),  # since `lifecycle` last found nothing to do
    Index(None, "changes"),
    Index(None, "device_id", "id"),
)

# Snapshots on their way into the history. They wait here so that half an upload leaves no trace in it.
batch_parts = Table(
    "batch_parts",
    metadata,
    Column("batch_id", ForeignKey(batches.c.id, ondelete="CASCADE"), primary_key=True),
    Column("position", Integer, primary_key=True),  # of its first snapshot
    Column("snapshots", Integer, nullable=False),
    Column("packed", LargeBinary, nullable=False),
)
