from collections.abc import Mapping
from datetime import datetime
from typing import Any, Self

from pydantic import BaseModel, Field, field_validator, model_validator

from app.core.settings import LONGEST_SILENCE_S
from app.fixes.schemas import FixRead
from app.fleet.rules import State, Trouble
from app.web.paging import PageFields, TimePageFields
from millifix.hints import SurfaceKind
from millifix.recordings.fields import FormatFields, FrequencyUncertainty
from millifix.samples.profiles import MESSAGE_PROFILES
from millifix.validation import Fields, Name, Number, Time, parse

# A program that knows nothing of these must not clear them.
KEPT_FIELDS = ("group", "silent_after_s", "low_battery_v", "surface")


class DeviceFormat(FormatFields):
    """The fields of a fix request that belong to the radio."""

    frequency_uncertainty_hz: FrequencyUncertainty = None
    framed: bool | None = Field(None, description="True if its uplinks and MQTT payloads come in frames.")

    def given(self) -> dict[str, Any]:
        return self.model_dump(mode="json", include=set(DeviceFormat.model_fields), exclude_none=True)

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.given() and self.profile not in MESSAGE_PROFILES:
            self.sample_format()
        return self


class DeviceRequest(DeviceFormat):
    """All that is registered of a device. A field left out is cleared, unless it says that it stays."""

    name: Name | None = Field(None, description="A label for people.")
    group: Name | None = Field(None, description="Its team or fleet. Left out, it stays; null clears it.")
    silent_after_s: Number | None = Field(
        None,
        ge=0,
        le=LONGEST_SILENCE_S,
        description="In place of the service's limit; 0 is never. Left out, it stays.",
    )
    low_battery_v: Number | None = Field(
        None, ge=0, le=1000, description="In place of the service's limit; 0 is never. Left out, it stays."
    )
    surface: SurfaceKind | None = Field(
        None, description="ground or sea, if it never leaves that. Left out, it stays."
    )

    @classmethod
    def read(cls, fields: Mapping[str, Any]) -> Self:
        """As `parse`, but a field that would stay is cleared by null or an empty string."""
        cleared = {name: None for name in KEPT_FIELDS if name in fields and fields[name] in (None, "")}
        return parse(cls, fields).model_copy(update=cleared)


class DeviceQuery(PageFields):
    group: Name | None = Field(None, description="Only this group's devices.")
    state: State | None = Field(None, description="Only the devices in this state.")
    search: Name | None = Field(None, description="Only those whose id or name holds this text.")


class DeviceRead(BaseModel):
    id: str
    name: str | None
    group: str | None
    created_at: datetime
    format: dict[str, Any] = Field(description="The registered fields, which its requests may leave out.")
    last_contact_at: datetime | None = Field(description="When its last snapshot arrived.")
    battery_v: float | None = Field(description="As its latest snapshot gave it.")
    state: State
    alerts: list[Trouble] = Field(description="All that is wrong with it. The state is the first.")
    silent_after_s: float | None
    low_battery_v: float | None
    surface: SurfaceKind | None


class DevicePage(BaseModel):
    items: list[DeviceRead]
    next_cursor: str | None


class FollowQuery(PageFields):
    cursor: Name | None = Field(
        None, description="The last resume_cursor, or now to skip the past. Without it, all is given."
    )
    group: Name | None = Field(None, description="Only this group's devices.")

    @field_validator("cursor")
    @classmethod
    def _is_a_cursor(cls, cursor: str) -> str:
        if cursor != "now" and not (cursor.isascii() and cursor.isdecimal() and len(cursor) < 19):
            raise ValueError("This is not a cursor. Pass a page's resume_cursor unchanged, or now.")
        return cursor


class ChangeQuery(FollowQuery):
    device_id: Name | None = Field(None, description="Only this device's fixes.")


class FollowedPage(BaseModel):
    next_cursor: str | None = Field(description="Null when there is no more for now.")
    resume_cursor: str = Field(
        description="Pass it as cursor, at any later time, for what comes after this page."
    )


class Change(BaseModel):
    fix_id: str
    fix: FixRead | None = Field(description="As it is now, or null if it was deleted.")


class ChangePage(FollowedPage):
    items: list[Change]


class Summary(BaseModel):
    """A device, and its latest position if it has one."""

    id: str
    name: str | None
    group: str | None
    state: State
    alerts: list[Trouble]
    last_contact_at: datetime | None
    battery_v: float | None
    fix_id: str | None
    time: datetime | None
    latitude_deg: float | None
    longitude_deg: float | None
    accuracy_m: float | None


class Counts(BaseModel):
    """Devices by state, each counted once."""

    total: int
    new: int = 0
    reporting: int = 0
    silent: int = 0
    failing: int = 0
    low_battery: int = 0


class FleetPage(FollowedPage):
    items: list[Summary]
    counts: Counts = Field(description="Of all the devices, whether or not they have changed.")


class GroupRead(BaseModel):
    id: str = Field(description="The group's name.")
    devices: int


class GroupPage(BaseModel):
    items: list[GroupRead]
    next_cursor: str | None


class AlertQuery(TimePageFields):
    device_id: Name | None = Field(None, description="Only this device's alerts.")
    group: Name | None = Field(None, description="Only those of this group's devices.")
    kind: Trouble | None = Field(None, description="Only alerts of this kind.")
    open: bool | None = Field(None, description="true for only those that still hold, false for the rest.")
    since: Time | None = Field(None, description="Only those that began at or after this time.")


class AlertRead(BaseModel):
    id: str
    kind: Trouble
    device_id: str
    began_at: datetime
    ended_at: datetime | None
    last_contact_at: datetime | None = Field(description="As it was when the alert began.")
    battery_v: float | None = Field(description="As it was when the alert began.")


class AlertPage(BaseModel):
    items: list[AlertRead]
    next_cursor: str | None


class LimitChanges(Fields):
    """0 turns a rule off. A limit that is left out stays, and null gives it back to the settings."""

    silent_after_s: Number | None = Field(None, ge=0, le=LONGEST_SILENCE_S)
    failing_after: int | None = Field(None, ge=0, le=1000, description="Snapshots in a row with no fix.")
    low_battery_v: Number | None = Field(None, ge=0, le=1000)
