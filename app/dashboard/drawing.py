"""Tracks in the form that the pages draw: a short row a snapshot, with its raw and smoothed places."""

from typing import Any

from pydantic import BaseModel, Field

from app.fixes.history import Filters
from app.store.database import Database
from app.tracks.service import latest_points
from millifix.tracks.points import ExportPoint, ExportRow

MOST_DRAWN = 20_000  # two years of hourly fixes; a judgement of what a browser draws with ease
_FIELDS = (
    "track",
    "captured_at",
    "time",
    "accuracy_m",
    "satellites_used",
    "temperature_c",
    "battery_v",
    "reason",
)
COLUMNS = (*_FIELDS, "dot", "line", "starts_segment", "outlier")  # as explorer.js takes them


class DrawingQuery(Filters):
    limit: int = Field(
        MOST_DRAWN, ge=1, le=MOST_DRAWN, description="Return at most this many of the latest snapshots."
    )


class Drawing(BaseModel):
    columns: list[str] = Field(
        description="The name of each value in a row. A row with no fix ends after its reason."
    )
    rows: list[list[Any]] = Field(
        description="One row for each snapshot, by track and then in order of capture."
    )
    has_earlier: bool = Field(description="True if the limit left out earlier snapshots.")
    simulated: bool


def draw(database: Database, query: DrawingQuery) -> Drawing:
    pairs, has_earlier = latest_points(database, query, limit=query.limit)
    return Drawing(
        columns=["id", *COLUMNS],
        rows=[[raw.id, *row_values(raw, smoothed)] for raw, smoothed in pairs],
        has_earlier=has_earlier,
        simulated=any(raw.simulated for raw, _ in pairs),
    )


def row_values(raw: ExportRow, smoothed: ExportRow) -> list[object]:
    values: list[object] = [getattr(raw, name, None) for name in _FIELDS]
    if isinstance(raw, ExportPoint) and isinstance(smoothed, ExportPoint):
        values += [(each.longitude_deg, each.latitude_deg) for each in (raw, smoothed)]
        values += [smoothed.starts_segment, smoothed.outlier]
    return values
