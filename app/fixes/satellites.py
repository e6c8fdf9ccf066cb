"""A fix's satellites as they are stored: a msgpack map with a list for each field.

Later releases must read it, so a step may never change.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from operator import attrgetter
from typing import Any, Self

import msgpack
from pydantic import Field
from sqlalchemy import Row

from app.fixes.schemas import FixOutcome, Satellite
from millifix import Fix, NoFix
from millifix.outcome import SatelliteReport

Table = dict[str, list[Any]]

# These are kept as whole numbers of steps, each far finer than its noise. The code phase is kept exactly.
_STEPS_A_UNIT = {
    "cn0_db_hz": 100,
    "doppler_hz": 1000,
    "residual_m": 1000,
    "azimuth_deg": 100,
    "elevation_deg": 100,
}
# A satellite's signals are kept as a bit for each of these, or by name if one is not among them. Only append.
_SIGNALS = (
    "gps-l1ca",
    "galileo-e1",
    "beidou-b1c",
    "qzss-l1ca",
    "qzss-l1cb",
    "sbas-l1",
    "gps-l1c",
    "qzss-l1c",
    "beidou-b1i",
    "glonass-g1",
)
_FIELDS = list(Satellite.model_fields)
_as_row = attrgetter(*_FIELDS)


class PackedOutcome(FixOutcome):
    """An outcome on its way to the store. A batch's satellites need never be turned into models."""

    packed_satellites: bytes | None = Field(None, exclude=True)

    @classmethod
    def of_search(cls, outcome: Fix | NoFix) -> Self:
        packed = cls.of(replace(outcome, satellites=()))
        packed.packed_satellites = _pack(outcome.satellites)
        return packed


def packed_from(outcome: FixOutcome) -> bytes | None:
    return outcome.packed_satellites if isinstance(outcome, PackedOutcome) else _pack(outcome.satellites)


def stored_table(fix: Row[Any]) -> Table:
    """Release 0.1.0 kept the same lists, unrounded, among the details."""
    return unpack(fix.packed_satellites) or (fix.details or {}).get("satellites", {})


def unpack(packed: bytes | None) -> Table:
    table: Table = msgpack.unpackb(packed) if packed else {}
    for name in table.keys() & _STEPS_A_UNIT:
        steps = _STEPS_A_UNIT[name]
        table[name] = [None if count is None else count / steps for count in table[name]]
    if "signals" in table:
        table["signals"] = [
            list(_names(each)) if isinstance(each, int) else each for each in table["signals"]
        ]
    return table


def one_by_one(table: Table) -> list[dict[str, Any]]:
    return [dict(zip(table, values, strict=True)) for values in zip(*table.values(), strict=True)]


def _pack(satellites: Sequence[Satellite | SatelliteReport]) -> bytes | None:
    if not satellites:
        return None
    table: dict[str, Sequence[Any]] = dict(
        zip(_FIELDS, zip(*map(_as_row, satellites), strict=True), strict=True)
    )
    for name, steps in _STEPS_A_UNIT.items():
        table[name] = [
            round(value * steps) if value is not None and math.isfinite(value) else None
            for value in table[name]
        ]
    table["signals"] = [_bits(tuple(names)) for names in table["signals"]]
    packed: bytes = msgpack.packb(table)
    return packed


@lru_cache(maxsize=64)
def _bits(names: tuple[str, ...]) -> int | tuple[str, ...]:
    return sum(1 << _SIGNALS.index(name) for name in names) if set(names) <= set(_SIGNALS) else names


@lru_cache(maxsize=64)
def _names(bits: int) -> tuple[str, ...]:
    return tuple(name for bit, name in enumerate(_SIGNALS) if bits >> bit & 1)
