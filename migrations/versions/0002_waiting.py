"""Snapshots that wait for orbits or are solved again, coverage by day, and outage notices."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("fixes", sa.Column("key_id", sa.String(36)))
    op.add_column("fixes", sa.Column("solving_again", sa.Boolean, nullable=False, server_default=sa.false()))
    op.add_column("fixes", sa.Column("failed_attempt", sa.JSON))
    op.add_column("jobs", sa.Column("correction", sa.JSON))
    _create_waits()
    _create_coverage()
    op.create_table(
        "outage_notices",
        sa.Column("number", sa.String(16)),
        sa.Column("notice", sa.JSON, nullable=False),
        sa.Column("loaded_at", sa.DateTime, nullable=False),
        sa.PrimaryKeyConstraint("number", name="pk_outage_notices"),
    )


def _create_waits() -> None:
    op.create_table(
        "orbit_waits",
        sa.Column("fix_id", sa.String(36)),
        sa.Column("first_s", sa.BigInteger),
        sa.Column("last_s", sa.BigInteger),
        sa.Column("day", sa.Date, nullable=False),
        sa.Column("fresh_satellites", sa.Integer),
        sa.PrimaryKeyConstraint("fix_id", "first_s", "last_s", name="pk_orbit_waits"),
        sa.ForeignKeyConstraint(["fix_id"], ["fixes.id"], "fk_orbit_waits_fix_id", ondelete="CASCADE"),
    )
    op.create_index("ix_orbit_waits_first_s_last_s", "orbit_waits", ["first_s", "last_s"])
    op.create_table(
        "orbit_expectations",
        sa.Column("day", sa.Date),
        sa.Column("expected_at", sa.DateTime),
        sa.Column("note", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("day", name="pk_orbit_expectations"),
    )


def _create_coverage() -> None:
    op.create_table(
        "orbit_coverage",
        sa.Column("gps_day", sa.Integer),
        sa.Column("system", sa.String(1)),
        sa.Column("satellites", sa.Integer, nullable=False),
        sa.Column("records", sa.Integer, nullable=False),
        sa.Column("hours", sa.Integer, nullable=False),
        sa.PrimaryKeyConstraint("gps_day", "system", name="pk_orbit_coverage"),
    )
    op.execute(
        "INSERT INTO orbit_coverage SELECT toe_s / 86400, substr(satellite, 1, 1), "
        "count(DISTINCT satellite), count(*), 2 * count(DISTINCT toe_s / 7200) FROM ephemerides GROUP BY 1, 2"
    )
