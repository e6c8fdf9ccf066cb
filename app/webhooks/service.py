"""Making, changing, listing and deleting webhooks."""

import uuid
from datetime import UTC, datetime
from typing import Any

import httpx
from sqlalchemy import Connection, Row, delete, func, insert, select, update

from app.core.settings import Settings
from app.web.paging import PageFields, page_by_id
from app.webhooks import addresses
from app.webhooks.formats import OWN_FORMAT
from app.webhooks.models import deliveries, webhooks
from app.webhooks.schemas import WebhookCreated, WebhookPage, WebhookRead, WebhookRequest
from app.webhooks.sender import new_secret
from millifix import InputError
from millifix.validation import parse

MOST_WEBHOOKS = 32  # a judgement: each may take a thread, and a copy of every message


def create_webhook(db: Connection, request: WebhookRequest, settings: Settings) -> WebhookCreated:
    _check_address(request.url, settings)
    if db.execute(select(func.count()).select_from(webhooks)).scalar_one() >= MOST_WEBHOOKS:
        raise InputError(f"There are {MOST_WEBHOOKS} webhooks, which is the limit. Delete one first.")
    now = datetime.now(UTC)
    new = insert(webhooks).values(
        id=str(uuid.uuid4()), secret=new_secret(), created_at=now, dropped=0, **_columns(request, now)
    )
    return WebhookCreated.model_validate(_fields(db, db.execute(new.returning(webhooks)).one()))


def find_webhook(db: Connection, webhook_id: str) -> Row[Any] | None:
    if not webhook_id.isprintable():
        return None
    return db.execute(select(webhooks).where(webhooks.c.id == webhook_id.lower())).first()


def change_webhook(
    db: Connection, stored: Row[Any], changes: dict[str, Any], settings: Settings
) -> WebhookRead:
    """It keeps its secret, and its pending messages go to the new address."""
    kept = {name: getattr(stored, name) for name in WebhookRequest.model_fields}
    request = parse(WebhookRequest, kept | {"topics": stored.topics.split()} | changes)
    if request.format != stored.format:
        raise InputError(
            "A webhook's format cannot change. Create a new webhook with the other format.", field="format"
        )
    if request.url != stored.url:
        _check_address(request.url, settings)
    if stored.headers and "headers" not in changes and _origin(request.url) != _origin(stored.url):
        raise InputError(
            "The stored headers may hold a login for the old server. With the new url, give headers again, "
            "or send null to clear them.",
            field="headers",
        )
    change = update(webhooks).where(webhooks.c.id == stored.id).values(_columns(request, datetime.now(UTC)))
    return WebhookRead.model_validate(_fields(db, db.execute(change.returning(webhooks)).one()))


def _check_address(url: str, settings: Settings) -> None:
    """An early warning only, with no DNS look-up. The address is enforced at each delivery."""
    host = httpx.URL(url).host
    address = addresses.literal("127.0.0.1" if host == "localhost" else host)
    if address and (refusal := addresses.refusal(address, settings)):
        raise InputError(refusal, field="url")


def _columns(request: WebhookRequest, now: datetime) -> dict[str, Any]:
    topics = " ".join(dict.fromkeys(request.topics)) if request.format == OWN_FORMAT else "fix"
    return request.model_dump() | {"topics": topics, "failures": 0, "resumes_at": now}


def _origin(url: str) -> str:
    parts = httpx.URL(url)
    return f"{parts.scheme}://{parts.netloc.decode()}"


def list_webhooks(db: Connection, page: PageFields) -> WebhookPage:
    rows, cursor = page_by_id(db, webhooks, page)
    items = [WebhookRead.model_validate(_fields(db, row)) for row in rows]
    return WebhookPage(items=items, next_cursor=cursor)


def delete_webhook(db: Connection, webhook_id: str) -> bool:
    """Return whether it existed. Its pending messages go with it."""
    if not webhook_id.isprintable():
        return False
    return bool(db.execute(delete(webhooks).where(webhooks.c.id == webhook_id.lower())).rowcount)


def _fields(db: Connection, row: Row[Any]) -> dict[str, Any]:
    pending = db.scalar(select(func.count()).where(deliveries.c.webhook_id == row.id))
    return row._asdict() | {
        "url": row.url if row.format == OWN_FORMAT else _origin(row.url),
        "topics": row.topics.split(),
        "header_names": list(row.headers),
        "pending": pending,
    }
