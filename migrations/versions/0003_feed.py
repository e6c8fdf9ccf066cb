"""Leases, and what the feed remembers of days, sources and notices."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "leases",
        sa.Column("name", sa.String(64)),
        sa.Column("holder", sa.String(36), nullable=False),
        sa.Column("expires_at", sa.DateTime, nullable=False),
        sa.PrimaryKeyConstraint("name", name="pk_leases"),
    )
    op.create_table(
        "feed_days",
        sa.Column("day", sa.Date),
        sa.Column("tried_at", sa.DateTime, nullable=False),
        sa.Column("misses", sa.Integer, nullable=False),
        sa.Column("outcome", sa.String(16), nullable=False),
        sa.Column("is_final", sa.Boolean, nullable=False),
        sa.Column("validators", sa.JSON, nullable=False),
        sa.Column("key_id", sa.String(36)),
        sa.PrimaryKeyConstraint("day", name="pk_feed_days"),
    )
    op.create_table(
        "feed_sources",
        sa.Column("name", sa.String(16)),
        sa.Column("last_success_at", sa.DateTime),
        sa.Column("last_error_at", sa.DateTime),
        sa.Column("last_error_kind", sa.String(32)),
        sa.Column("last_error", sa.Text),
        sa.Column("failures", sa.Integer, nullable=False),
        sa.Column("resting_until", sa.DateTime),
        sa.PrimaryKeyConstraint("name", name="pk_feed_sources"),
    )
    op.create_table(
        "feed_notice_years",
        sa.Column("year", sa.Integer, autoincrement=False),
        sa.Column("last_number", sa.Integer, nullable=False),
        sa.Column("is_complete", sa.Boolean, nullable=False),
        sa.PrimaryKeyConstraint("year", name="pk_feed_notice_years"),
    )
