"""Storing what a network or a broker delivers. Nobody waits for the answer, and many never send twice."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Any

from sqlalchemy import Connection, update

from app.devices.service import request_fields
from app.fixes import service as fixes
from app.fixes import states
from app.fixes.context import FixContext
from app.fixes.ingest import ingest, sending_device
from app.fixes.models import snapshots
from app.fixes.snapshot import Correction, Snapshot
from app.keys import service as keys
from app.keys.caller import OPERATOR, Caller
from app.uplinks import held, reassembly, refusals
from app.uplinks.envelopes import Uplink
from app.uplinks.reassembly import Reassembly
from app.uplinks.schemas import Network, RefusalReason, UplinkReceipt
from millifix import Capture, InputError
from millifix.recordings.fields import ON_ARRIVAL
from millifix.recordings.frames import blanked, is_frame, read_frame

# A fragment shorter than one code period holds too little for the search for weak signals, which is most of
# the cost: 0.41 s against 0.02 s for a lone LoRaWAN frame of the park walk. The fraction is a judgement.
SCANT_S = 1e-3
SCANT_FRACTION = 0.5
SCANT_EFFORT = 0.02

_NO_FORMAT = (
    "The device has no registered format, so its payload cannot be read yet. "
    'Register one, such as {"profile": "compact"}, with PUT /v1/devices/{id}.'
)


def receive(runtime: FixContext, source: Network, uplink: Uplink, caller: Caller) -> UplinkReceipt:
    """As `store_uplink`, in a transaction of its own."""
    with runtime.database.write() as db:
        receipt = store_uplink(runtime, db, source, uplink, caller)
    if receipt.fix_id:
        runtime.dispatcher.wake()
    return receipt


def store_uplink(
    runtime: FixContext, db: Connection, source: Network, uplink: Uplink, caller: Caller
) -> UplinkReceipt:
    """Store a payload or one frame of it, or hold it if its device has no format yet.

    Raises `InputError`, `Forbidden` or `Overloaded`. The caller then rolls back, and tells `refusals`.
    """
    uplink = as_registered(db, uplink, caller)
    keys.admit_device(db, caller, uplink.device_id)
    if request_fields(db, uplink.device_id):
        return store_payload(runtime, db, uplink, caller)
    if not held.hold(db, source, uplink, caller):
        raise refusals.NoRoomToHold(f"{_NO_FORMAT} There is no room to keep any more until then.")
    refusals.note(db, source, uplink.device_id, RefusalReason.NO_FORMAT, _NO_FORMAT)
    return UplinkReceipt(result="held", detail=_NO_FORMAT)


def as_registered(db: Connection, uplink: Uplink, caller: Caller) -> Uplink:
    """Check the device's id, and spell it as it was registered."""
    device_id = sending_device({"device_id": uplink.device_id}, caller) or ""
    other = sending_device({"device_id": uplink.other_spelling}, caller) if uplink.other_spelling else None
    if other and not request_fields(db, device_id) and request_fields(db, other):
        device_id = other
    return replace(uplink, device_id=device_id, other_spelling=other)


def store_payload(runtime: FixContext, db: Connection, uplink: Uplink, caller: Caller) -> UplinkReceipt:
    """For a device that the caller has admitted, and that has a format."""
    if request_fields(db, uplink.device_id).get("framed"):
        return _receive_frame(runtime, db, uplink, caller)
    return _receive_whole(runtime, db, uplink, caller)


def store_request(
    runtime: FixContext,
    db: Connection,
    fields: Mapping[str, Any],
    caller: Caller,
    *,
    heard_at: datetime,
    waited_s: float,
) -> UplinkReceipt:
    """Store a fix request that a broker delivered."""
    asks_for_arrival = str(fields.get("captured_at")).strip().lower() == ON_ARRIVAL
    snapshot = ingest(
        fields,
        caller=caller,
        registered_format=lambda device_id: request_fields(db, device_id),
        max_capture_bytes=runtime.settings.max_capture_bytes,
        arrived_at=heard_at if asks_for_arrival else None,  # a request with no time at all is refused
    )
    keys.admit_device(db, caller, snapshot.device_id)
    return _store(runtime, db, _allowing_for_wait(snapshot, waited_s), caller)


