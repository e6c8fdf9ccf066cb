"""Cells, precise orbits and predicted ones."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.create_table(
        "cells",
        sa.Column("id", sa.String(64)),
        *(
            sa.Column(name, sa.Double, nullable=False)
            for name in ("latitude_deg", "longitude_deg", "range_m")
        ),
        sa.PrimaryKeyConstraint("id", name="pk_cells"),
    )
    op.create_table(
        "predictions",
        sa.Column("toe_s", sa.BigInteger),
        sa.Column("satellite", sa.String(3)),
        sa.Column("known_to_s", sa.BigInteger, nullable=False),
        sa.Column("record", sa.JSON, nullable=False),
        sa.PrimaryKeyConstraint("toe_s", "satellite", name="pk_predictions"),
    )
    op.create_table(
        "precise_orbits",
        sa.Column("last_s", sa.BigInteger),
        sa.Column("first_s", sa.BigInteger),
        sa.Column("content", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("last_s", "first_s", name="pk_precise_orbits"),
    )
