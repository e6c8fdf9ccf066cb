"""A key's first characters, its expiry and its last use."""

import sqlalchemy as sa
from alembic import op

revision = "0023"
down_revision = "0022"


def upgrade() -> None:
    op.add_column("keys", sa.Column("prefix", sa.String(16)))
    op.add_column("keys", sa.Column("expires_at", sa.DateTime))
    op.add_column("keys", sa.Column("last_used_at", sa.DateTime))
