from datetime import datetime
from enum import StrEnum
from typing import Literal

from pydantic import BaseModel, Field

from app.web.paging import TimePageFields
from millifix.validation import Name

Network = Literal["ttn", "chirpstack", "rockblock", "mqtt"]


class UplinkReceipt(BaseModel):
    result: Literal["stored", "repeated", "ignored", "held", "refused"] = Field(
        description="stored, repeated (a duplicate), ignored (it has no snapshot), held (until the "
        "device's format is registered) or refused (it cannot be read)."
    )
    fix_id: str | None = Field(
        None,
        description="The snapshot's id. Null if no snapshot was stored, as when frames are still to come.",
    )
    detail: str | None = Field(
        None,
        description="For a held or refused uplink: why, and what to do.",
        exclude_if=lambda text: text is None,
    )


class RefusalReason(StrEnum):
    NO_FORMAT = "no_format"
    UNREADABLE = "unreadable"
    NOT_ALLOWED = "not_allowed"
    NO_ROOM = "no_room"
    RETAINED = "retained"
    INCOMPLETE = "incomplete"


class RefusalQuery(TimePageFields):
    device_id: Name | None = Field(None, description="Only this device's uplinks.")
    group: Name | None = Field(None, description="Only the uplinks of this group's devices.")


class RefusedUplinks(BaseModel):
    """The uplinks of one source and device that gave no snapshot for one reason."""

    id: str
    source: str = Field(
        description="ttn, chirpstack, rockblock or mqtt. It is frames for a payload with a missing frame."
    )
    device_id: str | None = Field(description="Null if no device's id could be read from the messages.")
    reason: RefusalReason
    detail: str = Field(description="Why the latest uplink was refused, and what to do.")
    count: int
    held: int = Field(
        description="How many payloads are being kept until the device has a format that can read them."
    )
    first_at: datetime
    last_at: datetime


class RefusalPage(BaseModel):
    items: list[RefusedUplinks]
    next_cursor: str | None = Field(
        description="Give this as cursor to get the next page. Null on the last page."
    )
