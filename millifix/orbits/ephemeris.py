"""What satellites broadcast about their orbits, their clocks and the ionosphere."""

import math
from dataclasses import dataclass

import numpy as np

from millifix.constants import L1_HZ, L5_HZ
from millifix.numerics.arrays import Floats
from millifix.orbits.time import WEEK_S

# The messages that we use, by system, under their RINEX 4 names.
MESSAGES = {
    "G": ("LNAV",),
    "E": ("INAV", "FNAV"),
    "C": ("D1", "D2", "CNV1"),
    "J": ("LNAV",),
    "S": ("SBAS",),
    "R": ("FDMA",),
}

BEIDOU_BEHIND_GPS_S = 14
BEIDOU_FIRST_WEEK = 1356

# The most that each of GPS's accuracy indexes stands for (IS-GPS-200, 20.3.3.3.1.3).
ACCURACY_BOUNDS_M = (2.4, 3.4, 4.85, 6.85, 9.65, 13.65, 24, 48, 96, 192, 384, 768, 1536, 3072, 6144)

# Galileo has three health bits a signal, E1-B first. F/NAV reports only on E5a, the next three.
_GALILEO_HEALTH_MASKS = {"INAV": 0b000_111, "FNAV": 0b111_111}
# QZSS flags L1 as a whole, and then each signal. Of C/A and C/B, the one that is not sent is flagged.
_QZSS_L1 = 0b100_000
_QZSS_CA = 0b010_000
_QZSS_L1C = 0b000_010
_QZSS_CB = 0b000_001
# SBAS's bits say that ranging is off, and that it has no accuracy (RINEX 3.04, 8.4).
_SBAS_HEALTH_MASK = 0b100_001
_SBAS_HEALTH_UNHEARD = 0b011_111
_SBAS_WORST_ACCURACY_M = 64.0  # a judgement: a range any worse would add nothing

# The signals of which a record tells whether its satellite sends them.
TOLD_SIGNALS = ("gps-l1c", "beidou-b1c", "qzss-l1ca", "qzss-l1cb", "qzss-l1c")
_LAST_BEIDOU_2 = 18  # it never had a higher number, though BeiDou-3 has since taken some of these
_SAME_DELAY_S = 0.05e-9  # half of TGD's step


def behind_gps_s(system: str) -> int:
    """Return how far a system's own time scale, which RINEX uses, runs behind GPS time."""
    return BEIDOU_BEHIND_GPS_S if system == "C" else 0


