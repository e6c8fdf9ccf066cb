"""Puts the exchanges that `tools/record_examples.py` recorded into the OpenAPI document."""

import json
from pathlib import Path
from typing import Any

from app.server import demo
from app.web.problems import MEDIA_TYPE

PATH = Path(__file__).with_name("examples.json")


def add_examples(document: dict[str, Any]) -> None:
    recorded = json.loads(PATH.read_text(encoding="utf-8"))
    _add_snapshot(document)  # first, so that it is the one that /docs offers to send
    for example in recorded["operations"]:
        operation = document["paths"][example["path"]][example["method"]]
        if request := example.get("request"):
            _add(operation["requestBody"], example["title"], **request)
        if response := example.get("response"):
            _add(operation["responses"][example["status"]], example["title"], **response)
    for topic, body in recorded["webhooks"].items():
        operation = document["webhooks"][topic]["post"]
        _add(operation["requestBody"], operation["summary"], "application/json", body)
    for operations in document["paths"].values():
        for operation in operations.values():
            if refusal := operation["responses"].get("4XX"):
                refusal["content"][MEDIA_TYPE].setdefault("examples", {"no-key": recorded["no_key"]})


def _add(message: dict[str, Any], title: str, media_type: str, body: Any) -> None:
    examples = message["content"][media_type].setdefault("examples", {})
    examples[title.lower().replace(" ", "-")] = {"summary": title, "value": body}


def _add_snapshot(document: dict[str, Any]) -> None:
    """This one is simulated on demand, since its samples must suit the demo's orbits."""
    bodies = document["paths"]["/v1/fixes"]["post"]["requestBody"]["content"]
    bodies["application/json"]["examples"] = {
        "simulated": {
            "summary": "12 ms of simulated sky over Greenwich, with no position given",
            "description": "Only `millifix serve --demo` has the simulated orbits that this needs.",
            "value": demo.snapshot_request(demo.simulated_orbits()),
        }
    }
