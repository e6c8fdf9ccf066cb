"""Whatever the OpenAPI document suggests, well formed or not, is answered without a server error."""

import json
import re
import subprocess
import sys

from support.service import KEY, Service, navigation_file

SEED = 1


def test_no_generated_request_gets_a_server_error(tmp_path):
    # A service of its own, since this deletes devices and revokes keys.
    logged = {"log_format": "json", "log_level": "debug"}
    with Service(tmp_path, "--demo", admin_key=KEY, search_effort=0.01, **logged) as service:
        service.client.post("/v1/ephemerides", content=navigation_file()).raise_for_status()
        service.await_ready()  # until then /readyz rightly answers 503
        document = service.client.get("/openapi.json").json()
        run = subprocess.run(
            [
                *(sys.executable, "-m", "schemathesis.cli", "run"),
                str(service.client.base_url.join("/openapi.json")),
                f"--header=Authorization: Bearer {KEY}",
                *("--checks=not_a_server_error", "--phases=examples,fuzzing", "--max-redirects=0"),
                *(f"--seed={SEED}", "--max-examples=20", "--no-shrink"),
                *("--generation-database=none", "--suppress-health-check=all", "--no-color"),
            ],
            cwd=tmp_path,
            env={"NO_PROXY": "*"},
            capture_output=True,
            text=True,
            timeout=600,
        )
    events = [json.loads(line) for line in service.log.splitlines() if line.startswith("{")]
    faults = [event["exception"] for event in events if "exception" in event]
    assert run.returncode == 0, "\n".join([run.stdout, run.stderr, *faults[:5]])
    assert not faults
    assert int(re.search(r"(\d+) generated", run.stdout)[1]) > len(document["paths"])
    asked = {(event["method"].lower(), event["route"]) for event in events if "route" in event}
    assert asked >= {(method, path) for path, methods in document["paths"].items() for method in methods}
