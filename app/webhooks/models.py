from sqlalchemy import JSON, BigInteger, Column, ForeignKey, Index, Integer, LargeBinary, String, Table, Text

from app.devices.models import devices
from app.store.tables import UtcTime, metadata

webhooks = Table(
    "webhooks",
    metadata,
    Column("id", String(36), primary_key=True),
    Column("url", Text, nullable=False),
    Column("secret", String(64), nullable=False),  # signing needs the secret itself, not a digest
    Column("topics", Text, nullable=False),  # with spaces between
    Column("name", String(128)),
    Column("created_at", UtcTime, nullable=False),
    Column("last_success_at", UtcTime),
    Column("last_error_at", UtcTime),
    Column("last_error", Text),
    Column("failures", Integer, nullable=False),  # in a row
    Column("resumes_at", UtcTime, nullable=False),  # a failing receiver is left alone until then
    Column("dropped", BigInteger, nullable=False),
    Column("format", String(16), nullable=False, server_default="millifix"),
    Column("headers", JSON, nullable=False, server_default="{}"),  # secrets, as the URL may be
    Column("device_id", String(128)),  # no foreign key: it may name a device that is yet to come
    Column("group", String(128)),
    Column("subject_subtype", String(128)),
)

# A row moves to `past_deliveries` once it is delivered or given up.
deliveries = Table(
    "deliveries",
    metadata,
    Column("id", String(36), primary_key=True),
    Column("webhook_id", ForeignKey(webhooks.c.id, ondelete="CASCADE"), nullable=False),
    Column("device_id", ForeignKey(devices.c.id, ondelete="CASCADE")),
    Column("body", LargeBinary, nullable=False),
    Column("created_at", UtcTime, nullable=False),
    Column("due_at", UtcTime, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("error", Text),  # of the latest attempt
    Index(None, "webhook_id", "due_at"),
    Index(None, "device_id"),
    Index(None, "created_at"),
)

past_deliveries = Table(
    "past_deliveries",
    metadata,
    Column("id", String(36), primary_key=True),
    Column("webhook_id", ForeignKey(webhooks.c.id, ondelete="CASCADE"), nullable=False),
    Column("device_id", ForeignKey(devices.c.id, ondelete="CASCADE")),
    Column("topic", String(32), nullable=False),
    Column("status", String(16), nullable=False),
    Column("body", LargeBinary),  # only of a dropped message, which can be retried
    Column("created_at", UtcTime, nullable=False),
    Column("ended_at", UtcTime, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("error", Text),
    Index(None, "webhook_id", "status", "ended_at"),
    Index(None, "ended_at"),
)
