"""Galileo E5a-I and E5a-Q (Galileo OS SIS ICD). The user supplies a table of each satellite's codes."""

import math
from functools import partial

from millifix.constants import L5_HZ
from millifix.errors import InputError
from millifix.numerics.arrays import Chips
from millifix.signals.codes import chips_from_bits, chips_from_text, register_bits, row_for
from millifix.signals.signal import CodeTables, Component, Signal

TABLE = "E5a"
_CODE_LENGTH = 10230
_STAGES = 14
_DATA_SECONDARY_CODE = chips_from_text(f"{0x842E9:020b}")  # CS20_1
_PILOT_SECONDARY_LENGTH = 100


def _row(number: int, tables: CodeTables) -> list[str]:
    """Register 2's start for E5a-I and for E5a-Q in octal, and E5a-Q's secondary code in hexadecimal."""
    if TABLE not in tables:
        raise InputError(f"Galileo's {TABLE} code table is not loaded. Import it first.", field="codes")
    return row_for(number, tables[TABLE].decode().split()).split(",")


def _primary_code(component: int, number: int, tables: CodeTables) -> Chips:
    start = int(_row(number, tables)[component], 8)
    first = register_bits((1, 6, 8, 14), "1" * _STAGES, _CODE_LENGTH)
    # The start's lowest bit is stage 1.
    second = register_bits((4, 5, 7, 8, 12, 14), f"{start:0{_STAGES}b}"[::-1], _CODE_LENGTH)
    return chips_from_bits(first ^ second)


def _secondary_code(number: int, tables: CodeTables) -> Chips:
    return chips_from_text(f"{int(_row(number, tables)[2], 16):0{_PILOT_SECONDARY_LENGTH}b}")


GALILEO_E5A = Signal(
    name="galileo-e5a",
    system="E",
    carrier_hz=L5_HZ,
    chip_rate_hz=10.23e6,
    code_length=_CODE_LENGTH,
    subchips=(1,),
    components=(
        Component(
            name="E5a-I",
            primary_code=partial(_primary_code, 0),
            amplitude=math.sqrt(1 / 2),
            periods_per_symbol=20,
            secondary_code=lambda number, tables: _DATA_SECONDARY_CODE,
            table=TABLE,
        ),
        Component(
            name="E5a-Q",
            primary_code=partial(_primary_code, 1),
            amplitude=1j * math.sqrt(1 / 2),
            secondary_code=_secondary_code,
            table=TABLE,
        ),
    ),
    numbers=range(1, 51),
)
