"""Pages of a table in order of its id, or of capture."""

import base64
from collections.abc import Sequence
from datetime import datetime
from typing import Any, Literal
from uuid import UUID

from pydantic import Field
from sqlalchemy import ColumnElement, Connection, FromClause, Row, Table, select, tuple_

from millifix import InputError
from millifix.validation import Fields, Name


class PageFields(Fields):
    limit: int = Field(
        100, ge=1, le=1000, description="The most items to return, up to 1000. The default is 100."
    )
    cursor: Name | None = Field(
        None, description="To get the next page, give the previous page's next_cursor."
    )


class TimePageFields(PageFields):
    order: Literal["asc", "desc"] = Field(
        "asc", description="asc (the default) for the earliest first, or desc for the latest."
    )


def page_by_id(
    db: Connection, table: FromClause, page: PageFields, *conditions: ColumnElement[bool]
) -> tuple[Sequence[Row[Any]], str | None]:
    """Return the rows, and the cursor of the next page."""
    query = select(table).where(*conditions).order_by(table.c.id).limit(page.limit + 1)
    rows = db.execute(query.where(table.c.id > page.cursor) if page.cursor else query).all()
    return rows[: page.limit], rows[page.limit - 1].id if len(rows) > page.limit else None


def page_by_time(
    db: Connection,
    table: Table,
    page: TimePageFields,
    *conditions: ColumnElement[bool],
    time_name: str = "captured_at",
) -> tuple[Sequence[Row[Any]], str | None]:
    """Keyset pagination, so rows that arrive between pages cause no repeats and no gaps."""
    key = (table.c[time_name], table.c.id)
    forward = page.order == "asc"
    query = (
        select(table).where(*conditions).order_by(*(column if forward else column.desc() for column in key))
    )
    if page.cursor:
        place = _read_cursor(page.cursor)
        query = query.where(tuple_(*key) > place if forward else tuple_(*key) < place)
    rows = db.execute(query.limit(page.limit + 1)).all()
    if len(rows) <= page.limit:
        return rows, None
    text = f"{getattr(rows[-2], time_name).isoformat()} {rows[-2].id}"
    return rows[:-1], base64.urlsafe_b64encode(text.encode()).decode().rstrip("=")


def _read_cursor(cursor: str) -> tuple[datetime, str]:
    try:
        time, row_id = base64.urlsafe_b64decode(cursor + "==").decode().split()
        if time.endswith("+00:00"):
            return datetime.fromisoformat(time), str(UUID(row_id))
    except ValueError:
        pass
    raise InputError("This is not a cursor. Pass a page's next_cursor unchanged.", field="cursor")
