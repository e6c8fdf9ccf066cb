"""What `locate` answers: a fix, or the reason for none."""

from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum
from typing import Any


class Reason(StrEnum):
    """Why there is no fix. Later releases may add members."""

    SAMPLES_CONSTANT = "samples_constant"
    SAMPLES_CLIPPED = "samples_clipped"
    NO_EPHEMERIS = "no_ephemeris"
    TOO_FEW_SATELLITES = "too_few_satellites"
    INCONSISTENT = "inconsistent_measurements"
    AMBIGUOUS = "ambiguous"
    POOR_GEOMETRY = "poor_geometry"
    EFFORT_EXHAUSTED = "effort_exhausted"
    FORMAT_MISMATCH = "format_mismatch"
    UNUSABLE_INPUT = "unusable_input"  # from `locate_many`, where `locate` would raise `InputError`


@dataclass(frozen=True, kw_only=True)
class SatelliteReport:
    """One satellite as it was measured, and its part in the fix."""

    satellite: str
    code_phase_s: float
    doppler_hz: float | None
    cn0_db_hz: float | None
    used: bool = False
    residual_m: float | None = None
    azimuth_deg: float | None = None
    elevation_deg: float | None = None
    signals: tuple[str, ...] = ()  # those in its range, where known. C/N0 is the first's


@dataclass(frozen=True, kw_only=True)
class Fix:
    """Where the first sample was taken, and when.

    `accuracy_m` is the horizontal radius that holds 68 % of errors. The other accuracies are one
    standard deviation, and `hdop` is that of all five states. A `rough` fix is an unchecked one, from
    three to five of a chip's measurements.
    """

    time: datetime
    latitude_deg: float
    longitude_deg: float
    height_m: float
    accuracy_m: float
    vertical_accuracy_m: float
    time_accuracy_s: float
    covariance_en_m2: tuple[float, float, float]  # east-east, east-north, north-north
    hdop: float
    frequency_offset_hz: float | None
    velocity_enu_m_per_s: tuple[float, float, float] | None
    velocity_accuracy_m_per_s: float | None
    orbit_age_s: float  # the furthest that a record in use was from its reference time
    satellites: tuple[SatelliteReport, ...]
    # Fields of the format that the signal showed to be misstated, with the values that were used. For a
    # torn capture: `tear_at_s`, `used_from_s`, `used_until_s` and, if it was measured, `lost_samples`.
    corrections: dict[str, Any] = field(default_factory=dict, hash=False)
    rough: bool = False
    # `time` less the device's own, if its clock was found to be more than five minutes out.
    clock_correction_s: float | None = None
    stage_times_s: dict[str, float] = field(default_factory=dict, compare=False)


@dataclass(frozen=True, kw_only=True)
class RoughPosition:
    """An unchecked estimate, which holds only for a receiver at rest. `accuracy_m` is as in a `Fix`."""

    latitude_deg: float
    longitude_deg: float
    accuracy_m: float


@dataclass(frozen=True, kw_only=True)
class NoFix:
    """The reason for no fix, a message that says what to try, and whatever was found."""

    reason: Reason
    message: str
    satellites: tuple[SatelliteReport, ...] = ()
    rough_position: RoughPosition | None = None
    # Times that the Dopplers fit but that have no orbits, likeliest first. Their orbits may give a fix.
    likely_times: tuple[datetime, ...] = ()
    stage_times_s: dict[str, float] = field(default_factory=dict, compare=False)
