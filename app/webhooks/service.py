"""Making, listing and deleting webhooks."""

import uuid
from datetime import UTC, datetime
from typing import Any

import httpx
from sqlalchemy import Connection, Row, delete, func, insert, select

from app.core.settings import Settings
from app.web.paging import PageFields, page_by_id
from app.webhooks import addresses
from app.webhooks.formats import OWN_FORMAT
from app.webhooks.models import deliveries, webhooks
from app.webhooks.schemas import WebhookCreated, WebhookPage, WebhookRead, WebhookRequest
from app.webhooks.sender import new_secret
from millifix import InputError

MOST_WEBHOOKS = 32  # a judgement: each may take a thread, and a copy of every message


def create_webhook(db: Connection, request: WebhookRequest, settings: Settings) -> WebhookCreated:
    # An early warning only, with no DNS look-up. The address is enforced at each delivery.
    host = httpx.URL(request.url).host
    address = addresses.literal("127.0.0.1" if host == "localhost" else host)
    if address and (refusal := addresses.refusal(address, settings)):
        raise InputError(refusal, field="url")
    if db.execute(select(func.count()).select_from(webhooks)).scalar_one() >= MOST_WEBHOOKS:
        raise InputError(f"There are {MOST_WEBHOOKS} webhooks, which is the limit. Delete one first.")
    now = datetime.now(UTC)
    new = insert(webhooks).values(
        id=str(uuid.uuid4()),
        url=request.url,
        secret=new_secret(),
        topics=" ".join(dict.fromkeys(request.topics)) if request.format == OWN_FORMAT else "fix",
        format=request.format,
        headers=request.headers,
        device_id=request.device_id,
        group=request.group,
        subject_subtype=request.subject_subtype,
        name=request.name,
        created_at=now,
        failures=0,
        resumes_at=now,
        dropped=0,
    )
    return WebhookCreated.model_validate(_fields(db, db.execute(new.returning(webhooks)).one()))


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
    url = httpx.URL(row.url)
    return row._asdict() | {
        "url": row.url if row.format == OWN_FORMAT else f"{url.scheme}://{url.netloc.decode()}",
        "topics": row.topics.split(),
        "header_names": list(row.headers),
        "pending": pending,
    }
