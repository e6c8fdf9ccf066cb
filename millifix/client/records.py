"""What a service answers, as the client gives it."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from datetime import datetime
from typing import Any, Literal, Self, TypedDict

from millifix.errors import InputError


class KeyRefusedError(InputError):
    """The service does not know the client's key, or the key has expired, or it may not do what was asked."""


@dataclass(frozen=True, kw_only=True)
class StoredFix:
    """A snapshot and its outcome as one flat row. The solved fields are None unless `status` is fixed."""

    id: str
    device_id: str | None
    status: Literal["fixed", "no_fix", "queued", "waiting_for_ephemeris"]
    captured_at: datetime
    received_at: datetime
    time: datetime | None
    latitude_deg: float | None
    longitude_deg: float | None
    height_m: float | None
    height_msl_m: float | None
    accuracy_m: float | None
    vertical_accuracy_m: float | None
    hdop: float | None
    rough: bool
    satellites_used: int
    temperature_c: float | None
    battery_v: float | None
    reason_code: str | None
    reason_message: str | None

    @classmethod
    def of(cls, document: Mapping[str, Any]) -> Self:
        values: dict[str, Any] = {field.name: document.get(field.name) for field in fields(cls)}
        for name in ("captured_at", "received_at", "time"):
            values[name] = values[name] and datetime.fromisoformat(values[name])
        values["satellites_used"] = sum(each["used"] for each in document["satellites"])
        values["rough"] = bool(values["rough"])
        reason = document["reason"] or {}
        values["reason_code"] = reason.get("code")
        values["reason_message"] = reason.get("message")
        return cls(**values)


class StoredBatch(TypedDict):
    """An uploaded recording and its progress, as the service's JSON."""

    id: str
    status: Literal["queued", "done", "cancelled"]
    device_id: str | None
    file_name: str | None
    received_at: str
    total: int
    completed: int
    fixed: int
    waiting: int
    skipped: int
    skips: list[dict[str, Any]]
    warnings: list[str]
    clock_corrections: list[dict[str, Any]]
    rejected: int
    errors: list[dict[str, str]]
