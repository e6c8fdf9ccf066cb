"""GPS L2C (IS-GPS-200), and the same signal from QZSS (IS-QZSS-PNT).

Two codes take turns, chip by chip. Only CM is used, as CL lasts 1.5 s, so every other chip here is zero.
"""

from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from millifix.constants import L2_HZ
from millifix.numerics.arrays import Chips
from millifix.signals.codes import row_for
from millifix.signals.signal import CodeTables, Component, Signal

_CM_LENGTH = 10230
_FEEDBACK = 0o445112474

# The first state of CM's register: PRN 1 to 32, and then 193 to 202.
_GPS_STATES = (
    0o742417664, 0o756014035, 0o002747144, 0o066265724, 0o601403471, 0o703232733, 0o124510070,
    0o617316361, 0o047541621, 0o733031046, 0o713512145, 0o024437606, 0o021264003, 0o230655351,
    0o001314400, 0o222021506, 0o540264026, 0o205521705, 0o064022144, 0o120161274, 0o044023533,
    0o724744327, 0o045743577, 0o741201660, 0o700274134, 0o010247261, 0o713433445, 0o737324162,
    0o311627434, 0o710452007, 0o722462133, 0o050172213,
)  # fmt: skip
_QZSS_STATES = (
    0o204244652, 0o202133131, 0o714351204, 0o657127260, 0o130567507, 0o670517677, 0o607275514,
    0o045413633, 0o212645405, 0o613700455,
)  # fmt: skip


def _code(states: Sequence[int], number: int, tables: CodeTables) -> Chips:
    return _cm_chips(row_for(number, states))


@cache
def _cm_chips(state: int) -> Chips:
    levels = []
    for _ in range(_CM_LENGTH):
        bit = state & 1
        levels += [1 - 2 * bit, 0]
        state >>= 1
        if bit:
            state ^= _FEEDBACK
    chips = np.array(levels, np.int8)
    chips.flags.writeable = False
    return chips


def _l2c(name: str, system: str, states: Sequence[int]) -> Signal:
    cm = Component(name="CM", primary_code=partial(_code, states), amplitude=1, periods_per_symbol=1)
    return Signal(
        name=name,
        system=system,
        carrier_hz=L2_HZ,
        chip_rate_hz=1.023e6,
        code_length=2 * _CM_LENGTH,
        subchips=(1,),
        components=(cm,),
        numbers=range(1, len(states) + 1),
        duty=1 / 2,
    )


GPS_L2C = _l2c("gps-l2c", "G", _GPS_STATES)
QZSS_L2C = _l2c("qzss-l2c", "J", _QZSS_STATES)
