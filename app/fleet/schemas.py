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
    framed: bool | None = Field(
        None, description="True if the device splits its uplinks or MQTT payloads into frames."
    )

    def given(self) -> dict[str, Any]:
        return self.model_dump(mode="json", include=set(DeviceFormat.model_fields), exclude_none=True)

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.given() and self.profile not in MESSAGE_PROFILES:
            self.sample_format()
        return self


class DeviceRequest(DeviceFormat):
    """A device's details. PUT clears a field that is left out, unless the field says that it is kept."""

    name: Name | None = Field(None, description="A name to show in lists and on maps.")
    group: Name | None = Field(
        None, description="The device's team or fleet. Kept if left out, and cleared by null."
    )
    silent_after_s: Number | None = Field(
        None,
        ge=0,
        le=LONGEST_SILENCE_S,
        description="Raise an alert after this long with no snapshot, or never if 0. Overrides the "
        "service's threshold. Kept if left out.",
    )
    low_battery_v: Number | None = Field(
        None,
        ge=0,
        le=1000,
        description="Raise an alert below this voltage, or never if 0. Overrides the service's threshold. "
        "Kept if left out.",
    )
    surface: SurfaceKind | None = Field(
        None, description="ground or sea, if the device never leaves that surface. Kept if left out."
    )

    @classmethod
    def read(cls, fields: Mapping[str, Any]) -> Self:
        """As `parse`, but a field that would stay is cleared by null or an empty string."""
        cleared = {name: None for name in KEPT_FIELDS if name in fields and fields[name] in (None, "")}
        return parse(cls, fields).model_copy(update=cleared)


class DeviceQuery(PageFields):
    group: Name | None = Field(None, description="Only this group's devices.")
    state: State | None = Field(None, description="Only the devices in this state.")
    search: Name | None = Field(None, description="Only the devices whose id or name contains this text.")


class DeviceRead(BaseModel):
    id: str
    name: str | None
    group: str | None
    created_at: datetime
    format: dict[str, Any] = Field(
        description="The registered sample format, which the device's snapshots may leave out."
    )
    last_contact_at: datetime | None = Field(description="When its last snapshot arrived.")
    battery_v: float | None = Field(description="The voltage in its latest snapshot.")
    state: State = Field(
        description="The most serious alert, if any. Otherwise reporting, or new if it has sent nothing."
    )
    alerts: list[Trouble] = Field(description="The alerts that are open, most serious first.")
    silent_after_s: float | None = Field(description="Its own threshold, or null if it uses the service's.")
    low_battery_v: float | None = Field(description="Its own threshold, or null if it uses the service's.")
    surface: SurfaceKind | None


class DevicePage(BaseModel):
    items: list[DeviceRead]
    next_cursor: str | None = Field(
        description="Give this as cursor to get the next page. Null on the last page."
    )


class FollowQuery(PageFields):
    cursor: Name | None = Field(
        None,
        description="The resume_cursor of your last response, or now to skip the past. Leave it out to "
        "get everything.",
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
    next_cursor: str | None = Field(description="Null when you have caught up.")
    resume_cursor: str = Field(
        description="Give this as cursor to get what changes after this page. It never expires."
    )


class Change(BaseModel):
    fix_id: str
    fix: FixRead | None = Field(description="The snapshot's current result, or null if it was deleted.")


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
    counts: Counts = Field(description="Counts all the devices, whether or not they have changed.")


class GroupRead(BaseModel):
    id: str = Field(description="The group's name.")
    devices: int = Field(description="How many devices are in the group.")


class GroupPage(BaseModel):
    items: list[GroupRead]
    next_cursor: str | None = Field(
        description="Give this as cursor to get the next page. Null on the last page."
    )


class AlertQuery(TimePageFields):
    device_id: Name | None = Field(None, description="Only this device's alerts.")
    group: Name | None = Field(None, description="Only the alerts of this group's devices.")
    kind: Trouble | None = Field(None, description="Only alerts of this kind.")
    open: bool | None = Field(
        None, description="true for only the alerts that have not ended, or false for only those that have."
    )
    since: Time | None = Field(None, description="Only the alerts that began at or after this time.")


class AlertRead(BaseModel):
    id: str
    kind: Trouble
    device_id: str
    began_at: datetime
    ended_at: datetime | None = Field(description="When the device recovered, or null if it has not.")
    last_contact_at: datetime | None = Field(
        description="When the last snapshot had arrived, as of the start of the alert."
    )
    battery_v: float | None = Field(description="The battery's voltage at the start of the alert.")


class AlertPage(BaseModel):
    items: list[AlertRead]
    next_cursor: str | None = Field(
        description="Give this as cursor to get the next page. Null on the last page."
    )


class LimitChanges(Fields):
    """A threshold that is left out is kept. 0 turns its alert off, and null restores the setting."""

    silent_after_s: Number | None = Field(
        None, ge=0, le=LONGEST_SILENCE_S, description="Raise an alert after this long with no snapshot."
    )
    failing_after: int | None = Field(
        None, ge=0, le=1000, description="Raise an alert after this many snapshots in a row with no fix."
    )
    low_battery_v: Number | None = Field(
        None, ge=0, le=1000, description="Raise an alert below this voltage."
    )
