"""The admin key: made once, shown once, and kept only as a digest."""

import hashlib
import secrets
from datetime import UTC, datetime

from sqlalchemy import Connection, select

from app.database import insert_new
from app.keys.models import keys

# A fixed id, so that processes starting together agree on one key.
FIRST_ADMIN_ID = "00000000-0000-0000-0000-000000000001"


def new_key() -> str:
    return f"mfx_{secrets.token_urlsafe(32)}"


def digest(key: bytes) -> str:
    """A fast hash is enough, since a generated key is too long to guess."""
    return hashlib.sha256(key).hexdigest()


def create_first_admin(db: Connection) -> str | None:
    """Return the new key, or None if the store already has one."""
    key = new_key()
    row = {"id": FIRST_ADMIN_ID, "digest": digest(key.encode()), "role": "admin"}
    created = db.execute(insert_new(db, keys), row | {"created_at": datetime.now(UTC)}).rowcount
    return key if created else None


def first_admin_digest(db: Connection) -> str:
    return str(db.execute(select(keys.c.digest).where(keys.c.id == FIRST_ADMIN_ID)).scalar_one())
