from sqlalchemy import Boolean, Column, ForeignKey, Index, String, Table, false

from app.devices.models import devices
from app.store.tables import UtcTime, metadata

keys = Table(
    "keys",
    metadata,
    Column("id", String(36), primary_key=True),
    Column("digest", String(64), nullable=False, unique=True),
    Column("role", String(16), nullable=False),
    Column("created_at", UtcTime, nullable=False),
    Column("name", String(128)),
    Column("device_id", ForeignKey(devices.c.id, ondelete="CASCADE")),
    Column("revoked_at", UtcTime),
    Column("group", String(128)),
    Column("append_only", Boolean, nullable=False, server_default=false()),
    Column("prefix", String(16)),  # null if a release up to 0.2.0 made the key
    Column("expires_at", UtcTime),
    Column("last_used_at", UtcTime),
    Index(None, "device_id"),
)
