"""Cell tables in OpenCelliD's columns."""

import csv
import io
from collections.abc import Iterator
from itertools import islice
from typing import Any

from pydantic import BaseModel, Field
from sqlalchemy import Connection, delete, insert, select

from app.cells.models import cells
from app.database import Database
from millifix import InputError, Prior
from millifix.files import decode_text, decompress

_COLUMNS = ["radio", "mcc", "net", "area", "cell", "unit", "lon", "lat", "range"]
_IDENTITY = ("mcc", "net", "area", "cell")
_LEAST_UNCERTAINTY_M = 10_000.0  # a table's places are only where the cell was heard


class CellsLoaded(BaseModel):
    cells_loaded: int
    rows_skipped: int = Field(description="Those with a missing or impossible value.")


def load(database: Database, content: bytes, *, limit_bytes: int) -> CellsLoaded:
    """Add or replace cells, in short transactions. Loading the file again completes an interrupted load."""
    rows, loaded, skipped = _read(decode_text(decompress(content, limit_bytes=limit_bytes))), 0, 0
    while some := list(islice(rows, 2000)):
        sound = {row["id"]: row for row in some if row}
        loaded, skipped = loaded + len(sound), skipped + some.count(None)
        if sound:
            with database.write() as db:
                db.execute(delete(cells).where(cells.c.id.in_(sound)))
                db.execute(insert(cells), list(sound.values()))
    if not loaded:
        raise InputError(f"No row is a cell. Send CSV with OpenCelliD's columns: {', '.join(_COLUMNS)}.")
    return CellsLoaded(cells_loaded=loaded, rows_skipped=skipped)


def prior_of(db: Connection, cell: str) -> Prior | None:
    row = db.execute(select(cells).where(cells.c.id == cell)).first()
    if row is None:
        return None
    uncertainty_m = max(2 * row.range_m, _LEAST_UNCERTAINTY_M)
    return Prior(latitude_deg=row.latitude_deg, longitude_deg=row.longitude_deg, uncertainty_m=uncertainty_m)


def _read(text: str) -> Iterator[dict[str, Any] | None]:
    """The exports of single countries have no header, and then the columns are in their usual order."""
    head = text[:4096]
    lines = csv.reader(io.StringIO(text), delimiter=max(",;\t", key=head.count))
    columns = _COLUMNS
    try:
        for values in filter(any, lines):
            names = [value.strip().lower() for value in values]
            if {*_IDENTITY, "lon", "lat"} <= set(names):
                columns = names
            else:
                yield _cell(dict(zip(columns, names, strict=False)))
    except csv.Error as error:
        raise InputError(
            f"Line {lines.line_num} is not CSV ({error}). Mend it, and send the file again."
        ) from None


def _cell(row: dict[str, str]) -> dict[str, Any] | None:
    try:
        cell = "-".join(str(int(row[name])) for name in _IDENTITY)
        latitude_deg, longitude_deg = (float(row[name].replace(",", ".")) for name in ("lat", "lon"))
        range_m = float(row.get("range") or 0)
    except (KeyError, ValueError):
        return None
    if not (abs(latitude_deg) <= 90 and abs(longitude_deg) <= 180 and 0 <= range_m < 1e8 and len(cell) <= 64):
        return None
    return {"id": cell, "latitude_deg": latitude_deg, "longitude_deg": longitude_deg, "range_m": range_m}
