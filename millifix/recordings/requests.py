"""From one fix request, in any of its forms, to a snapshot that can be solved."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from millifix.errors import InputError
from millifix.positioning.observations import Observation
from millifix.positioning.reception import UNAIDED_S
from millifix.recordings import compact, measx
from millifix.recordings.fields import ON_ARRIVAL, FixQuery, FixRequest, decode_base64
from millifix.recordings.snapshot import RecordedSnapshot, needs_decoding
from millifix.recordings.sources import TooLarge
from millifix.recordings.unreadable import refuse_known_format
from millifix.samples.capture import Capture
from millifix.samples.format import MIN_SAMPLE_RATE_HZ
from millifix.samples.profiles import MESSAGE_PROFILES
from millifix.validation import Fields, Time, parse

_FEWEST_UNAIDED_BYTES = UNAIDED_S * MIN_SAMPLE_RATE_HZ / 8


class CaptureTooLarge(TooLarge):
    """One capture is past its limit."""


class _StatedTime(Fields):
    captured_at: Time | None = None


def read_request(
    given: Mapping[str, Any],
    raw: bytes | None = None,
    *,
    max_capture_bytes: int,
    name: str = "",
    arrived_at: datetime | None = None,
) -> RecordedSnapshot:
    """Validate a request. `raw` is its samples or its chip's message, unless `given` has them in base64.

    A network that says when it heard the request gives `arrived_at`, which then stands in for a missing time.
    """
    profile = str(given.get("profile")).strip().lower()
    if profile in MESSAGE_PROFILES and (raw is not None or given.get("measurements") is None):
        given = _expand(profile, given, raw, arrived_at)
        raw = None
    stated = given.get("captured_at")
    takes_arrival = _asks_for_arrival(stated) or (arrived_at is not None and stated in (None, ""))
    if takes_arrival:
        given = {**given, "captured_at": arrived_at or datetime.now(UTC)}
    fields = parse(FixRequest if raw is None else FixQuery, given)
    samples = (fields.samples if isinstance(fields, FixRequest) else raw) or b""
    other_bands = fields.other_bands if isinstance(fields, FixRequest) else None
    if len(samples) + sum(len(band.samples) for band in other_bands or ()) > max_capture_bytes:
        raise CaptureTooLarge(f"They are over the limit of {max_capture_bytes:,} bytes.", field="samples")
    snapshot = recorded_snapshot(fields, samples, name=name)
    return replace(snapshot, undated=True) if takes_arrival else snapshot


def recorded_snapshot(fields: FixQuery, samples: bytes, *, name: str = "") -> RecordedSnapshot:
    """Raise `InputError` now for samples that could not be solved later."""
    request = fields if isinstance(fields, FixRequest) else None
    measurements = request.measurements if request else None
    undated = "captured_at" not in fields.model_fields_set
    if undated and len(samples) < _FEWEST_UNAIDED_BYTES:  # too short in any format, so say this first
        raise _needs_a_time()
    others = request.other_captures() if request else ()
    capture = None if measurements is not None else Capture(samples, fields.sample_format(), others)
    if undated and not (capture and capture.duration_s >= UNAIDED_S):
        raise _needs_a_time()
    return RecordedSnapshot(
        name=name,
        content=capture or tuple(Observation(**vars(each)) for each in measurements or ()),
        hints=fields.hints(),
        device_id=fields.device_id,
        temperature_c=fields.temperature_c,
        battery_v=fields.battery_v,
        search_effort=fields.search_effort,
        data_bits=request.known_bits() if request else None,
        cell=fields.cell,
        access_points=fields.access_points or None,
        undated=undated,
        untimed=undated or needs_decoding(capture, fields.time_uncertainty_s),
    )


def _asks_for_arrival(captured_at: object) -> bool:
    return isinstance(captured_at, str) and captured_at.strip().lower() == ON_ARRIVAL


def _expand(
    profile: str, given: Mapping[str, Any], raw: bytes | None, arrived_at: datetime | None
) -> dict[str, Any]:
    """Fields given beside the message override those in it, but a MEASX frame keeps its own time of week."""
    try:
        message = decode_base64(given.get("samples")) if raw is None else raw
    except ValueError as error:
        raise InputError(str(error), field="samples") from None
    refuse_known_format(message)
    stated = {name: value for name, value in given.items() if value not in (None, "")}
    stated.pop("profile")
    stated.pop("samples", None)
    if profile == compact.PROFILE:
        return compact.unpack(message) | stated
    time = stated.get("captured_at")
    near = None if _asks_for_arrival(time) else parse(_StatedTime, {"captured_at": time}).captured_at
    return stated | measx.unpack(message, near=near or arrived_at or datetime.now(UTC))


def _needs_a_time() -> InputError:
    remedy = "Give an ISO 8601 time with a zone, such as 2024-06-01T12:00:00Z, or 37 s of samples."
    remedy += f" A device with no clock may give {ON_ARRIVAL}."
    return InputError(f"It is required. {remedy}", field="captured_at")
