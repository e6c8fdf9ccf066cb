"""QZSS L1C (IS-QZSS-PNT): the GPS signal with codes of its own.

The first satellite, retired in 2023, had its pilot in quadrature, and gives its L1C some 2 dB short.
"""

from dataclasses import replace

from millifix.numerics.arrays import Chips
from millifix.signals.codes import expanded_weil_code, overlay_code, row_for
from millifix.signals.gps_l1c import GPS_L1C
from millifix.signals.signal import CodeTables

# PRN 193 to 202, which RINEX calls J01 to J10. The columns are those of GPS's tables.
_DATA = (
    (4834, 9753), (4456, 4799), (4056, 10126), (3804, 241), (3672, 1245),
    (4205, 1274), (3348, 1456), (4152, 9967), (3883, 235), (3473, 512),
)  # fmt: skip
_PILOT = (
    (4311, 9864), (5024, 9753), (4352, 9859), (4678, 328), (5034, 1),
    (5085, 4733), (3646, 164), (4868, 135), (3668, 174), (4211, 132),
)  # fmt: skip
# The first register's polynomial and state, and the state of a second, whose polynomial is always the same.
_OVERLAY = (
    (0o5403, 0o0500, 0o3261), (0o5403, 0o0254, 0o1760), (0o5403, 0o3445, 0o0430), (0o5403, 0o2542, 0o3477),
    (0o5403, 0o1257, 0o1676), (0o6501, 0o0211, 0o1636), (0o6501, 0o0534, 0o2411), (0o6501, 0o1420, 0o1473),
    (0o6501, 0o3401, 0o2266), (0o6501, 0o0714, 0o2104),
)  # fmt: skip
_SECOND_POLYNOMIAL = 0o5001


def _data_code(number: int, tables: CodeTables) -> Chips:
    return expanded_weil_code(*row_for(number, _DATA))


def _pilot_code(number: int, tables: CodeTables) -> Chips:
    return expanded_weil_code(*row_for(number, _PILOT))


def _overlay_code(number: int, tables: CodeTables) -> Chips:
    polynomial, state, second_state = row_for(number, _OVERLAY)
    return overlay_code((polynomial, state), (_SECOND_POLYNOMIAL, second_state))


QZSS_L1C = replace(
    GPS_L1C,
    name="qzss-l1c",
    system="J",
    components=(
        replace(GPS_L1C.components[0], primary_code=_data_code),
        replace(GPS_L1C.components[1], primary_code=_pilot_code, secondary_code=_overlay_code),
    ),
    numbers=range(1, len(_DATA) + 1),
    records_may_miss_it=False,
)
