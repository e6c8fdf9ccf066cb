from datetime import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, Field, model_validator

from app.geofences.shapes import Geometry, checked, only_feature
from app.web.paging import TimePageFields
from millifix import InputError
from millifix.validation import Fields, Name, Number, Time


class GeofenceCreate(Fields):
    name: Name = Field(description="A name to show in lists and on maps.")
    geometry: Annotated[Geometry, BeforeValidator(checked)] = Field(
        description="A GeoJSON Polygon or MultiPolygon, or a Point with radius_m.",
        examples=[{"type": "Polygon", "coordinates": [[[0, 51], [1, 51], [1, 52], [0, 51]]]}],
    )
    radius_m: Number | None = Field(
        None, gt=0, le=1e7, description="With a Point: the circle's radius in metres, up to 10,000 km."
    )
    device_id: Name | None = Field(None, description="Watch only this device.")
    group: Name | None = Field(None, description="Watch only this group's devices, and let its keys see it.")

    @model_validator(mode="after")
    def _radius_suits_shape(self) -> Self:
        if (self.geometry["type"] == "Point") != (self.radius_m is not None):
            raise InputError("Give it with a Point, and not with a polygon.", field="radius_m")
        if self.device_id and self.group:
            raise InputError("Give a device_id or a group, not both.", field="group")
        return self


def as_fields(body: dict[str, Any]) -> dict[str, Any]:
    """A body may also be a GeoJSON file as a map editor saves it, with the name among its properties."""
    if "type" not in body:
        return body
    properties = only_feature(body).get("properties")
    named = properties if isinstance(properties, dict) else {}
    return {"geometry": body} | {
        key.lower(): value for key, value in named.items() if key.lower() in ("name", "radius_m")
    }


class GeofenceRead(BaseModel):
    id: str
    name: str
    geometry: Geometry
    radius_m: float | None
    device_id: str | None
    group: str | None
    created_at: datetime


class GeofencePage(BaseModel):
    items: list[GeofenceRead]
    next_cursor: str | None = Field(
        description="Give this as cursor to get the next page. Null on the last page."
    )


class EventQuery(TimePageFields):
    device_id: Name | None = Field(None, description="Only this device's events.")
    geofence_id: Name | None = Field(None, description="Only this geofence's events.")
    since: Time | None = Field(None, description="Only events captured at or after this time.")
    until: Time | None = Field(None, description="Only events captured at or before this time.")


class EventRead(BaseModel):
    id: str
    kind: Literal["enter", "exit"]
    geofence_id: str
    device_id: str
    fix_id: str = Field(description="The first fix that was clearly on the new side of the boundary.")
    captured_at: datetime = Field(description="When that fix's snapshot was captured.")


class EventPage(BaseModel):
    items: list[EventRead]
    next_cursor: str | None = Field(
        description="Give this as cursor to get the next page. Null on the last page."
    )


class Occupant(BaseModel):
    """A device and its latest position."""

    id: str
    name: str | None
    group: str | None
    fix_id: str
    time: datetime
    latitude_deg: float
    longitude_deg: float
    accuracy_m: float


class OccupantPage(BaseModel):
    count: int = Field(description="How many devices are inside, on all pages together.")
    items: list[Occupant]
    next_cursor: str | None = Field(
        description="Give this as cursor to get the next page. Null on the last page."
    )
