"""A validated request, in the form in which it is stored."""

import hashlib
import secrets
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Self
from uuid import UUID

from pydantic import BaseModel
from pydantic_core import to_json

from app.fixes import compact
from app.fixes.requests import FixQuery, FixRequest, decode_base64
from app.validation import parse
from millifix import Capture, Hints, InputError, SampleFormat


class Parameters(BaseModel):
    """Format and hints with profile and defaults resolved, so that a later release reads them the same."""

    format: SampleFormat | None  # None when measurements, as JSON, are stored in place of samples
    hints: Hints
    search_effort: float | None = None  # None is the service's, which also bounds it
    cell: str | None = None


class Correction(BaseModel):
    """Parameters on trial: they replace those of a fix only if their outcome does."""

    parameters: Parameters
    overwrite: bool = False


@dataclass(frozen=True, kw_only=True)
class Snapshot:
    id: str
    samples: bytes
    parameters: Parameters
    device_id: str | None
    temperature_c: float | None
    battery_v: float | None

    @classmethod
    def of(cls, fields: FixQuery, samples: bytes) -> Self:
        """Raise `InputError` now for samples that a worker could not read."""
        format = (
            None if getattr(fields, "measurements", None) else Capture(samples, fields.sample_format()).format
        )
        return cls(
            id=identify(fields.device_id, fields.captured_at, samples),
            samples=samples,
            parameters=Parameters(
                format=format, hints=fields.hints(), search_effort=fields.search_effort, cell=fields.cell
            ),
            device_id=fields.device_id,
            temperature_c=fields.temperature_c,
            battery_v=fields.battery_v,
        )


def read_request(given: dict[str, Any], raw: bytes | None) -> tuple[FixQuery, bytes]:
    """Return the fields, and what is stored with them. `raw` is the samples if they came apart."""
    if str(given.get("profile")).strip().lower() == compact.PROFILE:
        rest = {
            name: value
            for name, value in given.items()
            if name not in ("profile", "samples") and value is not None
        }
        try:
            message = decode_base64(given.get("samples")) if raw is None else raw
        except ValueError as error:
            raise InputError(str(error), field="samples") from None
        given, raw = compact.unpack(message) | rest, None
    if raw is not None:
        return parse(FixQuery, given), raw
    fields = parse(FixRequest, given)
    return fields, to_json(
        fields.measurements, exclude_none=True
    ) if fields.samples is None else fields.samples


def identify(device_id: str | None, captured_at: datetime, samples: bytes) -> str:
    """Return a UUID that a device's resend shares. Changing the recipe would duplicate stored fixes."""
    if device_id is None:
        tail = secrets.token_bytes(10)
    else:
        content = hashlib.sha256(f"{device_id}\0{captured_at.isoformat()}\0".encode())
        content.update(samples)
        tail = content.digest()[:10]
    # The time leads, as in RFC 9562's version 7, so that new rows land together in the indexes.
    octets = bytearray((int(captured_at.timestamp() * 1000) % 2**48).to_bytes(6) + tail)
    octets[6] = 0x80 | octets[6] & 0x0F  # version 8
    octets[8] = 0x80 | octets[8] & 0x3F
    return str(UUID(bytes=bytes(octets)))
