"""Uplinks that await a format, counts of refused ones, and the inbox of messages from MQTT brokers."""

import sqlalchemy as sa
from alembic import op

revision = "0024"
down_revision = "0023"


def upgrade() -> None:
    op.add_column("reassemblies", sa.Column("last_heard_at", sa.DateTime))
    op.add_column("reassemblies", sa.Column("waited_s", sa.Double, nullable=False, server_default="0"))
    op.create_table(
        "held_uplinks",
        sa.Column("id", sa.String(64), primary_key=True),
        sa.Column("source", sa.String(16), nullable=False),
        sa.Column("device_id", sa.String(128), nullable=False),
        sa.Column("other_spelling", sa.String(128)),
        sa.Column("heard_at", sa.DateTime, nullable=False),
        sa.Column("waited_s", sa.Double, nullable=False),
        sa.Column("prior", sa.JSON, nullable=False),
        sa.Column("key_id", sa.String(36)),
        sa.Column("key_group", sa.String(128)),
        sa.Column("held_at", sa.DateTime, nullable=False),
        sa.Column("is_due", sa.Boolean, nullable=False),
        sa.Column("size_bytes", sa.Integer, nullable=False),
        sa.Column("payload", sa.LargeBinary, nullable=False),
    )
    op.create_index("ix_held_uplinks_device_id_size_bytes", "held_uplinks", ["device_id", "size_bytes"])
    op.create_index("ix_held_uplinks_other_spelling", "held_uplinks", ["other_spelling"])
    op.create_index("ix_held_uplinks_held_at", "held_uplinks", ["held_at"])
    op.create_table(
        "refused_uplinks",
        sa.Column("id", sa.String(36), primary_key=True),
        sa.Column("source", sa.String(16), nullable=False),
        sa.Column("device_id", sa.String(128)),
        sa.Column("reason", sa.String(16), nullable=False),
        sa.Column("detail", sa.Text, nullable=False),
        sa.Column("count", sa.BigInteger, nullable=False),
        sa.Column("first_at", sa.DateTime, nullable=False),
        sa.Column("last_at", sa.DateTime, nullable=False),
    )
    op.create_index("ix_refused_uplinks_last_at_id", "refused_uplinks", ["last_at", "id"])
    op.create_index("ix_refused_uplinks_device_id", "refused_uplinks", ["device_id"])
    op.create_table(
        "mqtt_inbox",
        sa.Column("id", sa.String(32), primary_key=True),
        sa.Column("session", sa.String(64), nullable=False),
        sa.Column("topic", sa.Text, nullable=False),
        sa.Column("is_retained", sa.Boolean, nullable=False),
        sa.Column("received_at", sa.DateTime, nullable=False),
        sa.Column("waited_s", sa.Double, nullable=False),
        sa.Column("payload", sa.LargeBinary, nullable=False),
    )
