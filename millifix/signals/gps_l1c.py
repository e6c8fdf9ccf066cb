"""GPS L1C, data and pilot (IS-GPS-800), which GPS III satellites send beside C/A."""

import math

from millifix.constants import L1_HZ
from millifix.numerics.arrays import Chips
from millifix.signals.codes import expanded_weil_code, overlay_code, row_for
from millifix.signals.signal import CodeTables, Component, Signal

# Table 3.2-2, PRN 1 to 32: each code's Weil index and insertion index.
_DATA = (
    (5097, 181), (5110, 359), (5079, 72), (4403, 1110), (4121, 1480), (5043, 5034), (5042, 4622),
    (5104, 1), (4940, 4547), (5035, 826), (4372, 6284), (5064, 4195), (5084, 368), (5048, 1),
    (4950, 4796), (5019, 523), (5076, 151), (3736, 713), (4993, 9850), (5060, 5734), (5061, 34),
    (5096, 6142), (4983, 190), (4783, 644), (4991, 467), (4815, 5384), (4443, 801), (4769, 594),
    (4879, 4450), (4894, 9437), (4985, 4307), (5056, 5906),
)  # fmt: skip
_PILOT = (
    (5111, 412), (5109, 161), (5108, 1), (5106, 303), (5103, 207), (5101, 4971), (5100, 4496),
    (5098, 5), (5095, 4557), (5094, 485), (5093, 253), (5091, 4676), (5090, 1), (5081, 66),
    (5080, 4485), (5069, 282), (5068, 193), (5054, 5211), (5044, 729), (5027, 4848), (5026, 982),
    (5014, 5955), (5004, 9805), (4980, 670), (4915, 464), (4909, 29), (4893, 429), (4885, 394),
    (4832, 616), (4824, 9457), (4591, 4429), (3706, 4771),
)  # fmt: skip
# Table 3.2-3: the overlay's polynomial and its register's first state.
_OVERLAY = (
    (0o5111, 0o3266), (0o5421, 0o2040), (0o5501, 0o1527), (0o5403, 0o3307), (0o6417, 0o3756),
    (0o6141, 0o3026), (0o6351, 0o0562), (0o6501, 0o0420), (0o6205, 0o3415), (0o6235, 0o0337),
    (0o7751, 0o0265), (0o6623, 0o1230), (0o6733, 0o2204), (0o7627, 0o1440), (0o5667, 0o2412),
    (0o5051, 0o3516), (0o7665, 0o2761), (0o6325, 0o3750), (0o4365, 0o2701), (0o4745, 0o1206),
    (0o7633, 0o1544), (0o6747, 0o1774), (0o4475, 0o0546), (0o4225, 0o2213), (0o7063, 0o3707),
    (0o4423, 0o2051), (0o6651, 0o3650), (0o4161, 0o1777), (0o7237, 0o3203), (0o4473, 0o1762),
    (0o5477, 0o2100), (0o6163, 0o0571),
)  # fmt: skip


def _data_code(number: int, tables: CodeTables) -> Chips:
    return expanded_weil_code(*row_for(number, _DATA))


def _pilot_code(number: int, tables: CodeTables) -> Chips:
    return expanded_weil_code(*row_for(number, _PILOT))


def _overlay_code(number: int, tables: CodeTables) -> Chips:
    return overlay_code(row_for(number, _OVERLAY))


GPS_L1C = Signal(
    name="gps-l1c",
    system="G",
    carrier_hz=L1_HZ,
    chip_rate_hz=1.023e6,
    code_length=10230,
    subchips=(1, -1),
    # The two are in phase. The pilot has three quarters of the power, and BOC(6,1) in 4 of its 33 chips,
    # which few radios pass. Those chips then add noise alone, so its amplitude is 29/33 of the whole.
    components=(
        Component(name="L1C data", primary_code=_data_code, amplitude=1 / 2, periods_per_symbol=1),
        Component(
            name="L1C pilot",
            primary_code=_pilot_code,
            amplitude=math.sqrt(3 / 4) * 29 / 33,
            secondary_code=_overlay_code,
        ),
    ),
    numbers=range(1, len(_DATA) + 1),
    records_may_miss_it=True,
)
