from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    String,
    Table,
    Text,
)

from app.devices.models import devices
from app.store.tables import UtcTime, metadata

# One row for each payload that comes in frames. It outlives them, so that a late or repeated one is known.
reassemblies = Table(
    "reassemblies",
    metadata,
    Column("id", String(36), primary_key=True),
    Column("device_id", ForeignKey(devices.c.id, ondelete="CASCADE"), nullable=False),
    Column("unix_time_s", BigInteger, nullable=False),
    Column("sequence", Integer, nullable=False),
    Column("content", LargeBinary, nullable=False),  # with `bitmap`, a `frames.Pieces`
    Column("bitmap", LargeBinary, nullable=False),
    Column("prior", JSON, nullable=False),
    Column("key_id", String(36)),
    Column("heard_at", UtcTime, nullable=False),  # by the network, of its earliest frame
    Column("changed_at", UtcTime, nullable=False),
    Column("due_at", UtcTime),  # when to solve it with gaps; null once all that is held has been used
    Column("fix_id", String(36)),
    Column("last_heard_at", UtcTime),  # of its latest frame; null if an earlier release stored it
    Column("waited_s", Double, nullable=False, server_default="0"),  # as `Uplink` has it
    Index(None, "device_id", "unix_time_s", "sequence"),
    Index(None, "due_at"),
    Index(None, "changed_at"),
)

# Payloads that await their device's format. The device need not exist, so there is no foreign key.
held_uplinks = Table(
    "held_uplinks",
    metadata,
    Column("id", String(64), primary_key=True),
    Column("source", String(16), nullable=False),
    Column("device_id", String(128), nullable=False),
    Column("other_spelling", String(128)),
    Column("heard_at", UtcTime, nullable=False),
    Column("waited_s", Double, nullable=False),
    Column("prior", JSON, nullable=False),
    Column("key_id", String(36)),
    Column("key_group", String(128)),
    Column("held_at", UtcTime, nullable=False),
    Column("is_due", Boolean, nullable=False),  # false once the present format has failed to read it
    Column("size_bytes", Integer, nullable=False),
    Column("payload", LargeBinary, nullable=False),
    Index(None, "device_id", "size_bytes"),
    Index(None, "other_spelling"),
    Index(None, "held_at"),
)

# One row for each source, device and reason.
refused_uplinks = Table(
    "refused_uplinks",
    metadata,
    Column("id", String(36), primary_key=True),
    Column("source", String(16), nullable=False),
    Column("device_id", String(128)),
    Column("reason", String(16), nullable=False),
    Column("detail", Text, nullable=False),
    Column("count", BigInteger, nullable=False),
    Column("first_at", UtcTime, nullable=False),
    Column("last_at", UtcTime, nullable=False),
    Index(None, "last_at", "id"),
    Index(None, "device_id"),
)
