"""The families of spreading code that the signals draw on."""

from collections.abc import Sequence
from functools import cache, reduce
from operator import xor
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from millifix.errors import InputError
from millifix.numerics.arrays import Chips

Row = TypeVar("Row")


def chips_from_bits(bits: NDArray[Any]) -> Chips:
    """Map 0 to +1 and 1 to -1. The result is read-only, since caches hand it to many callers."""
    chips = np.where(bits, -1, 1).astype(np.int8)
    chips.flags.writeable = False
    return chips


def row_for(number: int, rows: Sequence[Row]) -> Row:
    """Look a satellite up in a specification's table, whose rows count from 1."""
    if not 1 <= number <= len(rows):
        raise InputError(f"This signal has no code {number}. Use 1 to {len(rows)}.", field="satellite")
    return rows[number - 1]


@cache
def gold_code(g2_delay_chips: int) -> Chips:
    """A C/A code: G1 plus a delayed G2 (IS-GPS-200, 3.3.2.3)."""
    g1 = _maximal_sequence((3, 10))
    g2 = _maximal_sequence((2, 3, 6, 8, 9, 10))
    return chips_from_bits(g1 ^ np.roll(g2, g2_delay_chips))


@cache
def weil_code(prime: int, length: int, phase_difference: int, truncation_point: int) -> Chips:
    """A truncated Weil code (BDS-SIS-ICD-B1C, 5.2.1)."""
    return chips_from_bits(np.roll(_weil_sequence(prime, phase_difference), 1 - truncation_point)[:length])


@cache
def expanded_weil_code(weil_index: int, insertion_index: int) -> Chips:
    """An L1C code: a Weil sequence with seven chips put in (IS-GPS-800, 3.2.2.1.1)."""
    weil = _weil_sequence(10223, weil_index)
    return chips_from_bits(np.insert(weil, insertion_index - 1, [0, 1, 1, 0, 1, 0, 0]))


@cache
def overlay_code(*registers: tuple[int, int]) -> Chips:
    """L1C's 18 s code: the sum of 11-stage registers, each a polynomial and a state (3.2.2.1.2)."""
    bits = np.zeros(1800, np.uint8)
    for polynomial, state in registers:
        for chip in range(len(bits)):
            bits[chip] ^= state >> 10
            state = (state << 1 | (state & polynomial >> 1).bit_count() & 1) & 0o3777
    return chips_from_bits(bits)


def _weil_sequence(prime: int, shift: int) -> NDArray[np.bool_]:
    legendre = np.zeros(prime, dtype=np.bool_)
    legendre[np.arange(1, prime, dtype=np.int64) ** 2 % prime] = True
    return legendre ^ np.roll(legendre, -shift)


@cache
def _maximal_sequence(taps: tuple[int, ...]) -> NDArray[np.uint8]:
    """One period from the last stage of a shift register that starts as all ones."""
    stages = max(taps)
    bits = [1] * stages
    while len(bits) < 2**stages - 1:
        bits.append(sum(bits[-tap] for tap in taps) % 2)
    return np.array(bits, dtype=np.uint8)


def register_bits(taps: tuple[int, ...], state: str, length: int) -> NDArray[np.uint8]:
    """The output of a shift register's last stage. `state` is where it starts, stage 1 first.

    At each chip the sum of the stages in `taps` enters stage 1. That is linear, so the output is the sum
    of what each set stage would give alone.
    """
    is_set = np.array([bit == "1" for bit in state])
    bits: NDArray[np.uint8] = np.bitwise_xor.reduce(_stage_responses(taps, length)[is_set])
    return bits


def short_cycled_bits(taps: tuple[int, ...]) -> NDArray[np.uint8]:
    """10,230 chips of a 13-stage register that starts as all ones, and does so again after 8,190."""
    return np.resize(register_bits(taps, "1" * 13, 8190), 10230)


def chips_from_text(bits: str) -> Chips:
    return chips_from_bits(np.array([int(bit) for bit in bits]))


@cache
def _stage_responses(taps: tuple[int, ...], length: int) -> NDArray[np.uint8]:
    """By stage: the output of a register in which only that stage starts as one."""
    stages = max(taps)
    outputs = [1 << stage for stage in reversed(range(stages))]  # a bit for each of those registers
    while len(outputs) < length:
        outputs.append(reduce(xor, [outputs[-tap] for tap in taps]))
    return np.array(np.array(outputs) >> np.arange(stages)[:, None] & 1, np.uint8)
