"""Which fixes are wanted, as a query or a command gives it."""

import re

from pydantic import Field, ValidationInfo, field_validator

from app.fixes.schemas import Status
from millifix.validation import Fields, Name, Numbers, Time


class FilterFields(Fields):
    device_id: Name | None = Field(None, description="Only this device's fixes.")
    group: Name | None = Field(None, description="Only the fixes of this group's devices.")
    batch_id: Name | None = Field(None, description="Only this batch's fixes.")
    status: Status | None = Field(None, description="Only fixes with this status.")
    since: Time | None = Field(
        None,
        description="Only snapshots captured at or after this time. A plain date means its start, in UTC.",
    )
    until: Time | None = Field(
        None,
        description="Only snapshots captured at or before this time. A plain date means its end, in UTC.",
    )
    bbox: Numbers | None = Field(
        None,
        description="Only fixes inside this box: west,south,east,north in degrees. If west is greater "
        "than east, the box crosses the date line.",
    )

    @field_validator("since", "until", mode="before")
    @classmethod
    def _a_date_is_a_whole_day(cls, value: object, info: ValidationInfo) -> object:
        if isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", value.strip()):
            return value.strip() + ("T00:00:00Z" if info.field_name == "since" else "T23:59:59.999999Z")
        return value

    @field_validator("bbox")
    @classmethod
    def _is_a_box(cls, box: tuple[float, ...]) -> tuple[float, ...]:
        if len(box) != 4 or not -90 <= box[1] <= box[3] <= 90 or max(abs(box[0]), abs(box[2])) > 180:
            raise ValueError("Give west,south,east,north in degrees, such as -1.3,51.7,-1.2,51.8.")
        return box
