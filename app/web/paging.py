"""Pages of a table in order of its id."""

from collections.abc import Sequence
from typing import Any

from pydantic import Field
from sqlalchemy import ColumnElement, Connection, Row, Table, select

from app.validation import Fields, Name


class PageFields(Fields):
    limit: int = Field(100, ge=1, le=1000, description="Items a page, up to 1000; 100 by default.")
    cursor: Name | None = Field(None, description="The next_cursor of the page before.")


def page_by_id(
    db: Connection, table: Table, page: PageFields, *conditions: ColumnElement[bool]
) -> tuple[Sequence[Row[Any]], str | None]:
    """Return the rows, and the cursor of the next page."""
    query = select(table).where(*conditions).order_by(table.c.id).limit(page.limit + 1)
    rows = db.execute(query.where(table.c.id > page.cursor) if page.cursor else query).all()
    return rows[: page.limit], rows[page.limit - 1].id if len(rows) > page.limit else None
