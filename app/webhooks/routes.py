import asyncio
from datetime import UTC, datetime
from typing import Any

from fastapi import APIRouter, HTTPException, Request, Response
from sqlalchemy import Connection, Row

from app.keys.access import Admin
from app.web.dependencies import Running
from app.web.openapi import json_body, query_parameters
from app.web.paging import PageFields
from app.web.reading import query_fields, read_fields
from app.webhooks import history, service
from app.webhooks.schemas import (
    DeliveryLog,
    DeliveryQueued,
    WebhookCreated,
    WebhookPage,
    WebhookRead,
    WebhookRequest,
)
from millifix.validation import parse

router = APIRouter(prefix="/webhooks", tags=["webhooks"])

_NOT_FOUND = "There is no webhook with that id. GET /v1/webhooks lists them."


@router.post("", status_code=201, openapi_extra=json_body(WebhookRequest))
async def create_webhook(
    request: Request, response: Response, runtime: Running, _caller: Admin
) -> WebhookCreated:
    """Create a webhook.

    The service posts a signed message to your URL for each new result, geofence event, finished batch or
    alert that `topics` asks for. Save the `secret`, which verifies the signatures: it is shown only in this
    response.
    """
    wanted = parse(WebhookRequest, await read_fields(request))
    response.headers["Cache-Control"] = "no-store"

    def create() -> WebhookCreated:
        with runtime.database.write() as db:
            return service.create_webhook(db, wanted, runtime.settings)

    return await asyncio.to_thread(create)


@router.get("", openapi_extra={"parameters": query_parameters(PageFields)})
def list_webhooks(request: Request, runtime: Running, _caller: Admin) -> WebhookPage:
    """List webhooks.

    Shows each webhook's last success, its last error, and how many messages are waiting to be delivered.
    """
    page = parse(PageFields, query_fields(request))
    with runtime.database.read() as db:
        return service.list_webhooks(db, page)


@router.delete("/{webhook_id}", status_code=204)
def delete_webhook(webhook_id: str, runtime: Running, _caller: Admin) -> None:
    """Delete a webhook.

    Also discards the messages that have not yet been delivered to it.
    """
    with runtime.database.write() as db:
        existed = service.delete_webhook(db, webhook_id)
    if not existed:
        raise HTTPException(404, _NOT_FOUND)


@router.patch("/{webhook_id}", openapi_extra=json_body(WebhookRequest, all_optional=True))
async def change_webhook(webhook_id: str, request: Request, runtime: Running, _caller: Admin) -> WebhookRead:
    """Change a webhook.

    Changes only the fields that you give. Send null to clear a field. The secret stays the same, and `format`
    cannot be changed.
    """
    changes = await read_fields(request)

    def change() -> WebhookRead:
        with runtime.database.write() as db:
            return service.change_webhook(db, existing_webhook(db, webhook_id), changes, runtime.settings)

    return await asyncio.to_thread(change)


@router.get("/{webhook_id}/deliveries")
def list_deliveries(webhook_id: str, runtime: Running, _caller: Admin) -> DeliveryLog:
    """List a webhook's recent messages.

    Shows whether each message is pending, delivered or dropped, and why its latest attempt failed.
    """
    with runtime.database.read() as db:
        return history.read_log(db, existing_webhook(db, webhook_id).id)


@router.post("/{webhook_id}/deliveries/{delivery_id}/retry", status_code=202)
def retry_delivery(webhook_id: str, delivery_id: str, runtime: Running, _caller: Admin) -> DeliveryQueued:
    """Retry a message now.

    Queues a pending or dropped message for another attempt. The list of deliveries shows the outcome.
    """
    with runtime.database.write() as db:
        webhook = existing_webhook(db, webhook_id)
        if not (
            delivery_id.isprintable() and history.retry(db, webhook.id, delivery_id, now=datetime.now(UTC))
        ):
            raise HTTPException(404, "No pending or dropped message has that id. It may have been delivered.")
    return DeliveryQueued(id=delivery_id)


def existing_webhook(db: Connection, webhook_id: str) -> Row[Any]:
    webhook = service.find_webhook(db, webhook_id)
    if webhook is None:
        raise HTTPException(404, _NOT_FOUND)
    return webhook
