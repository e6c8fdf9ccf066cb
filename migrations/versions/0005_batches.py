"""Batches, and what their snapshots lend each other."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.add_column("fixes", sa.Column("batch_id", sa.String(36)))
    op.add_column("fixes", sa.Column("learned", sa.Text))
    op.add_column("fixes", sa.Column("lender_gap_s", sa.Double))
    batched = sa.text("batch_id IS NOT NULL")
    for columns in (["batch_id", "captured_at", "id"], ["batch_id", "status", "device_id", "captured_at"]):
        name = "_".join(["ix_fixes", *columns])
        op.create_index(name, "fixes", columns, sqlite_where=batched, postgresql_where=batched)
    _create_batches()
    op.create_table(
        "batch_parts",
        sa.Column("batch_id", sa.String(36)),
        sa.Column("position", sa.Integer),
        sa.Column("snapshots", sa.Integer, nullable=False),
        sa.Column("packed", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("batch_id", "position", name="pk_batch_parts"),
        sa.ForeignKeyConstraint(["batch_id"], ["batches.id"], "fk_batch_parts_batch_id", ondelete="CASCADE"),
    )
    op.create_table(
        "former_batches",
        sa.Column("batch_id", sa.String(36)),
        sa.Column("fix_id", sa.String(36)),
        sa.PrimaryKeyConstraint("batch_id", "fix_id", name="pk_former_batches"),
        sa.ForeignKeyConstraint(["fix_id"], ["fixes.id"], "fk_former_batches_fix_id", ondelete="CASCADE"),
    )
    op.create_index("ix_former_batches_fix_id", "former_batches", ["fix_id"])


def _create_batches() -> None:
    op.create_table(
        "batches",
        sa.Column("id", sa.String(36)),
        sa.Column("state", sa.String(16), nullable=False),
        sa.Column("device_id", sa.String(128)),
        sa.Column("key_id", sa.String(36)),
        sa.Column("received_at", sa.DateTime, nullable=False),
        sa.Column("total", sa.Integer, nullable=False),
        sa.Column("skipped", sa.Integer, nullable=False),
        sa.Column("rejected", sa.Integer, nullable=False),
        sa.Column("errors", sa.JSON, nullable=False),
        sa.Column("changes", sa.BigInteger, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_batches"),
        sa.ForeignKeyConstraint(["device_id"], ["devices.id"], "fk_batches_device_id", ondelete="CASCADE"),
    )
    op.create_index("ix_batches_changes", "batches", ["changes"])
    op.create_index("ix_batches_device_id_id", "batches", ["device_id", "id"])
