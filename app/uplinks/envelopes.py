"""Each network's own message, read into one record. Fields that are of no use here are passed over."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

from millifix import InputError
from millifix.orbits.time import GpsTime
from millifix.recordings.fields import decode_base64
from millifix.validation import Fields, Time, parse

# Judgements. A gateway seldom hears further than this, and a prior that is too tight only costs time.
GATEWAY_REACH_M = 50_000.0
IRIDIUM_CEPS = 3
IRIDIUM_LEAST_M = 20_000.0

MOST_ENVELOPE_BYTES = 256 * 1024  # room for the metadata of some hundreds of gateways

_IRIDIUM_PLACE = ("latitude", "longitude", "cep")
_GPS_SECONDS = (1e9, 4e9)  # from 2011, before LoRaWAN, to 2106

Envelope = Mapping[str, Any]


@dataclass(frozen=True, kw_only=True)
class Uplink:
    device_id: str
    payload: bytes
    heard_at: datetime
    prior: Mapping[str, float] = field(default_factory=dict)  # as the fields of a fix request
    f_port: int | None = None
    other_spelling: str | None = None  # of its id, under which it may have been registered instead
    waited_s: float = 0.0  # the longest that it may have lain at a broker before `heard_at`


def read_ttn(envelope: Envelope) -> Uplink | None:
    """Return None for an event that has no payload, such as a join."""
    device_id = _text(envelope, "end_device_ids.device_id", "The Things Stack")
    if not _at(envelope, "uplink_message.frm_payload"):
        return None
    return Uplink(
        device_id=device_id,
        payload=_decoded(envelope, "uplink_message.frm_payload", decode_base64),
        heard_at=_time(envelope, "uplink_message.received_at", "received_at"),
        prior=_gateway_prior(_at(envelope, "uplink_message.rx_metadata")),
        f_port=_at(envelope, "uplink_message.f_port"),
    )


def read_chirpstack(envelope: Envelope) -> Uplink | None:
    """Return None for an event that has no payload. Port 0 carries only LoRaWAN's own commands."""
    device_id = _text(envelope, "deviceInfo.devEui", "ChirpStack v4")
    if not envelope.get("data") or envelope.get("fPort") == 0:
        return None
    return Uplink(
        device_id=device_id.lower(),
        payload=_decoded(envelope, "data", decode_base64),
        heard_at=_chirpstack_time(envelope),
        prior=_gateway_prior(envelope.get("rxInfo")),
        f_port=envelope.get("fPort"),
        other_spelling=device_id.upper(),  # as a DevEUI is printed on a label
    )


def read_rockblock(envelope: Envelope) -> Uplink | None:
    """Return None for a session that only checked its mailbox."""
    if "identity" in envelope:
        return _read_lingo(envelope)
    device_id = _text(envelope, "imei", "RockBLOCK")
    if not envelope.get("data"):
        return None
    try:
        sent = datetime.strptime(str(envelope.get("transmit_time")), "%y-%m-%d %H:%M:%S").replace(tzinfo=UTC)
    except ValueError:
        sent = _time(envelope, "transmit_time")
    return Uplink(
        device_id=device_id,
        payload=_decoded(envelope, "data", _decode_hexadecimal),
        heard_at=sent,
        prior=_iridium_prior(*(envelope.get(f"iridium_{name}") for name in _IRIDIUM_PLACE)),
    )


def _read_lingo(envelope: Envelope) -> Uplink | None:
    """Cloudloop's JSON (LingoMO). Only a message of Iridium's SBD has a session and a place."""
    names = ("sbd.imei", "identity.hardware.imei", "identity.identifier")
    path = next((name for name in names if _at(envelope, name)), names[-1])
    device_id = _text(envelope, path, "Cloudloop")
    if not envelope.get("message"):
        return None
    return Uplink(
        device_id=device_id,
        payload=_decoded(envelope, "message", decode_base64),
        heard_at=_lingo_time(envelope, "sbd.sessionAt" if _at(envelope, "sbd.sessionAt") else "receivedAt"),
        prior=_iridium_prior(*(_at(envelope, f"sbd.location.{name}") for name in _IRIDIUM_PLACE)),
    )


