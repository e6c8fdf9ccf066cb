"""Makes the OpenAPI document readable: an introduction, sections, summaries, roles and the fields' order."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, get_type_hints

from fastapi import APIRouter
from fastapi.routing import APIRoute

from app.keys.access import Allow
from app.server.reference.messages import WebhookTest, describe_messages
from app.web.openapi import add_schemas
from app.web.problems import Problem
from millifix.recordings.fields import FixRequest

INTRODUCTION = Path(__file__).with_name("introduction.md")
TAGS = {
    "fixes": "Send a snapshot and get its position. Read, correct and delete stored results.",
    "batches": "Upload a recording of many snapshots, and follow its progress.",
    "tracks": "Export positions as files, and keep a copy of the history.",
    "devices": "Register trackers, and see which are silent, failing or low on battery.",
    "uplinks": "Receive snapshots through a LoRaWAN or Iridium network's server.",
    "geofences": "Record when devices enter and leave an area.",
    "webhooks": "Have results posted to your own server. The messages are under Webhooks, further down.",
    "keys": "Give each person, device and server a key with only the access that it needs.",
    "orbits and codes": "The satellite data that solving needs. The service normally downloads it itself.",
    "assistance": "Help a GNSS chip to start quickly, and get rough positions from cells and Wi-Fi.",
    "operations": "Check a key, the queue and the metrics.",
    "health": "Probes for a load balancer or container platform. They need no key.",
}
# Inheritance decides the models' own order, which puts the rarest fields of a format first.
_SNAPSHOT = ("samples", "captured_at", "profile", "device_id", "wait_s", "time_uncertainty_s")
_PRIOR = ("prior_latitude_deg", "prior_longitude_deg", "prior_uncertainty_m")
_FORMAT = ("encoding", "sample_rate_hz", "if_hz")
_POSITION = ("latitude_deg", "longitude_deg", "accuracy_m", "height_m", "height_msl_m")
_FIRST_IN_SCHEMA = {
    "FixRequest": (*_SNAPSHOT, *_PRIOR, *_FORMAT, "measurements", "temperature_c", "battery_v"),
    "FixRead": ("id", "device_id", "status", "reason", "time", *_POSITION, "captured_at"),
    "DeviceRequest": ("name", "profile", "group", *_FORMAT),
}
_FIRST_IN_QUERY = {
    ("/v1/fixes", "post"): (*_SNAPSHOT, *_PRIOR, *_FORMAT),
    ("/v1/fixes/{fix_id}/solve", "post"): ("fix_id", *_SNAPSHOT, *_PRIOR, *_FORMAT),
    ("/v1/batches", "post"): ("device_id", "profile", "file_name", "not_before", "not_after", *_PRIOR),
    ("/v1/tracks", "get"): ("device_id", "batch_id", "format", "smooth", "since", "until"),
}
_RESPONSES = {"200": "Success.", "201": "Created.", "202": "Queued.", "204": "Done. There is no body."}
_GENERATED_RESPONSE = "Successful Response"
_PATH_IDS = {
    "fix_id": "The `id` that was returned for the snapshot.",
    "batch_id": "The batch's `id`.",
    "device_id": "The device's id, such as tag-7. It may have up to 128 printable characters.",
    "geofence_id": "The geofence's `id`.",
    "webhook_id": "The webhook's `id`.",
    "delivery_id": "The message's `id`, from the list of deliveries.",
    "key_id": "The key's `id`, and not the key itself.",
    "file_id": "The file's `id`, from the list of orbit files.",
}


def complete(document: dict[str, Any], routers: Iterable[tuple[str, APIRouter]]) -> None:
    """Add all but the examples. `routers` has each router of the API after the prefix of its paths."""
    document["info"]["description"] = INTRODUCTION.read_text(encoding="utf-8")
    document["tags"] = [{"name": name, "description": text} for name, text in TAGS.items()]
    document["webhooks"] = describe_messages()
    add_schemas(document, [FixRequest, Problem, WebhookTest])
    for prefix, router in routers:
        for route in router.routes:
            if isinstance(route, APIRoute) and route.include_in_schema:
                for method in route.methods or ():
                    _describe(document["paths"][prefix + route.path_format][method.lower()], route)
    _put_common_fields_first(document)


def _describe(operation: dict[str, Any], route: APIRoute) -> None:
    """The first line of a route's docstring is its summary."""
    summary, _, description = operation.get("description", "").partition("\n\n")
    operation["summary"] = summary.removesuffix(".")
    operation["description"] = f"{description}\n\n{_who_may_call(route)}"
    operation["tags"] = operation["tags"][-1:]  # a route's own tag replaces its router's
    for status, response in operation["responses"].items():
        if response["description"] == _GENERATED_RESPONSE:
            response["description"] = _RESPONSES[status]
    for parameter in operation.get("parameters", ()):
        if parameter["in"] == "path":
            parameter["description"] = _PATH_IDS[parameter["name"]]


def _who_may_call(route: APIRoute) -> str:
    """Read from the route's own guard, so that the two cannot differ."""
    for hint in get_type_hints(route.endpoint, include_extras=True).values():
        for marker in getattr(hint, "__metadata__", ()):
            guard = getattr(marker, "dependency", None)
            if isinstance(guard, Allow):
                text = f"**Roles:** {', '.join(guard.roles)}."
                if not guard.group_keys:
                    text += " The key must not be limited to a group."
                if not guard.append_only_keys:
                    text += " The key must not be append-only."
                return text
    return "No key is needed."


def _put_common_fields_first(document: dict[str, Any]) -> None:
    bodies = [
        operation["requestBody"]["content"].get("application/json", {}).get("schema", {})
        for operations in document["paths"].values()
        for operation in operations.values()
        if "requestBody" in operation
    ]
    for schema in [*document["components"]["schemas"].values(), *bodies]:
        if first := _FIRST_IN_SCHEMA.get(schema.get("title")):
            fields = schema["properties"]
            schema["properties"] = {name: fields[name] for name in first} | fields
    for (path, method), first in _FIRST_IN_QUERY.items():
        operation = document["paths"][path][method]
        by_name = {parameter["name"]: parameter for parameter in operation["parameters"]}
        common = {name: by_name[name] for name in first if name in by_name}
        operation["parameters"] = list((common | by_name).values())
