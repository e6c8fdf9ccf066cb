"""Each device's latest place as GeoJSON (RFC 7946), with the flat properties that map programs want."""

from collections.abc import Iterator
from typing import Any

from pydantic_core import to_json
from sqlalchemy import ColumnElement, Row, select

from app.devices.models import devices, summaries
from app.fixes.history import LATEST_POSITION, LatestQuery
from app.fixes.models import fixes
from app.keys.caller import Caller
from app.store.database import Database
from app.web.paging import PageFields, page_by_id

MEDIA_TYPE = "application/geo+json"

_latest = fixes.alias("latest")
_PLACES = (
    select(*devices.c["id", "name", "group"], *summaries.c["state", "last_contact_at", "battery_v"])
    .add_columns(_latest.c.id.label("fix_id"), _latest.c.time)
    .add_columns(*_latest.c["latitude_deg", "longitude_deg", "height_m", "accuracy_m", "temperature_c"])
    .join_from(devices, summaries)
    .join(_latest, _latest.c.id == LATEST_POSITION)
    .subquery()
)


def write_places(database: Database, query: LatestQuery, caller: Caller) -> Iterator[bytes]:
    return _pieces(database, caller.reach(_PLACES.c.id, group=query.group))


def _pieces(database: Database, conditions: list[ColumnElement[bool]]) -> Iterator[bytes]:
    """Each page has its own short read, so that a slow download holds no transaction open."""
    yield b'{"type":"FeatureCollection","features":['
    cursor = None
    separator = b""
    while True:
        with database.read() as db:
            rows, cursor = page_by_id(db, _PLACES, PageFields(limit=1000, cursor=cursor), *conditions)
        if rows:
            yield separator + b",".join(to_json(_feature(row)) for row in rows)
            separator = b","
        if cursor is None:
            break
    yield b"]}"


def _feature(row: Row[Any]) -> dict[str, Any]:
    fields = row._asdict()
    point = {"type": "Point", "coordinates": [fields.pop("longitude_deg"), fields.pop("latitude_deg")]}
    device_id = fields.pop("id")
    return {
        "type": "Feature",
        "id": device_id,
        "geometry": point,
        "properties": {"device_id": device_id} | fields,
    }
