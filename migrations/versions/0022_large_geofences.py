"""The size and digest of a geofence's shape, and the subject subtype that a webhook gives EarthRanger."""

import sqlalchemy as sa
from alembic import op

revision = "0022"
down_revision = "0021"


def upgrade() -> None:
    op.add_column("geofences", sa.Column("vertices", sa.Integer))
    op.add_column("geofences", sa.Column("shape_digest", sa.String(64)))
    op.add_column("webhooks", sa.Column("subject_subtype", sa.String(128)))