@dataclass(frozen=True, kw_only=True)
class Ephemeris:
    """One broadcast record, in the terms of IS-GPS-200 tables 20-I and 20-III.

    Times are seconds since 1980 on the GPS scale, whatever the system. `group_delay_s` is for the
    L1 signal that we use: TGD for C/A, the BGD that matches the message's clock for E1, and
    TGD_B1Cp for B1C. BeiDou's D1 and D2 have no B1C term, so B1I's TGD1 stands in for it.
    """

    satellite: str  # such as "G05"
    message: str  # one of MESSAGES
    toe_s: int
    toc_s: int

    sqrt_a_sqrt_m: float
    eccentricity: float
    inclination_rad: float
    node_longitude_rad: float  # at the start of the system's week
    perigee_argument_rad: float
    mean_anomaly_rad: float
    mean_motion_difference_rad_per_s: float = 0.0
    inclination_rate_rad_per_s: float = 0.0
    node_rate_rad_per_s: float = 0.0
    cuc_rad: float = 0.0
    cus_rad: float = 0.0
    crc_m: float = 0.0
    crs_m: float = 0.0
    cic_rad: float = 0.0
    cis_rad: float = 0.0
    semi_major_axis_rate_m_per_s: float = 0.0  # CNV1 only
    mean_motion_rate_rad_per_s2: float = 0.0  # CNV1 only

    clock_bias_s: float = 0.0
    clock_drift_s_per_s: float = 0.0
    clock_drift_rate_s_per_s2: float = 0.0
    group_delay_s: float = 0.0
    other_group_delay_s: float = 0.0  # I/NAV's BGD(E1,E5a), BeiDou's TGD2 or TGD_B2ap

    health: int = 0
    accuracy_m: float = 2.0  # negative when the satellite offers no prediction
    issue_of_data: int = 0
    issue_of_clock: int = 0
    fit_interval_s: int = 14_400
    transmitted_s: int | None = None

    # Position, velocity and acceleration at toe, in metres and seconds. If given, the elements are zero.
    state_ecef: tuple[float, ...] = ()
    frequency_channel: int = 0  # GLONASS only, whose acceleration is just that by the Sun and Moon

    @property
    def system(self) -> str:
        return self.satellite[0]

    @property
    def toe_of_week_s(self) -> int:
        """The reference time as it was broadcast: seconds into the system's own week."""
        return (self.toe_s - behind_gps_s(self.system)) % WEEK_S

    @property
    def l5_group_delay_s(self) -> float:
        """In place of `group_delay_s`, for the signal at 1176.45 MHz."""
        excess = (L1_HZ / L5_HZ) ** 2 - 1
        if self.message == "INAV":  # its clock is for E1 and E5b
            return self.group_delay_s + excess * self.other_group_delay_s
        if self.message == "FNAV":
            return (1 + excess) * self.group_delay_s
        if self.system == "C":  # only CNV1 has B2a's, and in real files B1I's is worse than none
            return self.other_group_delay_s if self.message == "CNV1" else 0.0
        # L5's own term is only in CNAV. In real files TGD is nearer to it unscaled than scaled.
        return self.group_delay_s

    @property
    def is_healthy(self) -> bool:
        """Whether the record raises no warning about the L1 signal that we use."""
        if self.system == "E":
            return not self.health & _GALILEO_HEALTH_MASKS[self.message]
        if self.system == "J":
            return not self.health & _QZSS_L1 and not (self.health & _QZSS_CA and self.health & _QZSS_CB)
        if self.system == "S":
            is_on = self.health == _SBAS_HEALTH_UNHEARD or not self.health & _SBAS_HEALTH_MASK
            # S48 claims 2 m with no clock at all, and its place moves on by 725 km every midnight.
            has_clock = bool(self.clock_bias_s or self.clock_drift_s_per_s)
            return is_on and has_clock and 0 < self.accuracy_m <= _SBAS_WORST_ACCURACY_M
        return self.health == 0

    @property
    def unsent_signals(self) -> tuple[str, ...]:
        """Those of `TOLD_SIGNALS` that the record flags, or of which it shows no sign."""
        if self.system == "G":
            # In real files of 2015 to 2025 only GPS III counts its IODC past 255. The count wraps at 1024,
            # so a quarter of its records do not show it.
            return () if self.issue_of_clock > 255 else ("gps-l1c",)
        if self.system == "C":
            return () if self._sends_b1c else ("beidou-b1c",)
        if self.system == "J":
            replaced = "qzss-l1ca" if self.health & _QZSS_CA else "qzss-l1cb"
            return (replaced, "qzss-l1c") if self.health & _QZSS_L1C else (replaced,)
        return ()

    @property
    def _sends_b1c(self) -> bool:
        """All but BeiDou-2 and geostationary satellites do. BeiDou-3 has no B2I, and repeats TGD1 as TGD2."""
        if self.message == "CNV1":
            return True
        delay_s = self.other_group_delay_s
        has_b2i = delay_s != 0 and abs(delay_s - self.group_delay_s) > _SAME_DELAY_S
        is_older = has_b2i and int(self.satellite[1:]) <= _LAST_BEIDOU_2
        return not is_older and abs(self.inclination_rad) > math.radians(30)


@dataclass(frozen=True)
class Klobuchar:
    """The broadcast ionosphere model: four terms each, in seconds and powers of semicircles."""

    alpha: tuple[float, ...]
    beta: tuple[float, ...]

    @property
    def coefficients(self) -> Floats:
        """Alpha then beta, as `ionosphere_delay_m` takes them."""
        return np.array([*self.alpha, *self.beta], dtype=np.float64)


def is_beidou_geostationary(satellite: str) -> bool:
    """These numbers are reserved for GEO satellites, which send D2 (BDS-SIS-ICD-B1I 3.0, table 4-1)."""
    return satellite[0] == "C" and not 5 < int(satellite[1:]) < 59
