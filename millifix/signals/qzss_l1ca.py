"""QZSS L1 C/A (IS-QZSS-PNT): the GPS signal with codes of its own.

Newer satellites send L1C/B in its place, which is C/A on a BOC(1,1) subcarrier.
"""

from dataclasses import replace

from millifix.errors import InputError
from millifix.numerics.arrays import Chips
from millifix.signals.codes import gold_code, row_for
from millifix.signals.gps_l1ca import GPS_L1CA
from millifix.signals.signal import CodeTables

# PRN 193 to 202, which RINEX calls J01 to J10.
_G2_DELAYS_CHIPS = (339, 208, 711, 189, 263, 537, 663, 942, 173, 900)


def _code(number: int, tables: CodeTables) -> Chips:
    return gold_code(row_for(number, _G2_DELAYS_CHIPS))


QZSS_L1CA = replace(
    GPS_L1CA,
    name="qzss-l1ca",
    system="J",
    components=(replace(GPS_L1CA.components[0], primary_code=_code),),
    numbers=range(1, len(_G2_DELAYS_CHIPS) + 1),
)

# The codes of PRN 203 to 206, by the number under which RINEX lists the satellite that has each.
_CB_G2_DELAYS_CHIPS = {4: 30, 5: 500, 8: 935, 9: 556}


def _cb_code(number: int, tables: CodeTables) -> Chips:
    if number not in _CB_G2_DELAYS_CHIPS:
        raise InputError(f"L1C/B has no code {number}. Use 4, 5, 8 or 9.", field="satellite")
    return gold_code(_CB_G2_DELAYS_CHIPS[number])


QZSS_L1CB = replace(
    QZSS_L1CA,
    name="qzss-l1cb",
    subchips=(1, -1),
    components=(replace(QZSS_L1CA.components[0], name="C/B", primary_code=_cb_code),),
    numbers=tuple(_CB_G2_DELAYS_CHIPS),
)
