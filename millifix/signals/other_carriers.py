"""BeiDou B1I and GLONASS G1, which lie either side of L1. GNSS chips measure them too."""

from dataclasses import replace

import numpy as np

from millifix.numerics.arrays import Chips
from millifix.signals.codes import chips_from_bits, chips_from_text, register_bits, row_for
from millifix.signals.gps_l5 import NH_20
from millifix.signals.signal import CodeTables, Component, Signal

_B1I_LENGTH = 2046
_B1I_START = "01010101010"
# The stages of G2 whose sum is its output, PRN 1 to 63.
_B1I_STAGES = (
    (1, 3), (1, 4), (1, 5), (1, 6), (1, 8), (1, 9), (1, 10), (1, 11), (2, 7), (3, 4), (3, 5), (3, 6),
    (3, 8), (3, 9), (3, 10), (3, 11), (4, 5), (4, 6), (4, 8), (4, 9), (4, 10), (4, 11), (5, 6), (5, 8),
    (5, 9), (5, 10), (5, 11), (6, 8), (6, 9), (6, 10), (6, 11), (8, 9), (8, 10), (8, 11), (9, 10),
    (9, 11), (10, 11), (1, 2, 7), (1, 3, 4), (1, 3, 6), (1, 3, 8), (1, 3, 10), (1, 3, 11), (1, 4, 5),
    (1, 4, 9), (1, 5, 6), (1, 5, 8), (1, 5, 10), (1, 5, 11), (1, 6, 9), (1, 8, 9), (1, 9, 10),
    (1, 9, 11), (2, 3, 7), (2, 5, 7), (2, 7, 9), (3, 4, 5), (3, 4, 9), (3, 5, 6), (3, 5, 8), (3, 5, 10),
    (3, 5, 11), (3, 6, 9),
)  # fmt: skip
_NO_SECONDARY_CODE = chips_from_text("0")

_G1_LENGTH = 511
GLONASS_CHANNEL_HZ = 562_500.0


def _b1i_code(number: int, tables: CodeTables) -> Chips:
    stages = len(_B1I_START)
    g1 = register_bits((1, 7, 8, 9, 10, 11), _B1I_START, _B1I_LENGTH)
    g2 = register_bits((1, 2, 3, 4, 5, 8, 9, 11), _B1I_START, _B1I_LENGTH + stages)
    # An earlier stage holds what the last one will give so many chips later.
    tapped = [g2[stages - stage :][:_B1I_LENGTH] for stage in row_for(number, _B1I_STAGES)]
    return chips_from_bits(g1 ^ np.bitwise_xor.reduce(tapped))


def _b1i_secondary_code(number: int, tables: CodeTables) -> Chips:
    """Geostationary satellites have none, and their data changes every 2 ms."""
    return NH_20 if 5 < number < 59 else _NO_SECONDARY_CODE


def _g1_code(number: int, tables: CodeTables) -> Chips:
    """Every satellite sends the same: the seventh stage of nine."""
    return chips_from_bits(register_bits((5, 9), "1" * 9, _G1_LENGTH + 2)[2:])


BEIDOU_B1I = Signal(  # BDS-SIS-ICD-B1I 3.0, sections 4.2 and 4.3
    name="beidou-b1i",
    system="C",
    carrier_hz=1561.098e6,
    chip_rate_hz=2.046e6,
    code_length=_B1I_LENGTH,
    subchips=(1,),
    components=(
        Component(
            name="B1I",
            primary_code=_b1i_code,
            amplitude=1,
            periods_per_symbol=20,
            secondary_code=_b1i_secondary_code,
        ),
    ),
    numbers=range(1, len(_B1I_STAGES) + 1),
    time_lag_s=14,
)
GLONASS_G1 = Signal(  # GLONASS ICD 5.1, section 3.3
    name="glonass-g1",
    system="R",
    carrier_hz=1602e6,  # of channel 0
    chip_rate_hz=0.511e6,
    code_length=_G1_LENGTH,
    subchips=(1,),
    # Each 20 ms bit changes sign in its middle, so a symbol is half a bit.
    components=(Component(name="G1", primary_code=_g1_code, amplitude=1, periods_per_symbol=10),),
    numbers=range(1, 33),
    # Both are judgements. The next channel overlaps only by a side lobe, and a radio delays each differently.
    cross_correlation=0.05,
    unmodelled_delay_m=5.0,
)
GLONASS_G1_CHANNELS = tuple(
    replace(GLONASS_G1, channel=channel, carrier_hz=GLONASS_G1.carrier_hz + channel * GLONASS_CHANNEL_HZ)
    for channel in sorted(range(-7, 7), key=abs)
)

OTHER_CARRIERS = (BEIDOU_B1I, GLONASS_G1)
