"""Rewrite docs/openapi.json. Run as `python -m tools.write_openapi` after changing a route or a field."""

import json
from pathlib import Path
from types import SimpleNamespace

from app.core.settings import Settings
from app.server.api import create_api

PATH = Path(__file__).parents[1] / "docs" / "openapi.json"


def document():
    """As served, less the example whose simulated samples would differ between machines."""
    served = create_api(SimpleNamespace(settings=Settings())).openapi()
    del served["paths"]["/v1/fixes"]["post"]["requestBody"]["content"]["application/json"]["examples"][
        "simulated"
    ]
    return served


if __name__ == "__main__":
    PATH.write_text(json.dumps(document(), indent=1) + "\n", encoding="utf-8")
