"""Keys with names, devices and revocation; devices with names and sample formats."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("devices", sa.Column("name", sa.String(128)))
    op.add_column("devices", sa.Column("format", sa.JSON))
    with op.batch_alter_table("keys") as keys:  # SQLite adds a constraint only by copying the table
        keys.add_column(sa.Column("name", sa.String(128)))
        keys.add_column(sa.Column("device_id", sa.String(128)))
        keys.add_column(sa.Column("revoked_at", sa.DateTime))
        keys.create_foreign_key("fk_keys_device_id", "devices", ["device_id"], ["id"], ondelete="CASCADE")
    op.create_index("ix_keys_device_id", "keys", ["device_id"])
