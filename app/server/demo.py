"""A simulated sky and one snapshot of it, so that the service can be tried with no data and no network."""

import base64
import json
import os
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from app.keys.service import new_key
from millifix import Orbits, resolve_format
from millifix.simulation.captures import simulate
from millifix.simulation.constellation import constellation

TIME = datetime(2024, 6, 1, 12, tzinfo=UTC)
LATITUDE_DEG = 51.4779  # Greenwich
LONGITUDE_DEG = -0.0015
HEIGHT_M = 90.0
CLOCK_ERROR = timedelta(seconds=7)
PROFILE = "snappergps"


def simulated_orbits() -> Orbits:
    reach = timedelta(hours=2)
    return Orbits(constellation(TIME - reach, TIME + reach), None)


def snapshot_request(orbits: Orbits) -> dict[str, Any]:
    """Return the JSON body that a tracker would send: 12 ms of one-bit samples, and no position."""
    simulated = simulate(
        orbits,
        time=TIME,
        latitude_deg=LATITUDE_DEG,
        longitude_deg=LONGITUDE_DEG,
        height_m=HEIGHT_M,
        format=resolve_format(PROFILE),
        duration_s=0.012,
        seed=1,
    )
    return {
        "device_id": "simulated-tracker",
        "captured_at": (TIME + CLOCK_ERROR).isoformat(),
        "profile": PROFILE,
        "wait_s": 120,  # the very first start has kernels to compile
        "samples": base64.b64encode(simulated.capture.content).decode(),
    }


def write_snapshot(folder: Path, request: dict[str, Any]) -> Path:
    path = folder / "snapshot.json"
    path.write_text(json.dumps(request, indent=2) + "\n", encoding="utf-8")
    return path


def kept_key(path: Path) -> str:
    """Return the demo's key. It is in a file, for its owner only, so that a curl line can be pasted."""
    if path.exists() and (key := path.read_text(encoding="utf-8").strip()):
        return key
    key = new_key()
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "w") as file:
        file.write(key)
    return key
