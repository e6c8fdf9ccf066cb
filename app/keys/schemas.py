from datetime import UTC, datetime
from typing import Self

from pydantic import BaseModel, Field, field_validator, model_validator

from app.keys.caller import Role
from app.web.paging import PageFields
from millifix import InputError
from millifix.validation import Fields, Name, Time


class KeyRequest(Fields):
    role: Role = Field(
        description="admin can do everything, viewer can only read, device can send and read one device's "
        "snapshots, and ingest can only send."
    )
    device_id: Name | None = Field(
        None, description="For a device key: the device's id. A new device is registered."
    )
    name: Name | None = Field(None, description="A label, such as who holds the key.")
    group: Name | None = Field(
        None, description="For a viewer or ingest key: limit it to this group's devices."
    )
    append_only: bool = Field(
        False, description="For a device key: let it send and read, but never change a stored fix."
    )
    expires_at: Time | None = Field(None, description="When the key stops working. By default it never does.")

    @field_validator("expires_at")
    @classmethod
    def _is_to_come(cls, expires_at: datetime | None) -> datetime | None:
        if expires_at is not None and expires_at <= datetime.now(UTC):
            raise ValueError("This time has passed. Give a later one, or leave it out.")
        return expires_at

    @model_validator(mode="after")
    def _device_suits_role(self) -> Self:
        if self.role is Role.DEVICE and self.device_id is None:
            raise InputError("A device key needs its device. Name one.", field="device_id")
        if self.role is not Role.DEVICE and self.device_id is not None:
            remedy = "Leave it out, or ask for the role device."
            raise InputError(f"The role {self.role} reaches every device. {remedy}", field="device_id")
        return self

    @model_validator(mode="after")
    def _limits_suit_role(self) -> Self:
        if self.group is not None and self.role not in (Role.VIEWER, Role.INGEST):
            raise InputError(
                "It is for a viewer or ingest key. PATCH /v1/devices/{id} puts a device in a group.",
                field="group",
            )
        if self.append_only and self.role not in (Role.DEVICE, Role.INGEST):
            raise InputError(
                "Only a device or ingest key can be append-only. Leave it out.", field="append_only"
            )
        return self


class KeyQuery(PageFields):
    device_id: Name | None = Field(None, description="Only this device's keys.")
    role: Role | None = Field(None, description="Only the keys with this role.")
    search: Name | None = Field(
        None, description="Only the keys whose name, device, group or prefix contains this text."
    )


class KeyRead(BaseModel):
    id: str
    role: Role
    device_id: str | None
    name: str | None
    group: str | None
    append_only: bool
    created_at: datetime
    revoked_at: datetime | None
    prefix: str | None = Field(
        description="The key's first characters. Null if it was made by 0.2.0 or earlier."
    )
    expires_at: datetime | None
    last_used_at: datetime | None = Field(
        description="When the key was last used. A use on another replica may take a minute to show."
    )


class KeyCreated(KeyRead):
    key: str = Field(description="The key itself. It is shown only this once.")
    warnings: list[str] = Field(
        description="Possible mistakes in the request, such as a group that has no devices."
    )


class KeyPage(BaseModel):
    items: list[KeyRead]
    next_cursor: str | None = Field(
        description="Give this as cursor to get the next page. Null on the last page."
    )
