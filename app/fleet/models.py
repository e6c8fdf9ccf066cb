from sqlalchemy import Column, Double, ForeignKey, Index, String, Table

from app.devices.models import devices
from app.store.tables import UtcTime, metadata

alerts = Table(
    "alerts",
    metadata,
    Column("id", String(36), primary_key=True),
    Column("kind", String(16), nullable=False),
    Column("device_id", ForeignKey(devices.c.id, ondelete="CASCADE"), nullable=False),
    Column("began_at", UtcTime, nullable=False),
    Column("ended_at", UtcTime),
    Column("last_contact_at", UtcTime),
    Column("battery_v", Double),
    Index(None, "began_at", "id"),
    Index(None, "device_id", "ended_at"),
)

# Each overrides the setting of the same name.
alert_limits = Table(
    "alert_limits",
    metadata,
    Column("name", String(32), primary_key=True),
    Column("value", Double, nullable=False),
)
