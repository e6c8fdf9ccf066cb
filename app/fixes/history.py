"""Fixes in order of capture, filtered and paged."""

from typing import Any, Literal, Self

from pydantic import Field
from sqlalchemy import ColumnElement, Connection, Select, and_, func, literal, or_, select

from app.devices.models import devices
from app.devices.service import in_group
from app.fixes.filters import FilterFields
from app.fixes.models import fixes, former_batches
from app.fixes.schemas import FixPage
from app.fixes.service import read_rows
from app.keys.caller import Caller, own_device, own_group
from app.web.paging import PageFields, TimePageFields, page_by_id, page_by_time
from millifix.validation import Name

_FEW = 2000  # fixes that are quick to sort

# The id of a device's last fix that has a position, within a query of `devices`.
LATEST_POSITION = (
    select(fixes.c.id)
    .where(fixes.c.device_id == devices.c.id, fixes.c.accuracy_m.is_not(None))
    .correlate(devices)
    .order_by(fixes.c.captured_at.desc(), fixes.c.id.desc())
    .limit(1)
    .scalar_subquery()
)


class Filters(FilterFields):
    def seen_by(self, caller: Caller) -> Self:
        return self.model_copy(
            update={"device_id": own_device(caller, self.device_id), "group": own_group(caller, self.group)}
        )

    def conditions(self) -> list[ColumnElement[bool]]:
        conditions = []
        if self.device_id:
            conditions.append(fixes.c.device_id == self.device_id)
        if self.group:
            conditions.append(in_group(fixes.c.device_id, self.group))
        if self.batch_id:
            conditions.append(_in_batch(self.batch_id))
        if self.status:
            conditions.append(fixes.c.status == self.status)
        if self.since:
            conditions.append(fixes.c.captured_at >= self.since)
        if self.until:
            conditions.append(fixes.c.captured_at <= self.until)
        if self.bbox:
            conditions.append(_in_box(self.bbox))
        return conditions


class PageQuery(TimePageFields, Filters):
    """The filters, and which page."""


class LatestQuery(PageFields):
    group: Name | None = Field(None, description="Only this group's devices.")
    format: Literal["json", "geojson"] = Field(
        "json", description="json (the default), or geojson for all devices in one response."
    )


def list_fixes(db: Connection, query: PageQuery) -> FixPage:
    rows, cursor = page_by_time(db, fixes, query, *_planned(db, query))
    return FixPage(items=read_rows(db, rows), next_cursor=cursor)


def latest_fixes(db: Connection, query: LatestQuery, caller: Caller) -> FixPage:
    """Each device's last fix that has a position, in order of device."""
    located = select(devices.c.id, LATEST_POSITION.label("fix_id")).subquery()
    found, cursor = page_by_id(
        db, located, query, located.c.fix_id.is_not(None), *caller.reach(located.c.id, group=query.group)
    )
    rows = db.execute(
        select(fixes).where(fixes.c.id.in_([row.fix_id for row in found])).order_by(fixes.c.device_id)
    )
    return FixPage(items=read_rows(db, rows.all()), next_cursor=cursor)


def _planned(db: Connection, filters: Filters) -> list[ColumnElement[bool]]:
    """The same conditions, in the form that lets one index serve them, which a planner cannot know."""
    conditions = filters.model_copy(update={"batch_id": None, "bbox": None}).conditions()
    if filters.batch_id:
        was_resent = db.scalar(_sent_again(filters.batch_id).limit(1))
        conditions.append(
            _in_batch(filters.batch_id) if was_resent else fixes.c.batch_id == filters.batch_id.lower()
        )
    if filters.bbox:
        west, south, east, north = filters.bbox
        is_tall = (east - west) % 360 < north - south and east - west < 360
        inside = _in_box(filters.bbox, by_latitude=not is_tall, by_longitude=is_tall)
        some = select(literal(1)).select_from(fixes).where(inside).limit(_FEW).subquery()
        if (
            not (filters.device_id or filters.batch_id)
            and db.scalar(select(func.count()).select_from(some)) != _FEW
        ):
            conditions.append(fixes.c.id.in_(select(fixes.c.id).where(inside).correlate(None)))
        else:  # too many to sort, so walk in order of time
            knows = db.dialect.name == "postgresql"  # from its statistics, which hiding a column would lose
            conditions.append(_in_box(filters.bbox, by_latitude=knows, by_longitude=knows))
    return conditions


def _sent_again(batch_id: str) -> Select[*tuple[Any, ...]]:
    return select(former_batches.c.fix_id).where(former_batches.c.batch_id == batch_id.lower())


def _in_batch(batch_id: str) -> ColumnElement[bool]:
    return or_(fixes.c.batch_id == batch_id.lower(), fixes.c.id.in_(_sent_again(batch_id)))


def _in_box(
    box: tuple[float, ...], *, by_latitude: bool = True, by_longitude: bool = True
) -> ColumnElement[bool]:
    """The flags say which indexes may serve. Adding zero to a column hides its index."""
    latitude_deg = fixes.c.latitude_deg if by_latitude else fixes.c.latitude_deg + 0
    longitude_deg = fixes.c.longitude_deg if by_longitude else fixes.c.longitude_deg + 0
    west, south, east, north = box
    sides = (longitude_deg >= west, longitude_deg <= east)
    return and_(latitude_deg.between(south, north), and_(*sides) if west <= east else or_(*sides))
