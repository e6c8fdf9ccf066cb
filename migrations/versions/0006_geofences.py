"""Geofences and their events, and the indexes of the history's filters."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"

_INDEXES = {
    "events": (
        ["captured_at", "id"],
        ["device_id", "geofence_id", "captured_at"],
        ["geofence_id"],
        ["fix_id"],
    ),
    "fixes": (
        ["status", "captured_at", "id"],
        ["latitude_deg", "longitude_deg"],
        ["longitude_deg", "latitude_deg"],
    ),
}


def _owned_by(table: str, column: str, owner: str) -> sa.ForeignKeyConstraint:
    return sa.ForeignKeyConstraint([column], [f"{owner}.id"], f"fk_{table}_{column}", ondelete="CASCADE")


def upgrade() -> None:
    op.create_table(
        "geofences",
        sa.Column("id", sa.String(36)),
        sa.Column("name", sa.String(128), nullable=False),
        sa.Column("geometry", sa.JSON, nullable=False),
        sa.Column("radius_m", sa.Double),
        sa.Column("device_id", sa.String(128)),
        sa.Column("created_at", sa.DateTime, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_geofences"),
        _owned_by("geofences", "device_id", "devices"),
    )
    op.create_table(
        "events",
        sa.Column("id", sa.String(36)),
        sa.Column("kind", sa.String(8), nullable=False),
        sa.Column("geofence_id", sa.String(36), nullable=False),
        sa.Column("device_id", sa.String(128), nullable=False),
        sa.Column("fix_id", sa.String(36), nullable=False),
        sa.Column("captured_at", sa.DateTime, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_events"),
        _owned_by("events", "geofence_id", "geofences"),
        _owned_by("events", "device_id", "devices"),
        _owned_by("events", "fix_id", "fixes"),
    )
    for table, indexes in _INDEXES.items():
        for columns in indexes:
            op.create_index("_".join(["ix", table, *columns]), table, columns)
