"""The reference at /docs is whole, and its examples are what the service takes and sends today."""

import json
from types import SimpleNamespace
from typing import get_args

import jsonschema_rs
import pytest

from app.core.settings import Settings
from app.server.api import create_api
from app.webhooks.schemas import Topic

DOCUMENT = create_api(SimpleNamespace(settings=Settings())).openapi()
OPERATIONS = {
    f"{method.upper()} {path}": operation
    for section in ("paths", "webhooks")
    for path, operations in DOCUMENT[section].items()
    for method, operation in operations.items()
}
ROUTES = [name for name in OPERATIONS if " /" in name]
RECORD = "Add it to tools/record_examples.py, and run that."


def examples(message):
    return [
        (media_type, body.get("schema", {}), example["value"])
        for media_type, body in message.get("content", {}).items()
        for example in body.get("examples", {}).values()
    ]


def closed(schema, *, is_response):
    """Allow no unknown field. The service sends every field of a response, so demand those too."""
    if isinstance(schema, list):
        return [closed(each, is_response=is_response) for each in schema]
    if not isinstance(schema, dict):
        return schema
    schema = {key: closed(value, is_response=is_response) for key, value in schema.items()}
    if schema.get("type") == "object" and "properties" in schema:
        schema["additionalProperties"] = False
        if is_response and schema.get("title") != "UplinkReceipt":  # whose detail may be left out
            schema["required"] = list(schema["properties"])
    return schema


def faults(schema, value, *, is_response):
    whole = closed(schema | {"components": DOCUMENT["components"]}, is_response=is_response)
    validator = jsonschema_rs.Draft202012Validator(whole, validate_formats=True)
    return [error.message[:200] for error in validator.iter_errors(value)]


@pytest.mark.parametrize("name", OPERATIONS)
def test_an_operation_has_a_summary_and_a_description(name):
    operation = OPERATIONS[name]
    assert 0 < len(operation["summary"]) <= 60, "Begin the route's docstring with a short line."
    assert operation["description"].partition("\n\n")[0], "Give the docstring a second paragraph."
    assert all(parameter["description"] for parameter in operation.get("parameters", ()))


@pytest.mark.parametrize("name", ROUTES)
def test_every_response_with_a_body_has_an_example(name):
    responses = OPERATIONS[name]["responses"]
    for status, response in responses.items():
        if status[0] in "24" and "content" in response:
            assert examples(response), f"{status} has none. {RECORD}"


@pytest.mark.parametrize("name", OPERATIONS)
def test_every_json_request_has_an_example(name):
    request = OPERATIONS[name].get("requestBody", {})
    shown = {media_type for media_type, _, _ in examples(request)}
    assert ("application/json" in shown) == ("application/json" in request.get("content", {})), RECORD


@pytest.mark.parametrize("name", OPERATIONS)
def test_examples_suit_their_schemas(name):
    operation = OPERATIONS[name]
    messages = [(operation.get("requestBody", {}), name not in ROUTES)]
    messages += [(response, True) for response in operation["responses"].values()]
    for message, is_response in messages:
        for _, schema, value in examples(message):
            assert faults(schema, value, is_response=is_response) == [], "Run tools/record_examples.py."


@pytest.mark.parametrize("change", [{"retired": 1}, {"accuracy_m": "6.9"}, {"time": "noon"}])
def test_a_stale_example_is_noticed(change):
    ((_, schema, fix),) = examples(OPERATIONS["GET /v1/fixes/{fix_id}"]["responses"]["200"])
    assert faults(schema, fix | change, is_response=True)
    assert faults(
        schema, {name: fix[name] for name in fix.keys() - change.keys() - {"hdop"}}, is_response=True
    )


def test_every_topic_of_a_webhook_is_described():
    assert set(DOCUMENT["webhooks"]) == {*get_args(Topic), "test"}


def test_each_route_is_in_one_described_section():
    sections = {(tag["name"],) for tag in DOCUMENT["tags"]}
    assert {tuple(OPERATIONS[name]["tags"]) for name in ROUTES} == sections


@pytest.mark.parametrize(
    ("name", "ending"),
    [
        ("POST /v1/fixes", "admin, device, ingest."),
        ("POST /v1/fixes/{fix_id}/solve", "admin, device. The key must not be append-only."),
        ("GET /metrics", "admin, viewer. The key must not be limited to a group."),
        ("GET /healthz", "No key is needed."),
    ],
)
def test_a_description_ends_with_who_may_call(name, ending):
    assert OPERATIONS[name]["description"].endswith(ending)


def test_only_open_routes_say_that_they_need_no_key():
    for name in ROUTES:
        assert ("No key is needed" in OPERATIONS[name]["description"]) != ("security" in OPERATIONS[name]), (
            name
        )


def test_the_common_fields_come_first():
    schemas = DOCUMENT["components"]["schemas"]
    assert list(schemas["FixRequest"]["properties"])[:3] == ["samples", "captured_at", "profile"]
    assert {"status", "latitude_deg", "accuracy_m"} <= set(list(schemas["FixRead"]["properties"])[:8])
    assert OPERATIONS["POST /v1/fixes"]["parameters"][0]["name"] == "captured_at"


def test_no_example_holds_a_whole_key_or_secret():
    words = json.dumps(DOCUMENT).split('"')
    secrets = [word for word in words if word.startswith(("mfx_", "whsec_"))]
    assert secrets and max(map(len, secrets)) <= 15
