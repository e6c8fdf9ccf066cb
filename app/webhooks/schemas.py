import re
from datetime import datetime
from enum import StrEnum
from typing import Literal, Self

import httpx
from pydantic import BaseModel, Field, field_validator, model_validator

from app.webhooks.formats import OWN_FORMAT, Format
from millifix import InputError
from millifix.validation import Fields, Name

Topic = Literal["fix", "event", "event_withdrawn", "batch", "alert", "alert_ended"]

_HEADER_NAME = re.compile(r"[\w!#$%&'*+.^`|~-]{1,100}", re.ASCII)  # RFC 9110, section 5.1
_HEADER_VALUE = re.compile(r"[ -~]{1,8192}")
# They frame the request or sign it.
_OUR_HEADERS = re.compile(
    r"host|connection|content-(length|encoding)|transfer-encoding|te|trailer|upgrade|expect"
    r"|webhook-(id|timestamp|signature)",
    re.IGNORECASE,
)


class WebhookRequest(Fields):
    url: str = Field(max_length=2048, description="The http:// or https:// address to post to.")
    topics: list[Topic] = Field(
        ["fix", "event", "event_withdrawn", "batch"],
        min_length=1,
        description="The kinds of message to send. The default is all but alert and alert_ended.",
    )
    name: Name | None = Field(None, description="A label, such as the name of the receiving system.")
    format: Format = Field(
        OWN_FORMAT,
        description="millifix (the default), or another platform's format, which carries only positions.",
    )
    headers: dict[str, str] = Field(
        {},
        max_length=16,
        description="Extra HTTP headers to send with each message. Their values are never shown again.",
    )
    device_id: Name | None = Field(None, description="Send only the messages about this device.")
    group: Name | None = Field(None, description="Send only the messages about this group's devices.")
    subject_subtype: Name | None = Field(
        None,
        description="For earthranger: the kind of subject that carries the devices, such as elephant. The "
        "default is unassigned.",
    )

    @model_validator(mode="after")
    def _suits_format(self) -> Self:
        if self.format != OWN_FORMAT and "topics" in self.model_fields_set and set(self.topics) != {"fix"}:
            raise InputError(f"The format {self.format} carries only fixes. Leave it out.", field="topics")
        if self.subject_subtype and self.format != "earthranger":
            raise InputError("Only the format earthranger has it. Leave it out.", field="subject_subtype")
        return self

    @field_validator("headers")
    @classmethod
    def _can_be_sent(cls, headers: dict[str, str]) -> dict[str, str]:
        """No fault quotes a value, or a name that may have one pasted in."""
        for name, value in headers.items():
            if not _HEADER_NAME.fullmatch(name):
                raise ValueError('A header name is not valid. Give them as {"Authorization": "Bearer ..."}.')
            if _OUR_HEADERS.fullmatch(name):
                raise ValueError(f"The service sets {name} itself. Leave it out.")
            if not _HEADER_VALUE.fullmatch(value):
                raise ValueError(f"The value of {name} must be one line of 1 to 8,192 ASCII characters.")
        return headers

    @field_validator("url")
    @classmethod
    def _web_address(cls, value: str) -> str:
        fault = ValueError("Give a whole http:// or https:// address, such as https://example.org/hook.")
        try:
            url = httpx.URL(value)
            has_host = bool(url.host) and b"%" not in url.raw_host
        except (httpx.InvalidURL, ValueError):
            raise fault from None
        has_port = url.port is None or 0 < url.port < 65536
        if not (url.scheme in ("http", "https") and has_host and has_port and value.isprintable()):
            raise fault
        if url.userinfo:
            raise ValueError(
                "Leave the user name and password out. The signature proves who is sending. "
                "If the receiver needs a login, give its Authorization header in headers."
            )
        return value


class WebhookRead(BaseModel):
    id: str
    url: str = Field(
        description="For another platform's format, only the origin is shown, since the rest may be secret."
    )
    topics: list[Topic]
    name: str | None
    format: Format
    header_names: list[str] = Field(description="The names of the extra headers.")
    device_id: str | None
    group: str | None
    subject_subtype: str | None
    created_at: datetime
    last_success_at: datetime | None
    last_error_at: datetime | None
    last_error: str | None
    pending: int = Field(description="How many messages are waiting to be delivered.")
    dropped: int = Field(description="How many messages the service has given up on.")


class WebhookCreated(WebhookRead):
    secret: str = Field(
        description="Use this to verify the messages' signatures. It is shown only this once."
    )


class WebhookPage(BaseModel):
    items: list[WebhookRead]
    next_cursor: str | None = Field(
        description="Give this as cursor to get the next page. Null on the last page."
    )


class DeliveryStatus(StrEnum):
    PENDING = "pending"
    DELIVERED = "delivered"
    DROPPED = "dropped"


class DeliveryRead(BaseModel):
    id: str = Field(description="The same as the message's webhook-id header.")
    topic: str
    device_id: str | None
    status: DeliveryStatus
    created_at: datetime
    due_at: datetime | None = Field(
        None, description="The earliest time of a pending message's next attempt."
    )
    ended_at: datetime | None = Field(None, description="When it was delivered or dropped.")
    attempts: int
    error: str | None = Field(description="Why the latest attempt failed.")


class DeliveryLog(BaseModel):
    items: list[DeliveryRead] = Field(description="Up to 100 messages of each status, newest first.")


class DeliveryQueued(BaseModel):
    id: str = Field(description="The message's id. Look for it in the list of deliveries to see the outcome.")
