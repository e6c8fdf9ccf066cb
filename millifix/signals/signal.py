"""The description of a signal, from which it is acquired, simulated and solved."""

from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from millifix.numerics.arrays import Chips, Complexes

CodeTables = Mapping[str, bytes]
"""Tabulated codes by table name (`E1-B`, `E1-C`, `E5a`), as `read_code_tables` packs them."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Component:
    """A data or pilot channel. Chips are +1 or -1, and arrays of them are read-only."""

    name: str
    primary_code: Callable[[int, CodeTables], Chips | Complexes]
    amplitude: complex  # of the part that `Signal.subchips` describes, the whole signal's power being 1
    periods_per_symbol: int | None = None  # None on a pilot
    # A chip a period, aligned to the system's week.
    secondary_code: Callable[[int, CodeTables], Chips] | None = None
    table: str | None = None  # the entry of `CodeTables` that its codes are read from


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
    sent_with: str | None = None  # a signal that records do tell of, and that the same satellites send
    channel: int = 0  # where satellites share a code, and each has one of several carriers
    duty: float = 1.0  # the share of the chips that are its own. The others are zero in its code
    cross_correlation: float = 1.0  # the power that a satellite leaves in another's search, over C/A's
    unmodelled_delay_m: float = 0.0  # the deviation between satellites of a delay that no record gives

    @cached_property
    def block_chips(self) -> int:
        """The chips in a millisecond."""
        return round(self.chip_rate_hz * 1e-3)

    @cached_property
    def pilot(self) -> int | None:
        """Which component has a secondary code and no data."""
        are_pilots = [bool(c.secondary_code) and not c.periods_per_symbol for c in self.components]
        return are_pilots.index(True) if any(are_pilots) else None

    @cached_property
    def period_s(self) -> float:
        return self.code_length / self.chip_rate_hz

    @cached_property
    def is_short(self) -> bool:
        """Whether its code lasts a millisecond, which makes it much the cheapest kind to search for."""
        return round(self.period_s * 1e3) == 1

    def is_among(self, unsent: Container[str]) -> bool:
        """Whether a record that rules out these signals rules out this one."""
        return (self.sent_with or self.name) in unsent

    def is_usable(self, number: int, tables: Container[str]) -> bool:
        """Whether this satellite's codes can be made from what is at hand."""
        return number in self.numbers and all(c.table is None or c.table in tables for c in self.components)
