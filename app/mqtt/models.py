from sqlalchemy import Boolean, Column, Double, LargeBinary, String, Table, Text

from app.store.tables import UtcTime, metadata

# What the broker retains for Home Assistant. It has no foreign key, since a deleted device must be withdrawn.
announcements = Table(
    "announcements",
    metadata,
    Column("device_id", String(128), primary_key=True),
    Column("name", String(128)),
    Column("fix_id", String(36), nullable=False),
)

# Messages that have been acknowledged to a broker, and not yet read.
inbox = Table(
    "mqtt_inbox",
    metadata,
    Column("id", String(32), primary_key=True),  # in order of arrival
    Column("session", String(64), nullable=False),
    Column("topic", Text, nullable=False),
    Column("is_retained", Boolean, nullable=False),
    Column("received_at", UtcTime, nullable=False),
    Column("waited_s", Double, nullable=False),
    Column("payload", LargeBinary, nullable=False),
)
