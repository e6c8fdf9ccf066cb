"""The policy's records as JSON, for whoever keeps them. What release 0.2 and earlier kept is read too."""

import json
from datetime import datetime
from typing import Any

from pydantic import TypeAdapter

from millifix.deployment.attempt import SearchPlan
from millifix.deployment.history import PastFix, ProvenFormat
from millifix.deployment.progress import Planned, Progress
from millifix.deployment.state import DeviceState

STATE = TypeAdapter(DeviceState)
PROGRESS = TypeAdapter(Progress)
PLAN = TypeAdapter(SearchPlan)
PLANNED = TypeAdapter(Planned)

_OLD_KEY = '"clock"'  # which neither record now has


def read_state(stored: str) -> DeviceState:
    if _OLD_KEY not in stored:
        return STATE.validate_json(stored)
    fix, format = _read_old_state(json.loads(stored))
    return DeviceState.of([fix], format)


def read_progress(stored: str) -> Progress:
    if _OLD_KEY not in stored:
        return PROGRESS.validate_json(stored)
    fix, format = _read_old_state(json.loads(stored))
    return Progress(fix=fix, format=format)


def _read_old_state(old: dict[str, Any]) -> tuple[PastFix, ProvenFormat]:
    """It described one fix: a device's last, or one of a batch."""
    clock = old["clock"]
    oscillator = old["oscillator"] or {}
    fix = PastFix(
        time_s=datetime.fromisoformat(clock["read_at"]).timestamp() + clock["error_s"],
        clock_error_s=clock["error_s"],
        time_sigma_s=clock.get("sigma_s", 1.0),
        latitude_deg=old["latitude_deg"],
        longitude_deg=old["longitude_deg"],
        height_m=old["height_m"],
        accuracy_m=old["accuracy_m"],
        vertical_accuracy_m=old.get("vertical_accuracy_m", 50.0),
        speed_m_per_s=old["speed_m_per_s"],
        offset_hz=oscillator.get("offset_hz"),
        temperature_c=oscillator.get("temperature_c"),
        exposure_c2_s=0.0,
    )
    return fix, ProvenFormat(misstated=old.get("misstated", {}), corrections=old.get("corrections", {}))
