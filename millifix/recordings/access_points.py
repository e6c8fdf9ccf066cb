"""The Wi-Fi access points that a request says were heard, in the ways that scanners spell them."""

import json
import re
from typing import Annotated, Any

from pydantic import PlainValidator, WithJsonSchema

MOST_ACCESS_POINTS = 100  # a judgement: more than a scan finds, and few enough to compare each with each

_LONGEST_TEXT = 200 * MOST_ACCESS_POINTS
_WEAKEST_DBM = -150
_OCTETS = re.compile(r"[0-9a-f]{1,2}([:. -])[0-9a-f]{1,2}(\1[0-9a-f]{1,2}){4}")  # macOS drops leading zeros
_GROUPS = re.compile(r"(0x)?([0-9a-f]{12}|[0-9a-f]{6}[:-][0-9a-f]{6}|[0-9a-f]{4}([:.-][0-9a-f]{4}){2})")
# Our own name is first. The others are those of common scanners and geolocation services.
_MAC_KEYS = ("mac", "bssid", "macAddress")
_STRENGTH_KEYS = ("rssi_dbm", "rssi", "signalStrength")
_MAC_EXAMPLE = "such as 00:00:5e:00:53:01"

_ITEM_SCHEMA = {
    "type": "object",
    "required": ["mac"],
    "properties": {
        "mac": {"type": "string"},
        "rssi_dbm": {"type": "number", "minimum": _WEAKEST_DBM, "maximum": 0},
    },
}
_LIST_SCHEMA = {
    "type": "array",
    "maxItems": MOST_ACCESS_POINTS,
    "items": {"anyOf": [_ITEM_SCHEMA, {"type": "string"}]},
}


def mac_address(text: str) -> str:
    """Return the one spelling that is stored, or raise `ValueError`.

    >>> mac_address("0000.5E00.5301")
    '00:00:5e:00:53:01'
    """
    text = text.strip().lower()
    if found := _OCTETS.fullmatch(text):
        return ":".join(octet.zfill(2) for octet in text.split(found[1]))
    if found := _GROUPS.fullmatch(text):
        return bytes.fromhex(re.sub("[:.-]", "", found[2])).hex(":")
    raise ValueError(f"This is not a MAC address. Give six bytes in hexadecimal, {_MAC_EXAMPLE}.")


def read_access_points(value: object) -> dict[str, float | None]:
    """Return the strength in dBm, or None, by MAC address. An error never repeats an address: it is a place.

    >>> read_access_points("00-00-5E-00-53-01@-61,00005e005302")
    {'00:00:5e:00:53:01': -61.0, '00:00:5e:00:53:02': None}
    """
    items = _items_in(value) if isinstance(value, str) else value
    if not isinstance(items, list | tuple):
        raise ValueError('Give a list, such as [{"mac": "00:00:5e:00:53:01", "rssi_dbm": -61}].')
    if len(items) > MOST_ACCESS_POINTS:
        raise ValueError(f"There are {len(items):,}. Give the strongest {MOST_ACCESS_POINTS} at most.")
    heard: dict[str, float | None] = {}
    for number, item in enumerate(items, 1):
        try:
            mac, rssi_dbm = _read_item(item)
        except ValueError as error:
            raise ValueError(f"Item {number}: {error}") from None
        strengths_dbm = [each for each in (heard.get(mac), rssi_dbm) if each is not None]
        heard[mac] = max(strengths_dbm, default=None)
    return heard


def _items_in(text: str) -> object:
    """A query holds the list as JSON, or as items divided by commas."""
    if len(text) > _LONGEST_TEXT:
        raise ValueError(f"It is too long. Give the strongest {MOST_ACCESS_POINTS} at most.")
    if not text.lstrip().startswith("["):
        return [item for item in text.split(",") if item.strip()]
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


def _read_item(item: object) -> tuple[str, float | None]:
    """Other keys, such as a network's name and channel, are dropped, so that a scan can be sent as it is."""
    if isinstance(item, str):
        address, _, strength = item.partition("@")
        return mac_address(address), _strength_dbm(strength)
    if isinstance(item, dict) and isinstance(mac := _first_of(item, _MAC_KEYS), str):
        return mac_address(mac), _strength_dbm(_first_of(item, _STRENGTH_KEYS))
    raise ValueError(f"Give its mac as text, {_MAC_EXAMPLE}.")


def _first_of(item: dict[str, Any], keys: tuple[str, ...]) -> Any:
    return next((item[key] for key in keys if key in item), None)


def _strength_dbm(value: Any) -> float | None:
    if value is None or value == "":
        return None
    try:
        if not isinstance(value, bool) and _WEAKEST_DBM <= float(value) <= 0:
            return float(value) or None  # scanners give 0 when they did not measure it
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError(f"Give rssi_dbm in dBm, from {_WEAKEST_DBM} to 0, or leave it out.")


AccessPoints = Annotated[
    dict[str, float | None],
    PlainValidator(read_access_points),
    WithJsonSchema({"anyOf": [{"type": "string"}, _LIST_SCHEMA]}),
]
