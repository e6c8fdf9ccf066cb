"""Loading the places of cells and access points, and looking up those that a request names."""

from collections.abc import Mapping
from itertools import islice
from typing import NamedTuple

from pydantic import BaseModel, Field
from sqlalchemy import Connection, delete, insert, select

from app.cells.estimate import Estimate, Heard, estimate
from app.cells.models import cells
from app.cells.table import ACCESS_POINTS, CELLS, TableKind, Transmitter, read_table
from app.store.database import Database
from millifix import InputError, Prior
from millifix.files import decode_text, decompress

_ERRORS_SHOWN = 10
_SKIPPED = "How many rows had a missing or impossible value."
_ERRORS = "What is wrong with the first ten skipped rows."


class CellsLoaded(BaseModel):
    cells_loaded: int
    rows_skipped: int = Field(description=_SKIPPED)
    errors: list[str] = Field(description=_ERRORS)


class AccessPointsLoaded(BaseModel):
    access_points_loaded: int
    rows_skipped: int = Field(description=_SKIPPED)
    errors: list[str] = Field(description=_ERRORS)


class TableLoaded(NamedTuple):
    loaded: int
    skipped: int
    errors: list[str]


def load(database: Database, content: bytes, *, limit_bytes: int) -> CellsLoaded:
    table = load_table(database, content, CELLS, limit_bytes=limit_bytes)
    return CellsLoaded(cells_loaded=table.loaded, rows_skipped=table.skipped, errors=table.errors)


def load_access_points(database: Database, content: bytes, *, limit_bytes: int) -> AccessPointsLoaded:
    table = load_table(database, content, ACCESS_POINTS, limit_bytes=limit_bytes)
    return AccessPointsLoaded(
        access_points_loaded=table.loaded, rows_skipped=table.skipped, errors=table.errors
    )


def load_table(database: Database, content: bytes, kind: TableKind, *, limit_bytes: int) -> TableLoaded:
    """Add or replace rows, in short transactions. Loading the file again completes an interrupted load."""
    rows = read_table(decode_text(decompress(content, limit_bytes=limit_bytes)), kind)
    loaded = 0
    skipped = 0
    errors: list[str] = []
    while some := list(islice(rows, 2000)):
        sound = {row.id: row._asdict() for row in some if isinstance(row, Transmitter)}
        faults = [row for row in some if isinstance(row, str)]
        loaded += len(sound)
        skipped += len(faults)
        errors = (errors + faults)[:_ERRORS_SHOWN]
        if sound:
            with database.write() as db:
                db.execute(delete(cells).where(cells.c.id.in_(sound)))
                db.execute(insert(cells), list(sound.values()))
    if not loaded:
        raise InputError(" ".join([f"No row is {kind.row_is}.", *errors[-1:], kind.remedy]))
    return TableLoaded(loaded, skipped, errors)


def place_of(db: Connection, cell: str | None, access_points: Mapping[str, float | None]) -> Estimate | None:
    """Return None if the table has none of them. `access_points` gives strengths in dBm by MAC address."""
    names = [*access_points, cell] if cell else list(access_points)
    known = {
        row.id: Heard(
            latitude_deg=row.latitude_deg,
            longitude_deg=row.longitude_deg,
            range_m=row.range_m,
            rssi_dbm=access_points.get(row.id),
        )
        for row in db.execute(select(cells).where(cells.c.id.in_(names)))
    }
    return estimate([known[mac] for mac in access_points if mac in known], known.get(cell))


def prior_of(db: Connection, cell: str) -> Prior | None:
    place = place_of(db, cell, {})
    return place.prior() if place else None
