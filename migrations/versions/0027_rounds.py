"""Each snapshot's place in its batch and its planned search, and a batch's clock corrections."""

import sqlalchemy as sa
from alembic import op

revision = "0027"
down_revision = "0026"


def upgrade() -> None:
    op.add_column("fixes", sa.Column("position", sa.Integer))
    op.add_column("fixes", sa.Column("plan", sa.Text))
    op.add_column("batches", sa.Column("clock_corrections", sa.JSON, nullable=False, server_default="[]"))
