"""The one way in for a snapshot, whatever carried it: a request, an uplink, a batch's entry or the demo."""

from collections.abc import Callable, Mapping
from datetime import datetime
from typing import Any

from app.devices.schemas import DeviceField
from app.fixes.snapshot import Snapshot
from app.keys.caller import Caller, own_device
from millifix import InputError
from millifix.recordings.fields import over_registered
from millifix.recordings.requests import read_request
from millifix.validation import parse

_NOT_REGISTERED = (
    "The device {!r} is not registered with a format. Check the spelling of its id, or register it, "
    "or give a profile or an encoding."
)


def ingest(
    fields: Mapping[str, Any],
    samples: bytes | None = None,
    *,
    caller: Caller,
    registered_format: Callable[[str], Mapping[str, Any]],
    max_capture_bytes: int,
    arrived_at: datetime | None = None,
) -> Snapshot:
    """Check who sends a snapshot, fill in its device's registered format, validate it and give it its id.

    `fields` are those of a fix request. `samples` are raw samples or a chip's message, unless the fields
    hold them. `arrived_at` is when a network heard it, and dates a snapshot that has no time. The result is
    ready for `submission.submit`, or for a batch. Raises `Forbidden` for another device's snapshot,
    `CaptureTooLarge` past the limit, and `InputError` for any other fault.
    """
    device_id = sending_device(fields, caller)
    fields = {**fields, "device_id": device_id}
    registered = {}
    if device_id and not fields.get("profile"):
        # Frames have been joined before they come here.
        registered = {name: value for name, value in registered_format(device_id).items() if name != "framed"}
        fields = over_registered(fields, registered)
    try:
        recorded = read_request(fields, samples, max_capture_bytes=max_capture_bytes, arrived_at=arrived_at)
    except InputError as error:
        states_format = registered or fields.get("profile") or fields.get("encoding")
        if error.field == "encoding" and device_id and not states_format:
            raise InputError(_NOT_REGISTERED.format(device_id), field="encoding") from None
        raise
    return Snapshot.of(recorded)


def sending_device(fields: Mapping[str, Any], caller: Caller) -> str | None:
    """Return the device under which a snapshot is filed: the key's own, or else the one that it names."""
    named = parse(DeviceField, {"device_id": fields.get("device_id")})
    return own_device(caller, named.device_id)
