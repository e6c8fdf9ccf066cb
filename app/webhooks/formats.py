"""A fix in the messages that other tracking platforms take."""

import math
from collections.abc import Callable
from datetime import datetime
from typing import Any, Literal, NamedTuple
from urllib.parse import quote

from pydantic import BaseModel
from pydantic_core import from_json, to_json

Format = Literal["millifix", "osmand", "owntracks", "thingsboard", "earthranger"]
OWN_FORMAT: Format = "millifix"

_KNOTS_PER_M_PER_S = 3600 / 1852


class Message(NamedTuple):
    body: bytes
    headers: dict[str, str]
    query: dict[str, Any]


class Subject(NamedTuple):
    """What carries the device."""

    name: str | None
    subtype: str | None


class _Place(BaseModel):
    """The part of a fix that the platforms have a use for."""

    id: str
    device_id: str
    time: datetime
    latitude_deg: float
    longitude_deg: float
    height_msl_m: float
    accuracy_m: float
    hdop: float | None
    velocity_enu_m_per_s: tuple[float, float, float] | None
    temperature_c: float | None
    battery_v: float | None

    @property
    def extras(self) -> dict[str, Any]:
        return _known(accuracy_m=self.accuracy_m, battery_v=self.battery_v, temperature_c=self.temperature_c)

    @property
    def motion(self) -> tuple[float, float] | None:
        """The speed over the ground in m/s, and the course in degrees."""
        if self.velocity_enu_m_per_s is None:
            return None
        east, north, _ = self.velocity_enu_m_per_s
        return math.hypot(east, north), math.degrees(math.atan2(east, north)) % 360


def can_carry(format_name: str, payload: dict[str, Any]) -> bool:
    """The other platforms know only of devices' places."""
    return format_name == OWN_FORMAT or None not in (payload["device_id"], payload["latitude_deg"])


def render(format_name: str, stored_body: bytes, subject: Subject) -> Message:
    if format_name == OWN_FORMAT:
        return Message(stored_body, {}, {})
    place = _Place.model_validate(from_json(stored_body)["data"])
    return _RENDERERS[format_name](place, subject)


def _osmand(place: _Place, _subject: Subject) -> Message:
    """Its `batt` is a level, so the volts go as `battery`, which Traccar keeps as an attribute."""
    query = _known(
        id=place.device_id,
        lat=f"{place.latitude_deg:.7f}",
        lon=f"{place.longitude_deg:.7f}",
        timestamp=round(place.time.timestamp()),
        altitude=round(place.height_msl_m, 1),
        accuracy=round(place.accuracy_m, 1),
        hdop=place.hdop and round(place.hdop, 2),
        battery=place.battery_v,
    )
    if motion := place.motion:
        query |= {"speed": round(motion[0] * _KNOTS_PER_M_PER_S, 2), "bearing": round(motion[1]) % 360}
    return Message(b"", {"Content-Type": "application/x-www-form-urlencoded"}, query)


def _owntracks(place: _Place, _subject: Subject) -> Message:
    """`tid` is only a marker's label. Receivers tell devices apart by the topic or by these headers."""
    device = quote(place.device_id, safe="")
    fields = {
        "_type": "location",
        "lat": place.latitude_deg,
        "lon": place.longitude_deg,
        "tst": round(place.time.timestamp()),
        "acc": math.ceil(place.accuracy_m),  # never 0, for which receivers drop a place
        "alt": round(place.height_msl_m),
        "tid": place.device_id[-2:],
        "topic": f"owntracks/millifix/{device}",
    }
    if motion := place.motion:
        fields |= {"vel": round(motion[0] * 3.6), "cog": round(motion[1]) % 360}
    return Message(to_json(fields), {"X-Limit-U": "millifix", "X-Limit-D": device}, {})


def _thingsboard(place: _Place, _subject: Subject) -> Message:
    position = {
        "latitude": place.latitude_deg,
        "longitude": place.longitude_deg,
        "altitude": place.height_msl_m,
    }
    values = position | place.extras | {"device_id": place.device_id}
    return Message(to_json({"ts": round(place.time.timestamp() * 1000), "values": values}), {}, {})


def _earthranger(place: _Place, subject: Subject) -> Message:
    """Given no subtype, EarthRanger files a new subject as a ranger. It has `unassigned` for the unknown."""
    fields = {
        "location": {"lat": place.latitude_deg, "lon": place.longitude_deg},
        "recorded_at": place.time,
        "manufacturer_id": place.device_id,
        "subject_name": subject.name or place.device_id,
        "subject_subtype": subject.subtype or "unassigned",
        "source_type": "tracking-device",
        "additional": place.extras | {"fix_id": place.id},
    }
    return Message(to_json(fields), {}, {})


def _known(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


_RENDERERS: dict[str, Callable[[_Place, Subject], Message]] = {
    "osmand": _osmand,
    "owntracks": _owntracks,
    "thingsboard": _thingsboard,
    "earthranger": _earthranger,
}
