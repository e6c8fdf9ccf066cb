from datetime import datetime
from enum import StrEnum
from typing import Literal

from pydantic import BaseModel, Field

from app.web.paging import TimePageFields
from millifix.validation import Name

Network = Literal["ttn", "chirpstack", "rockblock", "mqtt"]


class UplinkReceipt(BaseModel):
    result: Literal["stored", "repeated", "ignored", "held", "refused"]
    fix_id: str | None = Field(None, description="Null for another event, and while frames are missing.")
    detail: str | None = Field(
        None,
        description="Only if it was held or refused: why, and what to do.",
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
    device_id: Name | None = Field(None, description="Only this device's.")
    group: Name | None = Field(None, description="Only those of this group's devices.")


class RefusedUplinks(BaseModel):
    """The uplinks of one source and device that gave no snapshot for one reason."""

    id: str
    source: str = Field(
        description="ttn, chirpstack, rockblock or mqtt; or frames, for a payload with a gap."
    )
    device_id: str | None = Field(description="Null if the messages named none that could be read.")
    reason: RefusalReason
    detail: str = Field(description="The cause and the remedy, of the latest.")
    count: int
    held: int = Field(
        description="Payloads of this device and source that are kept until a format reads them."
    )
    first_at: datetime
    last_at: datetime


class RefusalPage(BaseModel):
    items: list[RefusedUplinks]
    next_cursor: str | None
