"""A download from The Things Stack's storage integration, as the entries of a batch."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from app.fixes.context import FixContext
from app.fixes.ingest import ingest, sending_device
from app.fixes.snapshot import Snapshot
from app.keys.caller import Caller
from app.uplinks import service
from app.uplinks.envelopes import read_ttn
from millifix import Skipped
from millifix.recordings.fields import FixQuery

_NO_PAYLOAD = "It is an event with no payload."
_FRAME = "It is a frame. Its snapshot is listed with the device's fixes, and not with the batch's."
_HELD = "Its device has no format yet. It is kept, and is solved when the device is registered."


def is_stored_uplink(fields: Mapping[str, Any]) -> bool:
    message = fields.get("result", fields)
    return isinstance(message, Mapping) and "end_device_ids" in message


def read_stored_uplink(
    runtime: FixContext,
    fields: Mapping[str, Any],
    *,
    caller: Caller,
    registered_format: Callable[[str], Mapping[str, Any]],
) -> Snapshot | Skipped:
    """`fields` are one line's, with those given in the batch's query. The snapshot has a live uplink's id."""
    uplink = read_ttn(fields.get("result", fields))
    if uplink is None:
        return Skipped(message=_NO_PAYLOAD)
    given = {name: value for name, value in fields.items() if name in FixQuery.model_fields}
    device_id = sending_device({"device_id": uplink.device_id} | given, caller) or ""
    registered = registered_format(device_id)
    if registered.get("framed") or not (registered or given.get("profile") or given.get("encoding")):
        # As a live uplink, since the other frames may have come that way.
        receipt = service.receive(runtime, "ttn", replace(uplink, device_id=device_id), caller)
        return Skipped(message=_HELD if receipt.result == "held" else _FRAME)
    return ingest(
        {**uplink.prior, **given, "device_id": device_id},
        uplink.payload,
        caller=caller,
        registered_format=registered_format,
        max_capture_bytes=runtime.settings.max_capture_bytes,
        arrived_at=uplink.heard_at,
    )
