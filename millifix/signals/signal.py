"""The description of a signal, from which it is acquired, simulated and solved."""

from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from millifix.numerics.arrays import Chips, Complexes

CodeTables = Mapping[str, bytes]
"""Tabulated codes by table name (`E1-B`, `E1-C`): every PRN's chips in order, packed eight a byte."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Component:
    """A data or pilot channel. Chips are +1 or -1, and arrays of them are read-only."""

    name: str
    primary_code: Callable[[int, CodeTables], Chips | Complexes]
    amplitude: complex  # of the part that `Signal.subchips` describes, the whole signal's power being 1
    periods_per_symbol: int | None = None  # None on a pilot
    secondary_code: Callable[[int], Chips] | None = None  # a chip a period, aligned to the system's week
    table: str | None = None  # the entry of `CodeTables` that `primary_code` reads


@dataclass(frozen=True, kw_only=True, eq=False)
class Signal:
    """One of a system's open signals. Satellites are numbered as RINEX does: J01 is number 1."""

    name: str
    system: str  # its RINEX letter
    carrier_hz: float
    chip_rate_hz: float
    code_length: int
    subchips: tuple[int, ...]  # the shape of a chip: (1,) for BPSK, (1, -1) for BOC(1,1)
    components: tuple[Component, ...]
    numbers: Sequence[int]  # those for which the specification defines codes
    time_lag_s: int = 0  # how far the system's time is behind GPS time
    is_band_limited: bool = False  # the chips are samples of a smooth waveform, and need no filter
    is_guided_only: bool = False  # it is measured where a solution predicts it, and never searched for
    records_may_miss_it: bool = False  # a satellite may send it though its record shows no sign of that

    @cached_property
    def period_s(self) -> float:
        return self.code_length / self.chip_rate_hz

    @cached_property
    def is_short(self) -> bool:
        """Whether its code lasts a millisecond, which makes it much the cheapest kind to search for."""
        return round(self.period_s * 1e3) == 1

    def is_usable(self, number: int, tables: Container[str]) -> bool:
        """Whether this satellite's codes can be made from what is at hand."""
        return number in self.numbers and all(c.table is None or c.table in tables for c in self.components)
