"""The diagnosis that the service makes once for a device whose snapshots have never been fixed."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from millifix.inspection.advice import conclusion
from millifix.inspection.diagnosis import changed_fields, diagnose
from millifix.samples.capture import Capture
from millifix.samples.format import SampleFormat

# Both are judgements.
SEARCHES = 32  # about two seconds: every single mistake, and the whole band at 16 MHz
_FEWEST = 3  # satellites, before a user is told to change anything


@dataclass(frozen=True, kw_only=True)
class Finding:
    """What was stated, and what to change. It is stored as JSON, so any new field needs a default."""

    format: SampleFormat
    frequency_uncertainty_hz: float
    advice: str | None = None  # only if satellites showed under other fields

    def advice_for(self, format: SampleFormat, frequency_uncertainty_hz: float) -> str | None:
        is_same = (format, frequency_uncertainty_hz) == (self.format, self.frequency_uncertainty_hz)
        return self.advice if is_same else None


def examine(capture: Capture, frequency_uncertainty_hz: float) -> Finding:
    diagnosis = diagnose(capture.content, capture.format, frequency_uncertainty_hz, searches=SEARCHES)
    advice = None
    if diagnosis.changes and len(diagnosis.best.satellites) >= _FEWEST:
        advice = (
            f"One of this device's first snapshots was inspected. {conclusion(diagnosis, spelt_as_fields)}"
        )
        if diagnosis.rival:
            other = spelt_as_fields(changed_fields(diagnosis.best.format, diagnosis.rival))
            advice += f" If that gives no fix, their Dopplers are reversed: use {other}."
    return Finding(format=capture.format, frequency_uncertainty_hz=frequency_uncertainty_hz, advice=advice)


def spelt_as_fields(changes: Mapping[str, Any]) -> str:
    values = (value if isinstance(value, str) else json.dumps(value) for value in changes.values())
    return " and ".join(
        f"{name}={value.removesuffix('.0')}" for name, value in zip(changes, values, strict=True)
    )
