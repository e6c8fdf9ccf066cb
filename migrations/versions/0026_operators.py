"""What the dashboard sets and shows: limits of alerts, a log of deliveries, and an upload's file name."""

import sqlalchemy as sa
from alembic import op

revision = "0026"
down_revision = "0025"


def upgrade() -> None:
    op.add_column("batches", sa.Column("file_name", sa.String(1000)))
    op.add_column("deliveries", sa.Column("error", sa.Text))
    op.create_table(
        "alert_limits",
        sa.Column("name", sa.String(32), nullable=False),
        sa.Column("value", sa.Double, nullable=False),
        sa.PrimaryKeyConstraint("name", name="pk_alert_limits"),
    )
    op.create_table(
        "past_deliveries",
        sa.Column("id", sa.String(36), nullable=False),
        sa.Column("webhook_id", sa.String(36), nullable=False),
        sa.Column("device_id", sa.String(128)),
        sa.Column("topic", sa.String(32), nullable=False),
        sa.Column("status", sa.String(16), nullable=False),
        sa.Column("body", sa.LargeBinary),
        sa.Column("created_at", sa.DateTime, nullable=False),
        sa.Column("ended_at", sa.DateTime, nullable=False),
        sa.Column("attempts", sa.Integer, nullable=False),
        sa.Column("error", sa.Text),
        sa.PrimaryKeyConstraint("id", name="pk_past_deliveries"),
        sa.ForeignKeyConstraint(
            ["webhook_id"], ["webhooks.id"], name="fk_past_deliveries_webhook_id", ondelete="CASCADE"
        ),
        sa.ForeignKeyConstraint(
            ["device_id"], ["devices.id"], name="fk_past_deliveries_device_id", ondelete="CASCADE"
        ),
    )
    op.create_index(
        "ix_past_deliveries_webhook_id_status_ended_at",
        "past_deliveries",
        ["webhook_id", "status", "ended_at"],
    )
    op.create_index("ix_past_deliveries_ended_at", "past_deliveries", ["ended_at"])
