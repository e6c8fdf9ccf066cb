"""The requests that the service sends to webhooks, as OpenAPI's `webhooks`."""

from typing import Any, NamedTuple

from pydantic import BaseModel, Field

from app.batches.schemas import BatchRead
from app.fixes.schemas import FixRead
from app.fleet.schemas import AlertRead
from app.geofences.schemas import EventRead
from app.web.openapi import REFERENCE


class WebhookTest(BaseModel):
    webhook_id: str = Field(description="The webhook that is being tested.")


class MessageKind(NamedTuple):
    data: type[BaseModel]
    summary: str
    description: str


KINDS = {
    "fix": MessageKind(
        FixRead,
        "A snapshot has a result",
        "Sent when a snapshot becomes `fixed` or `no_fix`, and again if it is solved again.",
    ),
    "event": MessageKind(
        EventRead,
        "A device entered or left a geofence",
        "`captured_at` is when that happened, which may be long ago if the snapshot was uploaded late.",
    ),
    "event_withdrawn": MessageKind(
        EventRead,
        "A geofence event was withdrawn",
        "A late upload, a corrected fix or a deleted fix changed the device's track. Discard this event.",
    ),
    "batch": MessageKind(
        BatchRead,
        "A batch finished",
        "Sent when a batch is done or cancelled, and again whenever later work on it finishes.",
    ),
    "alert": MessageKind(
        AlertRead,
        "An alert began",
        "A device is silent, failing or low on battery. Sent only if it is in `topics`.",
    ),
    "alert_ended": MessageKind(
        AlertRead, "An alert ended", "The device has recovered. Sent only if it is in `topics`."
    ),
    "test": MessageKind(
        WebhookTest, "A test message", "Sent when you call `POST /v1/webhooks/{webhook_id}/test`."
    ),
}
_HEADERS = {
    "webhook-id": "The message's id. A retry has the same id, so use it to ignore duplicates.",
    "webhook-timestamp": "When this attempt was made, in Unix seconds.",
    "webhook-signature": "Check it with the webhook's secret and a Standard Webhooks library.",
}
_RESPONSES = {
    "2XX": {"description": "Respond with any 2xx status within 15 seconds, or the message is retried."}
}


def describe_messages() -> dict[str, Any]:
    return {topic: {"post": _operation(topic, kind)} for topic, kind in KINDS.items()}


def _operation(topic: str, kind: MessageKind) -> dict[str, Any]:
    fields = {
        "type": {"type": "string", "const": topic},
        "timestamp": {"type": "string", "format": "date-time", "description": "When the message was queued."},
        "data": {"$ref": REFERENCE.format(model=kind.data.__name__)},
    }
    schema = {"type": "object", "properties": fields, "required": list(fields)}
    return {
        "operationId": f"{topic}_message",
        "summary": kind.summary,
        "description": kind.description,
        "parameters": [
            {
                "name": name,
                "in": "header",
                "required": True,
                "description": text,
                "schema": {"type": "string"},
            }
            for name, text in _HEADERS.items()
        ],
        "requestBody": {"required": True, "content": {"application/json": {"schema": schema}}},
        "responses": _RESPONSES,
    }
