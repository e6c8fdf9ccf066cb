"""Frees the pages that SQLite kept for snapshots with dropped samples, by writing those rows anew."""

from alembic import op

revision = "0025"
down_revision = "0024"


def upgrade() -> None:
    if op.get_bind().dialect.name != "sqlite":
        return
    op.execute("CREATE TABLE emptied AS SELECT fix_id, parameters FROM snapshots WHERE samples IS NULL")
    op.execute("DELETE FROM snapshots WHERE samples IS NULL")
    op.execute("INSERT INTO snapshots (fix_id, parameters) SELECT fix_id, parameters FROM emptied")
    op.execute("DROP TABLE emptied")
