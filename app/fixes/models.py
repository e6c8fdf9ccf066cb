from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Date,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    String,
    Table,
    Text,
    false,
    func,
    text,
)

from app.devices.models import devices
from app.store.tables import UtcTime, metadata


def _only(condition: str) -> dict[str, Any]:
    """Make an index partial."""
    return {"sqlite_where": text(condition), "postgresql_where": text(condition)}


_BATCHED = _only("batch_id IS NOT NULL")  # so that live requests do not pay for these indexes

# One row a snapshot, from its arrival on. What a history filters or a track draws is a column.
fixes = Table(
    "fixes",
    metadata,
    Column("id", String(36), primary_key=True),
    Column("status", String(32), nullable=False),
    Column("device_id", ForeignKey(devices.c.id, ondelete="CASCADE")),
    Column("captured_at", UtcTime, nullable=False),  # as corrected, if it was: what orders and filters
    Column("received_at", UtcTime, nullable=False),
    Column("temperature_c", Double),
    Column("battery_v", Double),
    Column("simulated", Boolean, nullable=False),
    Column("time", UtcTime),
    Column("latitude_deg", Double),
    Column("longitude_deg", Double),
    Column("height_m", Double),
    Column("accuracy_m", Double),
    Column("reason_code", String(64)),
    Column("reason_message", Text),
    Column("details", JSON(none_as_null=True)),  # the other fields of `schemas.FixOutcome`
    Column("packed_satellites", LargeBinary),  # see `satellites`
    Column("key_id", String(36)),  # the sender's, which may since be gone; null for the settings' admin key
    Column("solving_again", Boolean, nullable=False, server_default=false()),
    Column("failed_attempt", JSON(none_as_null=True)),  # `schemas.FailedAttempt`
    Column("batch_id", String(36)),
    Column("learned", Text),  # in a batch, its `Progress`, from which the next searches are planned
    # These three are unused. Dropping them would make SQLite rewrite the whole history at an upgrade.
    Column("lender_gap_s", Double),
    Column("strength", Double),
    Column("searched_fully", Boolean),
    Column("stamped_at", UtcTime),  # what the device said, once `captured_at` has been corrected
    Column("position", Integer),  # in its batch's recording, which shows where the clock restarted
    Column("plan", Text),  # in a batch, the `Planned` search that it is queued for
    Index(None, "batch_id", "captured_at", "id", **_BATCHED),
    Index(None, "batch_id", "status", "device_id", "captured_at", **_BATCHED),
    Index(None, "captured_at", "id"),
    Index(None, "status", "captured_at", "id"),
    Index(None, "latitude_deg", "longitude_deg"),
    Index(None, "longitude_deg", "latitude_deg"),
    Index(None, "device_id", "captured_at", "id"),
    Index("ix_fixes_arrivals", "device_id", "received_at", "captured_at", **_only("device_id IS NOT NULL")),
    Index("ix_fixes_positions", "device_id", "captured_at", "id", **_only("accuracy_m IS NOT NULL")),
)

# The device's own time, which is what users get as a fix's `captured_at`.
DEVICE_TIME = func.coalesce(fixes.c.stamped_at, fixes.c.captured_at)

# What is needed to solve it again; apart, so that a history never reads samples.
snapshots = Table(
    "snapshots",
    metadata,
    Column("fix_id", ForeignKey(fixes.c.id, ondelete="CASCADE"), primary_key=True),
    Column("parameters", JSON, nullable=False),  # `snapshot.Parameters`
    Column("samples", LargeBinary),
)

# One row for each snapshot to be solved, deleted by the transaction that stores the answer.
jobs = Table(
    "jobs",
    metadata,
    Column("fix_id", ForeignKey(fixes.c.id, ondelete="CASCADE"), primary_key=True),
    Column("priority", Integer, nullable=False),  # `queue.LIVE`, `FULL_SEARCH` or `BACKLOG`
    Column("sender", String(160), nullable=False, server_default="unknown"),  # see `queue.sender_of_request`
    Column("queued_at", UtcTime, nullable=False),
    Column("attempts", Integer, nullable=False),  # those that cost a worker, or could not be sent to one
    Column("claim", String(32)),
    Column("claimed_until", UtcTime),
    Column("correction", JSON(none_as_null=True)),  # `snapshot.Correction`
    Index(None, "priority", "sender", "queued_at"),
)

# One row for each span of time in which a snapshot lacks good orbits.
orbit_waits = Table(
    "orbit_waits",
    metadata,
    Column("fix_id", ForeignKey(fixes.c.id, ondelete="CASCADE"), primary_key=True),
    Column("first_s", BigInteger, primary_key=True),
    Column("last_s", BigInteger, primary_key=True),
    Column("day", Date, nullable=False),
    Column("fresh_satellites", Integer),  # at the last attempt; null if that had no orbits at all
    Index(None, "first_s", "last_s"),
)

# What the feed last said of a day that is wanted.
orbit_expectations = Table(
    "orbit_expectations",
    metadata,
    Column("day", Date, primary_key=True),
    Column("expected_at", UtcTime),
    Column("note", Text, nullable=False),
)

# `fixes.batch_id` is the latest batch to have brought a snapshot. These are the earlier ones.
former_batches = Table(
    "former_batches",
    metadata,
    Column("batch_id", String(36), primary_key=True),
    Column("fix_id", ForeignKey(fixes.c.id, ondelete="CASCADE"), primary_key=True),
    Index(None, "fix_id"),
)
