"""BeiDou B2a, data and pilot (BDS-SIS-ICD-B2a)."""

import math

from millifix.constants import L5_HZ
from millifix.numerics.arrays import Chips
from millifix.signals.codes import (
    chips_from_bits,
    chips_from_text,
    register_bits,
    row_for,
    short_cycled_bits,
    weil_code,
)
from millifix.signals.signal import CodeTables, Component, Signal

_CODE_LENGTH = 10230
_DATA_SECONDARY_CODE = chips_from_text("00010")

# The first state of register 2, with stage 1 in the highest of 13 bits, for PRN 1 to 63.
# The data and the pilot have the same states up to PRN 60.
_SHARED_STATES = (
    0x1025, 0x1034, 0x10AD, 0x114F, 0x1155, 0x11AE, 0x11EE, 0x11FB, 0x1329, 0x13DA, 0x1435, 0x1444,
    0x1455, 0x145B, 0x145C, 0x14A3, 0x14F7, 0x1501, 0x153E, 0x15AB, 0x15B1, 0x1653, 0x1662, 0x1698,
    0x16B6, 0x16F2, 0x16FF, 0x1712, 0x173C, 0x17A1, 0x17C8, 0x17D4, 0x17EB, 0x17F3, 0x1851, 0x1894,
    0x18B7, 0x1911, 0x1919, 0x19AB, 0x19B1, 0x19D2, 0x1A55, 0x1A74, 0x1ACB, 0x1B57, 0x1C34, 0x1C83,
    0x1C8B, 0x1CA3, 0x1CA8, 0x1D3B, 0x1D97, 0x1E48, 0x1E94, 0x1E99, 0x1EDA, 0x1EF8, 0x1EFF, 0x1FB5,
)  # fmt: skip
_DATA_STATES = (*_SHARED_STATES, 0x0402, 0x1BF5, 0x03D2)
_PILOT_STATES = (*_SHARED_STATES, 0x1486, 0x05F8, 0x0355)
# Phase difference and truncation point of the pilot's secondary code.
_SECONDARY = (
    (123, 138), (55, 570), (40, 351), (139, 77), (31, 885), (175, 247), (350, 413), (450, 180), (478, 3),
    (8, 26), (73, 17), (97, 172), (213, 30), (407, 1008), (476, 646), (4, 158), (15, 170), (47, 99),
    (163, 53), (280, 179), (322, 925), (353, 114), (375, 10), (510, 584), (332, 60), (7, 3), (13, 684),
    (16, 263), (18, 545), (25, 22), (50, 546), (81, 190), (118, 303), (127, 234), (132, 38), (134, 822),
    (164, 57), (177, 668), (208, 697), (249, 93), (276, 18), (349, 66), (439, 318), (477, 133),
    (498, 98), (88, 70), (155, 132), (330, 26), (3, 354), (21, 58), (84, 41), (111, 182), (128, 944),
    (153, 205), (197, 23), (199, 1), (214, 792), (256, 641), (265, 83), (291, 7), (324, 111), (326, 96),
    (340, 92),
)  # fmt: skip


def _data_code(number: int, tables: CodeTables) -> Chips:
    second = register_bits((3, 5, 9, 11, 12, 13), f"{row_for(number, _DATA_STATES):013b}", _CODE_LENGTH)
    return chips_from_bits(short_cycled_bits((1, 5, 11, 13)) ^ second)


def _pilot_code(number: int, tables: CodeTables) -> Chips:
    second = register_bits((1, 5, 7, 8, 12, 13), f"{row_for(number, _PILOT_STATES):013b}", _CODE_LENGTH)
    return chips_from_bits(short_cycled_bits((3, 6, 7, 13)) ^ second)


def _secondary_code(number: int, tables: CodeTables) -> Chips:
    return weil_code(1021, 100, *row_for(number, _SECONDARY))


BEIDOU_B2A = Signal(
    name="beidou-b2a",
    system="C",
    carrier_hz=L5_HZ,
    chip_rate_hz=10.23e6,
    code_length=_CODE_LENGTH,
    subchips=(1,),
    components=(
        Component(
            name="B2a data",
            primary_code=_data_code,
            amplitude=math.sqrt(1 / 2),
            periods_per_symbol=5,
            secondary_code=lambda number, tables: _DATA_SECONDARY_CODE,
        ),
        Component(
            name="B2a pilot",
            primary_code=_pilot_code,
            amplitude=1j * math.sqrt(1 / 2),
            secondary_code=_secondary_code,
        ),
    ),
    numbers=range(1, len(_DATA_STATES) + 1),
    time_lag_s=14,
    unmodelled_delay_m=2.6,  # of its group delay, which most files lack, in the broadcasts of 2023-03-12
    sent_with="beidou-b1c",
)
