"""OpenAPI for routes that read their own requests, so as to cap sizes and word their own errors."""

from collections.abc import Sequence
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

BINARY = {"schema": {"type": "string", "format": "binary"}}
FILE_BODY = {"requestBody": {"required": True, "content": {"application/octet-stream": BINARY}}}
REFERENCE = "#/components/schemas/{model}"


def query_parameters(model: type[BaseModel]) -> list[dict[str, Any]]:
    """List a model's fields as query parameters, with no defaults that a form would send unasked."""
    parameters = []
    for name, field in model.model_json_schema(ref_template=REFERENCE)["properties"].items():
        schema = field.get("anyOf", [field])[0]  # drop the null choice: a query just omits the field
        schema = {key: value for key, value in schema.items() if key not in ("default", "description")}
        parameters.append(
            {"name": name, "in": "query", "description": field["description"], "schema": schema}
        )
    return parameters


def json_body(model: type[BaseModel], *, all_optional: bool = False) -> dict[str, Any]:
    """Describe a body of flat fields, with its enumerations spelt out in place."""
    schema = model.model_json_schema()
    if all_optional:
        schema.pop("required", None)
    definitions = schema.pop("$defs", {})
    for field in schema["properties"].values():
        if reference := field.pop("$ref", None):
            field.update(definitions[reference.rpartition("/")[2]] | field)
    return {"requestBody": {"required": True, "content": {"application/json": {"schema": schema}}}}


def add_schemas(document: dict[str, Any], models: Sequence[type[BaseModel]]) -> None:
    """Add the models that routes refer to by name alone."""
    _, schemas = models_json_schema([(model, "validation") for model in models], ref_template=REFERENCE)
    document["components"]["schemas"].update(schemas["$defs"])
