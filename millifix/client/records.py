"""What a service answers, as the client gives it."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from datetime import datetime
from typing import Any, Literal, Self, TypedDict

from millifix.errors import InputError


class KeyRefusedError(InputError):
    """The service does not know the key, or the key has expired, or its role does not allow the request."""


@dataclass(frozen=True, kw_only=True)
class StoredFix:
    """A snapshot's result as the service stores it, in one flat row that suits a table.

    The solved time, the position and their accuracies are None unless `status` is `fixed`. Fields that are
    not described here are the same as in a `Fix`.

    Attributes:
        id: The service's id for this result, which `Client.fix` takes.
        device_id: The device that sent the snapshot, if it was named.
        status: Whether the snapshot has a fix, has failed, or is still to be solved.
        captured_at: The time that the device's clock showed.
        received_at: When the service received the snapshot.
        time: The solved time of the first sample.
        height_msl_m: The height above mean sea level. `height_m` is above the WGS 84 ellipsoid.
        satellites_used: How many satellites the position was computed from.
        temperature_c: The temperature that the device reported.
        battery_v: The battery voltage that the device reported.
        reason_code: Why there is no fix, such as `too_few_satellites`.
        reason_message: The same reason in words, with what to try.
    """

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
