"""GPS L5, data and pilot (IS-GPS-705), and the same signal from QZSS (IS-QZSS-PNT)."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from millifix.constants import L5_HZ
from millifix.numerics.arrays import Chips
from millifix.signals.codes import chips_from_bits, chips_from_text, register_bits, row_for, short_cycled_bits
from millifix.signals.signal import CodeTables, Component, Signal

_CODE_LENGTH = 10230
_XA_TAPS = (9, 10, 12, 13)
_XB_TAPS = (1, 3, 4, 6, 7, 8, 12, 13)
_XB_PERIOD = 8191  # unlike XA, it is not cut short
_NH_10 = chips_from_text("0000110101")
NH_20 = chips_from_text("00000100110101001110")  # the Neuman-Hofman code of 20 bits

# The chips by which XB is advanced for I5 and for Q5: PRN 1 to 32, and then 193 to 202.
_GPS_ADVANCES = (
    (266, 1701), (365, 323), (804, 5292), (1138, 2020), (1509, 5429), (1559, 7136), (1756, 1041),
    (2084, 5947), (2170, 4315), (2303, 148), (2527, 535), (2687, 1939), (2930, 5206), (3471, 5910),
    (3940, 3595), (4132, 5135), (4332, 6082), (4924, 6990), (5343, 3546), (5443, 1523), (5641, 4548),
    (5816, 4484), (5898, 1893), (5918, 3961), (5955, 7106), (6243, 5299), (6345, 4660), (6477, 276),
    (6518, 4389), (6875, 3783), (7168, 1591), (7187, 1601),
)  # fmt: skip
_QZSS_ADVANCES = (
    (5836, 4757), (926, 427), (6086, 5452), (950, 5182), (5905, 6606), (3240, 6531), (6675, 4268),
    (3197, 3115), (1555, 6835), (3589, 862),
)  # fmt: skip


def _code(advances: Sequence[tuple[int, int]], component: int, number: int, tables: CodeTables) -> Chips:
    xb = np.roll(register_bits(_XB_TAPS, "1" * 13, _XB_PERIOD), -row_for(number, advances)[component])
    return chips_from_bits(short_cycled_bits(_XA_TAPS) ^ np.resize(xb, _CODE_LENGTH))


def _l5(name: str, system: str, advances: Sequence[tuple[int, int]]) -> Signal:
    return Signal(
        name=name,
        system=system,
        carrier_hz=L5_HZ,
        chip_rate_hz=10.23e6,
        code_length=_CODE_LENGTH,
        subchips=(1,),
        components=(
            Component(
                name="I5",
                primary_code=partial(_code, advances, 0),
                amplitude=math.sqrt(1 / 2),
                periods_per_symbol=10,
                secondary_code=lambda number, tables: _NH_10,
            ),
            Component(
                name="Q5",
                primary_code=partial(_code, advances, 1),
                amplitude=1j * math.sqrt(1 / 2),
                secondary_code=lambda number, tables: NH_20,
            ),
        ),
        numbers=range(1, len(advances) + 1),
        unmodelled_delay_m=1.3,  # of its group delay in CNAV from TGD, in the broadcasts of 2023-03-12
    )


GPS_L5 = _l5("gps-l5", "G", _GPS_ADVANCES)
QZSS_L5 = _l5("qzss-l5", "J", _QZSS_ADVANCES)
