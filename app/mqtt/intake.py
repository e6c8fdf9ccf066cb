"""From a broker's message to a stored snapshot."""

import logging
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from fastapi import HTTPException
from paho.mqtt.client import topic_matches_sub
from pydantic_core import to_json
from sqlalchemy import Connection

from app.core.errors import Forbidden, Overloaded, OverShare
from app.devices.schemas import DeviceField
from app.fixes.brief import MOST_BYTES, brief
from app.fixes.context import FixContext
from app.fixes.schemas import Status
from app.fixes.service import find_fix
from app.keys.caller import Caller, Role
from app.mqtt.inbox import InboxMessage
from app.mqtt.topics import SNAPSHOTS, Publication, device_of, topic_of
from app.uplinks import refusals
from app.uplinks import service as uplinks
from app.uplinks.envelopes import MOST_ENVELOPE_BYTES, Envelope, Uplink, read_chirpstack, read_ttn
from app.uplinks.schemas import Network, RefusalReason, UplinkReceipt
from app.web.problems import is_transient
from app.web.reading import json_fields
from millifix import InputError
from millifix.validation import parse

log = logging.getLogger(__name__)

_OPENS_JSON = re.compile(rb'(\xef\xbb\xbf)?\s*\{\s*"\w+"\s*:')  # which random bytes all but never do
_NETWORK = Caller(None, Role.INGEST, append_only=True)
_REFUSALS = (InputError, Forbidden, HTTPException, OverShare)
_RETAINED = (
    "A retained message is not read again when the service subscribes. Publish without the retain flag."
)
_EXCESS = "The device publishes faster than its messages can be read, and has filled its share of the inbox."


class LorawanServer(NamedTuple):
    topic: str
    read: Callable[[Envelope], Uplink | None]


SERVERS: dict[Network, LorawanServer] = {
    "ttn": LorawanServer("v3/+/devices/+/up", read_ttn),
    "chirpstack": LorawanServer("application/+/device/+/event/up", read_chirpstack),
}


class MessageReader:
    """Reads a message by its topic. No fault of one message holds up the next."""

    def __init__(self, runtime: FixContext) -> None:
        self._runtime = runtime

    def read(self, db: Connection, message: InboxMessage) -> Sequence[Publication]:
        source, device_id = _origin(message.topic)
        if message.is_retained:  # it is old, and its fix or its device may since have been deleted
            refusals.note(db, source, None, RefusalReason.RETAINED, _RETAINED)
            return []
        try:
            with db.begin_nested():
                receipt = self._store(db, source, device_id, message)
        except Exception as error:
            reason, detail = _explain(error)
            refusals.note(db, source, device_id, reason, detail)
            receipt = UplinkReceipt(result="refused", detail=detail)
        reply = _reply(db, receipt) if source == "mqtt" else None
        return [Publication(topic_of(device_id, "fix"), reply)] if device_id and reply else []

    def refuse_excess(self, db: Connection, message: InboxMessage) -> None:
        refusals.note(db, *_origin(message.topic), RefusalReason.NO_ROOM, _EXCESS)

    def committed(self) -> None:
        for _ in range(self._runtime.pool.capacity):
            self._runtime.dispatcher.wake()

    def _store(
        self, db: Connection, source: Network, device_id: str | None, message: InboxMessage
    ) -> UplinkReceipt:
        if source in SERVERS:
            _require_within(message, MOST_ENVELOPE_BYTES)
            if uplink := SERVERS[source].read(json_fields(message.payload)):
                return uplinks.store_uplink(self._runtime, db, source, uplink, _NETWORK)
            return UplinkReceipt(result="ignored")
        if device_id is None:
            raise InputError("The topic has no valid device id. Percent-encode only %, /, + and # in it.")
        # Only the broker knows who sent it, so a message may do no more than its topic's device may.
        caller = Caller(None, Role.DEVICE, device_id, append_only=True)
        _require_within(message, self._runtime.settings.max_capture_bytes * 3 // 2 + 65_536)  # wrapped base64
        if _OPENS_JSON.match(message.payload):
            fields = json_fields(message.payload)
            return uplinks.store_request(
                self._runtime, db, fields, caller, heard_at=message.received_at, waited_s=message.waited_s
            )
        uplink = Uplink(
            device_id=device_id,
            payload=message.payload,
            heard_at=message.received_at,
            waited_s=message.waited_s,
        )
        return uplinks.store_uplink(self._runtime, db, source, uplink, caller)


def _origin(topic: str) -> tuple[Network, str | None]:
    """Return the source, and the device if the topic names one."""
    for source, server in SERVERS.items():
        if topic_matches_sub(server.topic, topic):
            return source, _valid_id(topic.split("/")[3])
    return "mqtt", _sender(topic) if topic_matches_sub(SNAPSHOTS, topic) else None


def _sender(topic: str) -> str | None:
    """A device has one spelling, or a broker's rule for one name would let in another's snapshots."""
    device_id = _valid_id(device_of(topic))
    return device_id if device_id and topic_of(device_id, "snapshot") == topic else None


def _valid_id(text: str) -> str | None:
    try:
        return parse(DeviceField, {"device_id": text}).device_id
    except InputError:
        return None


def _require_within(message: InboxMessage, limit_bytes: int) -> None:
    if len(message.payload) > limit_bytes:
        raise InputError(f"The message is over the limit of {limit_bytes:,} bytes. Send a shorter capture.")


def _explain(error: Exception) -> tuple[RefusalReason, str]:
    """Raise it again if it is no fault of the message's, so that the message stays in the inbox."""
    if isinstance(error, Forbidden):
        return RefusalReason.NOT_ALLOWED, "The topic belongs to another device. Leave out device_id."
    if isinstance(error, _REFUSALS):
        return refusals.explain(error)
    if isinstance(error, Overloaded) or is_transient(error):
        raise error
    log.error("An MQTT message could not be read, and is dropped.", exc_info=error)
    return RefusalReason.UNREADABLE, "The service failed to read it. See its log."


def _reply(db: Connection, receipt: UplinkReceipt) -> bytes | None:
    if receipt.detail:
        detail = receipt.detail[:MOST_BYTES].encode(errors="replace").decode()  # or half a surrogate pair
        while len(reply := to_json({"status": receipt.result, "detail": detail})) > MOST_BYTES:
            detail = detail[:-1]
        return reply
    if receipt.result != "repeated" or receipt.fix_id is None:
        return None
    fix = find_fix(db, receipt.fix_id)  # the device may have missed its answer
    return brief(fix) if fix and fix.status is not Status.QUEUED else None
