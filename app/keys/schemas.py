from datetime import datetime
from typing import Self

from pydantic import BaseModel, Field, model_validator

from app.keys.caller import Role
from app.web.paging import PageFields
from millifix import InputError
from millifix.validation import Fields, Name


class KeyRequest(Fields):
    role: Role = Field(
        description="admin does everything, viewer reads, device reaches one device, and ingest only posts."
    )
    device_id: Name | None = Field(None, description="For a device key: its device, registered if it is new.")
    name: Name | None = Field(None, description="A label, such as who holds the key.")
    group: Name | None = Field(
        None, description="For a viewer or ingest key: the only group that it reaches."
    )
    append_only: bool = Field(
        False, description="For a device key: it may post and read, but never change a stored fix."
    )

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
            raise InputError("It is for a device key. Leave it out.", field="append_only")
        return self


class KeyQuery(PageFields):
    device_id: Name | None = Field(None, description="Only this device's keys.")


class KeyRead(BaseModel):
    id: str
    role: Role
    device_id: str | None
    name: str | None
    group: str | None
    append_only: bool
    created_at: datetime
    revoked_at: datetime | None


class KeyCreated(KeyRead):
    key: str = Field(description="Shown only this once.")


class KeyPage(BaseModel):
    items: list[KeyRead]
    next_cursor: str | None