def _lingo_time(envelope: Envelope, path: str) -> datetime:
    names = ("year", "month", "day", "hour", "minute", "second")
    year, month, day, hour, minute, second = (_at(envelope, f"{path}.{name}") or 0 for name in names)
    try:
        return datetime(year, month, day, hour, minute, second, tzinfo=UTC)
    except (TypeError, ValueError, OverflowError):
        raise InputError("This is not a time. Give its year, month, day and so on.", field=path) from None


def _chirpstack_time(envelope: Envelope) -> datetime:
    """`time` is by a gateway's own clock, which can be years wrong. Prefer the server's, then GPS's."""
    gateways = envelope.get("rxInfo")
    listed = gateways if isinstance(gateways, list) else []
    for gateway in listed:
        if _at(gateway, "nsTime"):
            with suppress(InputError):
                return _time(gateway, "nsTime")
    for gateway in listed:
        # A gateway that has no GPS lock may send its uptime here.
        seconds = _number(str(_at(gateway, "timeSinceGpsEpoch")).removesuffix("s"), _GPS_SECONDS[1])
        if seconds and seconds >= _GPS_SECONDS[0]:
            return GpsTime(int(seconds), seconds % 1).to_utc()
    return _time(envelope, "time")


def _iridium_prior(*place: object) -> dict[str, float]:
    latitude, longitude, cep_km = place
    cep_m = (_number(cep_km, 1e4) or 0.0) * 1e3
    return _prior(latitude, longitude, max(IRIDIUM_CEPS * cep_m, IRIDIUM_LEAST_M))


def _at(value: Any, path: str) -> Any:
    for name in path.split("."):
        value = value.get(name) if isinstance(value, Mapping) else None
    return value


def _text(envelope: Envelope, path: str, network: str) -> str:
    value = _at(envelope, path)
    if type(value) not in (str, int) or not str(value).strip():
        raise InputError(f"It is missing. Send the message as {network} writes it, unchanged.", field=path)
    return str(value)


def _decoded(envelope: Envelope, path: str, decode: Callable[[object], bytes]) -> bytes:
    try:
        return decode(_at(envelope, path))
    except ValueError as error:
        raise InputError(str(error), field=path) from None


def _decode_hexadecimal(text: object) -> bytes:
    try:
        return bytes.fromhex(text if isinstance(text, str) else "?")
    except ValueError:
        raise ValueError("This is not hexadecimal text. Give two digits for each byte.") from None


class _Heard(Fields):
    at: Time


def _time(envelope: Envelope, *paths: str) -> datetime:
    """The first that is given, or else the present."""
    for path in paths:
        if value := _at(envelope, path):
            try:
                return parse(_Heard, {"at": value}).at
            except InputError:
                raise InputError("This is not a time. Give ISO 8601 with a zone.", field=path) from None
    return datetime.now(UTC)


def _gateway_prior(gateways: object) -> dict[str, float]:
    """The place of the gateway that heard it loudest, among those that give one."""
    listed = gateways if isinstance(gateways, list) else []
    for gateway in sorted(listed, key=lambda each: -(_number(_at(each, "rssi"), 999) or -999)):
        # Protobuf's JSON leaves out a coordinate that is zero.
        latitude, longitude = (_at(gateway, f"location.{name}") or 0 for name in ("latitude", "longitude"))
        if prior := _prior(latitude, longitude, GATEWAY_REACH_M):
            return prior
    return {}


def _prior(latitude: object, longitude: object, uncertainty_m: float) -> dict[str, float]:
    """A snapshot is not refused for a place that is unset, at (0, 0), or malformed."""
    latitude_deg = _number(latitude, 90)
    longitude_deg = _number(longitude, 180)
    if latitude_deg is None or longitude_deg is None or latitude_deg == longitude_deg == 0:
        return {}
    return {
        "prior_latitude_deg": latitude_deg,
        "prior_longitude_deg": longitude_deg,
        "prior_uncertainty_m": uncertainty_m,
    }


def _number(value: Any, bound: float) -> float | None:
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if abs(number) <= bound else None
