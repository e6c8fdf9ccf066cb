"""A validated request, in the form in which it is stored."""

import hashlib
import secrets
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Self
from uuid import UUID

from pydantic import BaseModel
from pydantic_core import to_json

from millifix import Capture, DataBits, Hints, Observation, RecordedSnapshot, SampleFormat
from millifix.deployment.clocks import Period
from millifix.orbits.time import GPS_EPOCH
from millifix.samples.joined import JoinedBand, joined_bands, joined_samples


class Parameters(BaseModel):
    """Format and hints with profile and defaults resolved, so that a later release reads them the same."""

    format: SampleFormat | None  # None when measurements, as JSON, are stored in place of samples
    other_bands: tuple[JoinedBand, ...] = ()  # whose samples are stored after the first band's
    hints: Hints
    search_effort: float | None = None  # None is the service's, which also bounds it
    cell: str | None = None
    access_points: dict[str, float | None] | None = None  # dBm by MAC address
    data_bits: DataBits | None = None
    undated: bool = False  # the hints' time is only that of arrival
    untimed: bool = False  # the hints' time is too rough to search, and the samples must tell the true one
    decoded_at: datetime | None = None  # what they told
    not_before: datetime | None = None  # when its recording was made
    not_after: datetime | None = None

    def period(self) -> Period:
        return Period.of(self.not_before, self.not_after)

    def is_same_request(self, other: Self) -> bool:
        ours = self.model_copy(update={"decoded_at": other.decoded_at})
        if self.undated and other.undated:
            ours.hints = replace(ours.hints, captured_at=other.hints.captured_at)
        return ours == other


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
    def of(cls, recorded: RecordedSnapshot) -> Self:
        content = recorded.content
        samples = joined_samples(content) if isinstance(content, Capture) else _as_json(content)
        # Release 0.1.0 left out of a log the measurements that name a signal, and a resend must keep its id.
        unnamed = [] if isinstance(content, Capture) else [each for each in content if not each.signal]
        named_by = _as_json(unnamed) if unnamed else samples
        # A resend arrives at another time. But with no measurements, only that time tells snapshots apart.
        ignores_time = recorded.undated and content != ()
        return cls(
            id=identify(
                recorded.device_id, GPS_EPOCH if ignores_time else recorded.hints.captured_at, named_by
            ),
            samples=samples,
            parameters=Parameters(
                format=content.format if isinstance(content, Capture) else None,
                other_bands=joined_bands(content) if isinstance(content, Capture) else (),
                hints=recorded.hints,
                search_effort=recorded.search_effort,
                cell=recorded.cell,
                access_points=recorded.access_points,
                data_bits=recorded.data_bits,
                undated=recorded.undated,
                untimed=recorded.untimed,
            ),
            device_id=recorded.device_id,
            temperature_c=recorded.temperature_c,
            battery_v=recorded.battery_v,
        )


def _as_json(observations: Iterable[Observation]) -> bytes:
    """These bytes are part of the fix's id, so their spelling must not change."""
    return to_json([{k: v for k, v in vars(each).items() if v is not None} for each in observations])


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
