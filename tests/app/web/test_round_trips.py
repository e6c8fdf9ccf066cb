"""Following cursors gives every row once and in order, whatever the rows and the size of a page."""

from contextlib import contextmanager
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st
from sqlalchemy import Column, MetaData, String, Table, create_engine, insert

from app.store.tables import UtcTime
from app.web.paging import PageFields, TimePageFields, page_by_id, page_by_time
from millifix import InputError
from millifix.validation import parse
from support.round_trips import seeded

ROWS = Table("rows", MetaData(), Column("id", String(128), primary_key=True), Column("captured_at", UtcTime))
# Rows often share a time, and a whole second is written without its fraction.
TIMES = st.datetimes(timezones=st.just(UTC)) | st.just(datetime(2024, 6, 1, tzinfo=UTC))
NAMES = st.text(st.characters(categories=["L", "N", "P", "S"]), min_size=1, max_size=128)
LIMITS = st.integers(1, 5)


@contextmanager
def holding(rows):
    with create_engine("sqlite://").begin() as db:
        ROWS.create(db)
        for row_id, time in rows.items():
            db.execute(insert(ROWS).values(id=row_id, captured_at=time))
        yield db


def followed(db, pager, fields, **query):
    """The cursor goes through the same parsing as a request's."""
    rows, cursor = pager(db, ROWS, parse(fields, query))
    later = followed(db, pager, fields, **query | {"cursor": cursor}) if cursor else []
    return [row.id for row in rows] + later


@seeded
@given(st.dictionaries(st.uuids().map(str), TIMES, max_size=12), LIMITS, st.sampled_from(["asc", "desc"]))
def test_pages_by_time(rows, limit, order):
    with holding(rows) as db:
        found = followed(db, page_by_time, TimePageFields, limit=limit, order=order)
    assert found == sorted(rows, key=lambda row_id: (rows[row_id], row_id), reverse=order == "desc")


@seeded
@given(st.sets(NAMES, max_size=12), LIMITS)
def test_pages_by_id(ids, limit):
    with holding(dict.fromkeys(ids)) as db:
        assert followed(db, page_by_id, PageFields, limit=limit) == sorted(ids)


@seeded
@given(st.dictionaries(st.uuids().map(str), TIMES, min_size=2, max_size=2), st.integers(1, 80))
def test_a_cursor_that_is_cut_short_is_refused(rows, lost):
    with holding(rows) as db:
        _, cursor = page_by_time(db, ROWS, TimePageFields(limit=1))
        with pytest.raises(InputError, match="not a cursor"):
            page_by_time(db, ROWS, TimePageFields(cursor=cursor[:-lost]))
