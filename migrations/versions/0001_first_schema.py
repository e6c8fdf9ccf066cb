"""Fixes, their snapshots and jobs, devices, orbits, code tables and keys."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    _create_fixes()
    _create_orbits()
    op.create_table(
        "code_tables",
        sa.Column("name", sa.String(32)),
        sa.Column("content", sa.LargeBinary, nullable=False),
        sa.Column("loaded_at", sa.DateTime, nullable=False),
        sa.PrimaryKeyConstraint("name", name="pk_code_tables"),
    )
    op.create_table(
        "revisions",
        sa.Column("subject", sa.String(32)),
        sa.Column("revision", sa.BigInteger, nullable=False),
        sa.PrimaryKeyConstraint("subject", name="pk_revisions"),
    )
    op.create_table(
        "keys",
        sa.Column("id", sa.String(36)),
        sa.Column("digest", sa.String(64), nullable=False),
        sa.Column("role", sa.String(16), nullable=False),
        sa.Column("created_at", sa.DateTime, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_keys"),
        sa.UniqueConstraint("digest", name="uq_keys_digest"),
    )


def _create_fixes() -> None:
    op.create_table(
        "devices",
        sa.Column("id", sa.String(128)),
        sa.Column("created_at", sa.DateTime, nullable=False),
        sa.Column("learned", sa.JSON),
        sa.PrimaryKeyConstraint("id", name="pk_devices"),
    )
    op.create_table(
        "fixes",
        sa.Column("id", sa.String(36)),
        sa.Column("status", sa.String(32), nullable=False),
        sa.Column("device_id", sa.String(128)),
        sa.Column("captured_at", sa.DateTime, nullable=False),
        sa.Column("received_at", sa.DateTime, nullable=False),
        sa.Column("temperature_c", sa.Double),
        sa.Column("battery_v", sa.Double),
        sa.Column("simulated", sa.Boolean, nullable=False),
        sa.Column("time", sa.DateTime),
        sa.Column("latitude_deg", sa.Double),
        sa.Column("longitude_deg", sa.Double),
        sa.Column("height_m", sa.Double),
        sa.Column("accuracy_m", sa.Double),
        sa.Column("reason_code", sa.String(64)),
        sa.Column("reason_message", sa.Text),
        sa.Column("details", sa.JSON),
        sa.PrimaryKeyConstraint("id", name="pk_fixes"),
        sa.ForeignKeyConstraint(["device_id"], ["devices.id"], "fk_fixes_device_id", ondelete="CASCADE"),
    )
    op.create_index("ix_fixes_captured_at_id", "fixes", ["captured_at", "id"])
    op.create_index("ix_fixes_device_id_captured_at_id", "fixes", ["device_id", "captured_at", "id"])
    op.create_table(
        "snapshots",
        sa.Column("fix_id", sa.String(36)),
        sa.Column("parameters", sa.JSON, nullable=False),
        sa.Column("samples", sa.LargeBinary),
        sa.PrimaryKeyConstraint("fix_id", name="pk_snapshots"),
        sa.ForeignKeyConstraint(["fix_id"], ["fixes.id"], "fk_snapshots_fix_id", ondelete="CASCADE"),
    )
    op.create_table(
        "jobs",
        sa.Column("fix_id", sa.String(36)),
        sa.Column("priority", sa.Integer, nullable=False),
        sa.Column("queued_at", sa.DateTime, nullable=False),
        sa.Column("attempts", sa.Integer, nullable=False),
        sa.Column("claim", sa.String(32)),
        sa.Column("claimed_until", sa.DateTime),
        sa.PrimaryKeyConstraint("fix_id", name="pk_jobs"),
        sa.ForeignKeyConstraint(["fix_id"], ["fixes.id"], "fk_jobs_fix_id", ondelete="CASCADE"),
    )
    op.create_index("ix_jobs_priority_queued_at", "jobs", ["priority", "queued_at"])


def _create_orbits() -> None:
    op.create_table(
        "navigation_files",
        sa.Column("id", sa.Integer),
        sa.Column("origin", sa.Text, nullable=False),
        sa.Column("loaded_at", sa.DateTime, nullable=False),
        sa.Column("fields", sa.JSON, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_navigation_files"),
    )
    op.create_table(
        "ephemerides",
        sa.Column("toe_s", sa.BigInteger),
        sa.Column("satellite", sa.String(3)),
        sa.Column("message", sa.String(8)),
        sa.Column("digest", sa.BigInteger),
        sa.Column("file_id", sa.Integer, nullable=False),
        sa.Column("record", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("toe_s", "satellite", "message", "digest", name="pk_ephemerides"),
        sa.ForeignKeyConstraint(["file_id"], ["navigation_files.id"], "fk_ephemerides_file_id"),
    )
    op.create_index("ix_ephemerides_file_id", "ephemerides", ["file_id"])
    op.create_table(
        "ionospheres",
        sa.Column("gps_day", sa.Integer, autoincrement=False),
        sa.Column("alpha", sa.JSON, nullable=False),
        sa.Column("beta", sa.JSON, nullable=False),
        sa.PrimaryKeyConstraint("gps_day", name="pk_ionospheres"),
    )
