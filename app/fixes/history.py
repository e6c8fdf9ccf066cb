"""Fixes in order of capture, filtered and paged."""

import base64
from datetime import datetime
from typing import Self
from uuid import UUID

from pydantic import Field, field_validator
from sqlalchemy import ColumnElement, Connection, or_, select, tuple_

from app.batches.models import former_batches
from app.fixes.models import fixes
from app.fixes.schemas import FixPage, FixRead, Status
from app.fixes.service import read_rows
from app.keys.access import Caller, own_device
from app.validation import Fields, Name, Numbers, Time
from app.web.paging import PageFields
from millifix import InputError


class Filters(Fields):
    device_id: Name | None = Field(None, description="Only this device's fixes.")
    batch_id: Name | None = Field(None, description="Only this batch's fixes.")
    status: Status | None = Field(None, description="Only fixes with this status.")
    since: Time | None = Field(None, description="Only those captured at or after this time.")
    until: Time | None = Field(None, description="Only those captured at or before this time.")
    bbox: Numbers | None = Field(
        None, description="west,south,east,north in degrees. With west > east it spans the date line."
    )

    @field_validator("bbox")
    @classmethod
    def _is_a_box(cls, box: tuple[float, ...]) -> tuple[float, ...]:
        if len(box) != 4 or not -90 <= box[1] <= box[3] <= 90 or max(abs(box[0]), abs(box[2])) > 180:
            raise ValueError("Give west,south,east,north in degrees, such as -1.3,51.7,-1.2,51.8.")
        return box

    def seen_by(self, caller: Caller) -> Self:
        return self.model_copy(update={"device_id": own_device(caller, self.device_id)})

    def conditions(self) -> list[ColumnElement[bool]]:
        conditions = []
        if self.device_id:
            conditions.append(fixes.c.device_id == self.device_id)
        if self.batch_id:
            batch_id = self.batch_id.lower()
            sent_again = select(former_batches.c.fix_id).where(former_batches.c.batch_id == batch_id)
            conditions.append(or_(fixes.c.batch_id == batch_id, fixes.c.id.in_(sent_again)))
        if self.status:
            conditions.append(fixes.c.status == self.status)
        if self.since:
            conditions.append(fixes.c.captured_at >= self.since)
        if self.until:
            conditions.append(fixes.c.captured_at <= self.until)
        if self.bbox:
            west, south, east, north = self.bbox
            sides = (fixes.c.longitude_deg >= west, fixes.c.longitude_deg <= east)
            conditions += sides if west <= east else [or_(*sides)]
            conditions.append(fixes.c.latitude_deg.between(south, north))
        return conditions


class PageQuery(PageFields, Filters):
    """The filters, and which page."""


def list_fixes(db: Connection, query: PageQuery) -> FixPage:
    order = (fixes.c.captured_at, fixes.c.id)
    conditions = query.conditions()
    if query.cursor:
        conditions.append(tuple_(*order) > _read_cursor(query.cursor))
    rows = db.execute(select(fixes).where(*conditions).order_by(*order).limit(query.limit + 1)).all()
    items = read_rows(db, rows[: query.limit])
    return FixPage(items=items, next_cursor=_cursor_after(items[-1]) if len(rows) > query.limit else None)


def _cursor_after(fix: FixRead) -> str:
    return base64.urlsafe_b64encode(f"{fix.captured_at.isoformat()} {fix.id}".encode()).decode().rstrip("=")


def _read_cursor(cursor: str) -> tuple[datetime, str]:
    try:
        time, fix_id = base64.urlsafe_b64decode(cursor + "==").decode().split()
        if time.endswith("+00:00"):
            return datetime.fromisoformat(time), str(UUID(fix_id))
    except ValueError:
        pass
    raise InputError("This is not a cursor. Pass a page's next_cursor unchanged.", field="cursor")
