"""Galileo E1-B and E1-C (Galileo OS SIS ICD). The primary codes are tables that the user supplies."""

import math
from functools import lru_cache, partial

import numpy as np

from millifix.constants import L1_HZ
from millifix.errors import InputError
from millifix.numerics.arrays import Chips
from millifix.signals.codes import chips_from_bits, row_for
from millifix.signals.signal import CodeTables, Component, Signal

_CODE_LENGTH = 4092
_NUMBERS = range(1, 51)
# CS25_1. It lasts 100 ms, so it starts on every tenth of a second of system time.
_SECONDARY_CODE = chips_from_bits(np.array([int(bit) for bit in f"{0x380AD90:028b}"[:25]]))
# Section 2.3.3: each component has half the power, 10/11 of it in BOC(1,1), and E1-C is subtracted.
_AMPLITUDE = math.sqrt(10 / 11 / 2)


def _primary_code(table: str, number: int, tables: CodeTables) -> Chips:
    if table not in tables:
        raise InputError(f"Galileo's {table} code table is not loaded. Import it first.", field="codes")
    return row_for(number, _unpack(tables[table]))


@lru_cache(maxsize=4)
def _unpack(table: bytes) -> tuple[Chips, ...]:
    bits = np.unpackbits(np.frombuffer(table, dtype=np.uint8))
    return tuple(chips_from_bits(bits.reshape(len(_NUMBERS), _CODE_LENGTH)))


def _secondary_code(number: int, tables: CodeTables) -> Chips:
    return _SECONDARY_CODE


GALILEO_E1 = Signal(
    name="galileo-e1",
    system="E",
    carrier_hz=L1_HZ,
    chip_rate_hz=1.023e6,
    code_length=_CODE_LENGTH,
    subchips=(1, -1),
    components=(
        Component(
            name="E1-B",
            primary_code=partial(_primary_code, "E1-B"),
            amplitude=_AMPLITUDE,
            periods_per_symbol=1,
            table="E1-B",
        ),
        Component(
            name="E1-C",
            primary_code=partial(_primary_code, "E1-C"),
            amplitude=-_AMPLITUDE,
            secondary_code=_secondary_code,
            table="E1-C",
        ),
    ),
    numbers=_NUMBERS,
)
