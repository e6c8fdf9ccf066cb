"""Keys: each shown once, and kept only as a digest."""

import hashlib
import secrets
import uuid
from datetime import UTC, datetime

from sqlalchemy import Connection, bindparam, exists, func, insert, or_, select, update

from app.core.errors import Forbidden
from app.devices import service as devices
from app.devices.models import devices as device_table
from app.keys.caller import Caller, Role
from app.keys.models import keys
from app.keys.schemas import KeyCreated, KeyPage, KeyQuery, KeyRead, KeyRequest
from app.store.database import insert_new
from app.web.paging import page_by_id

# A fixed id, so that processes starting together agree on one key.
FIRST_ADMIN_ID = "00000000-0000-0000-0000-000000000001"
PREFIX_LENGTH = 10  # mfx_ and 36 of the key's 256 random bits

_CALLER = select(*keys.c["id", "role", "device_id", "group", "append_only", "expires_at"]).where(
    keys.c.digest == bindparam("digest"), keys.c.revoked_at.is_(None)
)
_EXISTS = select(keys.c.id).where(keys.c.id == bindparam("key_id"))


def new_key() -> str:
    return f"mfx_{secrets.token_urlsafe(32)}"


def digest(key: bytes) -> str:
    """A fast hash is enough, since a generated key is too long to guess."""
    return hashlib.sha256(key).hexdigest()


def create_first_admin(db: Connection) -> str | None:
    """Return the new key, or None if the store already has one."""
    key = new_key()
    row = {
        "id": FIRST_ADMIN_ID,
        "digest": digest(key.encode()),
        "prefix": key[:PREFIX_LENGTH],
        "role": "admin",
    }
    created = db.execute(insert_new(db, keys), row | {"created_at": datetime.now(UTC)}).rowcount
    return key if created else None


def first_admin_digest(db: Connection) -> str:
    return str(db.execute(select(keys.c.digest).where(keys.c.id == FIRST_ADMIN_ID)).scalar_one())


def create_key(db: Connection, request: KeyRequest) -> KeyCreated:
    now = datetime.now(UTC)
    key = new_key()
    if request.device_id is not None:
        devices.register(db, request.device_id, now=now)
    row = request.model_dump() | {
        "id": str(uuid.uuid4()),
        "role": request.role.value,
        "append_only": request.append_only or request.role is Role.INGEST,
        "prefix": key[:PREFIX_LENGTH],
        "created_at": now,
        "revoked_at": None,
        "last_used_at": None,
    }
    db.execute(insert(keys), row | {"digest": digest(key.encode())})
    return KeyCreated(**row, key=key, warnings=_warnings(db, request))


def _warnings(db: Connection, request: KeyRequest) -> list[str]:
    if request.group is None or db.scalar(select(exists().where(device_table.c.group == request.group))):
        return []
    return [f"The group {request.group!r} has no devices yet. Check its spelling, including its capitals."]


def find_caller(db: Connection, key_digest: str) -> Caller | None:
    """A key that has expired is found too, so that its refusal can say so."""
    row = db.execute(_CALLER, {"digest": key_digest}).first()
    if row is None:
        return None
    return Caller(row.id, Role(row.role), row.device_id, row.group, row.append_only, row.expires_at)


def admit_device(db: Connection, caller: Caller, device_id: str | None) -> None:
    """Raise `Forbidden` unless the caller may store a snapshot of this device, in this transaction.

    A device that a group's key is the first to name joins that group.
    """
    if caller.device_id and caller.key_id and not db.execute(_EXISTS, {"key_id": caller.key_id}).all():
        raise Forbidden("This key's device was deleted. Ask for a new key.")  # or it would come back
    if caller.group is None:
        return
    if device_id is None:
        raise Forbidden("This key posts only for the devices of its group. Give a device_id.")
    devices.register(db, device_id, now=datetime.now(UTC), group=caller.group)
    if devices.group_of(db, device_id) != caller.group:
        raise Forbidden(
            f"The device {device_id!r} is not in this key's group, {caller.group!r}. "
            "Have an admin put it there, or use another key."
        )


def is_in_force(db: Connection, caller: Caller) -> bool:
    """For work that outlasts the check at the start of its request."""
    if caller.has_expired(datetime.now(UTC)):
        return False
    unrevoked = _EXISTS.where(keys.c.revoked_at.is_(None))
    return caller.key_id is None or db.scalar(unrevoked, {"key_id": caller.key_id}) is not None


def is_append_only(db: Connection, key_id: str | None) -> bool:
    return bool(db.scalar(select(keys.c.append_only).where(keys.c.id == key_id)))


def list_keys(db: Connection, query: KeyQuery) -> KeyPage:
    conditions = [keys.c.device_id == query.device_id] if query.device_id else []
    if query.role:
        conditions.append(keys.c.role == query.role.value)
    if query.search:
        labels = keys.c["name", "device_id", "group", "prefix"]
        conditions.append(or_(*(label.icontains(query.search, autoescape=True) for label in labels)))
    rows, cursor = page_by_id(db, keys, query, *conditions)
    return KeyPage(items=[KeyRead.model_validate(row._asdict()) for row in rows], next_cursor=cursor)


def revoke_key(db: Connection, key_id: str) -> bool:
    """Return whether there is such a key. Its row stays, or a restart would make a new first admin key."""
    if not key_id.isprintable():
        return False
    is_this = keys.c.id == key_id.lower()
    db.execute(update(keys).where(is_this, keys.c.revoked_at.is_(None)).values(revoked_at=datetime.now(UTC)))
    return bool(db.scalar(select(func.count()).where(is_this)))