def solve_reassembled(runtime: FixContext, db: Connection, payload: Reassembly) -> str:
    """Owe an answer for what has come, in place of any for less. Return the fix's id."""
    pieces = payload.pieces
    uplink = Uplink(
        device_id=payload.device_id,
        payload=pieces.content,
        heard_at=payload.heard_at,
        prior=payload.prior,
        waited_s=payload.waited_s,
    )
    stamp = datetime.fromtimestamp(payload.unix_time_s, UTC) if payload.unix_time_s else None
    snapshot = _snapshot_of(runtime, db, uplink, captured_at=stamp)
    if not pieces.is_whole:
        if snapshot.parameters.format is None:
            raise InputError("A frame never came, and measurements cannot be read with a gap.")
        capture = blanked(Capture(pieces.content, snapshot.parameters.format), pieces.held)
        parameters = snapshot.parameters.model_copy(update={"format": capture.format})
        fraction = pieces.held.mean()
        if fraction <= SCANT_FRACTION and fraction * capture.duration_s < SCANT_S:
            parameters.search_effort = SCANT_EFFORT
        snapshot = replace(snapshot, samples=capture.content, parameters=parameters)
    if payload.fix_id and _replace_samples(db, payload.fix_id, snapshot):
        fix_id = payload.fix_id
    else:
        fix_id = snapshot.id
        _store(runtime, db, snapshot, replace(OPERATOR, key_id=payload.key_id, append_only=True))
    reassembly.settle(db, payload, fix_id)
    return fix_id


def _receive_whole(runtime: FixContext, db: Connection, uplink: Uplink, caller: Caller) -> UplinkReceipt:
    try:
        snapshot = _snapshot_of(runtime, db, uplink)
    except InputError as error:
        if error.field != "samples" or not is_frame(uplink.payload):
            raise
        raise InputError(
            f"{error} If this is a frame, register the device with framed set to true.", field="samples"
        ) from None
    return _store(runtime, db, snapshot, caller)


def _receive_frame(runtime: FixContext, db: Connection, uplink: Uplink, caller: Caller) -> UplinkReceipt:
    payload, is_new = reassembly.add(
        db,
        uplink,
        read_frame(uplink.payload),
        key_id=caller.key_id,
        now=datetime.now(UTC),
        wait=timedelta(seconds=runtime.settings.frame_wait_s),
    )
    fix_id = solve_reassembled(runtime, db, payload) if is_new and payload.pieces.is_whole else payload.fix_id
    return UplinkReceipt(result="stored" if is_new else "repeated", fix_id=fix_id)


def _snapshot_of(
    runtime: FixContext, db: Connection, uplink: Uplink, *, captured_at: datetime | None = None
) -> Snapshot:
    snapshot = ingest(
        {"device_id": uplink.device_id, "captured_at": captured_at, **uplink.prior},
        uplink.payload,
        caller=OPERATOR,  # the sender has been admitted for this device
        registered_format=lambda device_id: request_fields(db, device_id),
        max_capture_bytes=runtime.settings.max_capture_bytes,
        arrived_at=uplink.heard_at,
    )
    return _allowing_for_wait(snapshot, uplink.waited_s)


def _allowing_for_wait(snapshot: Snapshot, waited_s: float) -> Snapshot:
    """A snapshot that is dated by its delivery may have been captured that much earlier."""
    parameters = snapshot.parameters
    if not (waited_s and parameters.undated):
        return snapshot
    hints = replace(parameters.hints, time_uncertainty_s=parameters.hints.time_uncertainty_s + waited_s)
    return replace(snapshot, parameters=parameters.model_copy(update={"hints": hints}))


def _store(runtime: FixContext, db: Connection, snapshot: Snapshot, caller: Caller) -> UplinkReceipt:
    receipt = fixes.accept(db, snapshot, key_id=caller.key_id, append_only=caller.append_only)
    is_repeat = receipt is fixes.Receipt.REPEATED
    if not is_repeat:
        runtime.admission.defer_if_crowded(db, snapshot.id, snapshot.device_id)
    return UplinkReceipt(result="repeated" if is_repeat else "stored", fix_id=snapshot.id)


def _replace_samples(db: Connection, fix_id: str, snapshot: Snapshot) -> bool:
    """Solve a fix again now that a gap is filled. Return False if it has been deleted."""
    content = {"samples": snapshot.samples, "parameters": snapshot.parameters}
    if not db.execute(update(snapshots).where(snapshots.c.fix_id == fix_id), content).rowcount:
        return False
    states.correct(db, fix_id, Correction(parameters=snapshot.parameters))
    return True
