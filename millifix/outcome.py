"""What `locate` answers: a fix, or the reason for none."""

from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum
from typing import Any


class Reason(StrEnum):
    """Why there is no fix. Later releases may add members.

    Attributes:
        SAMPLES_CONSTANT: Every sample is the same. The radio is dead, or the encoding is wrong.
        SAMPLES_CLIPPED: Too many samples are at full scale. The radio is overdriven, or the encoding is
            wrong.
        NO_EPHEMERIS: The orbits do not cover the time of the capture.
        TOO_FEW_SATELLITES: Too few satellites were found.
        INCONSISTENT: No position and time fit the satellites that were found.
        AMBIGUOUS: More than one position or time fits. Give a prior, or a more accurate time.
        POOR_GEOMETRY: The satellites that were found do not determine the position well enough.
        EFFORT_EXHAUSTED: The search reached the limit set by `effort` before it had covered the hints.
        FORMAT_MISMATCH: A field of the sample format is wrong, and no correction gave a fix.
        UNUSABLE_INPUT: Given by `locate_many` for an entry for which `locate` would raise `InputError`.
    """

    SAMPLES_CONSTANT = "samples_constant"
    SAMPLES_CLIPPED = "samples_clipped"
    NO_EPHEMERIS = "no_ephemeris"
    TOO_FEW_SATELLITES = "too_few_satellites"
    INCONSISTENT = "inconsistent_measurements"
    AMBIGUOUS = "ambiguous"
    POOR_GEOMETRY = "poor_geometry"
    EFFORT_EXHAUSTED = "effort_exhausted"
    FORMAT_MISMATCH = "format_mismatch"
    UNUSABLE_INPUT = "unusable_input"


@dataclass(frozen=True, kw_only=True)
class SatelliteReport:
    """One satellite's measurements, and whether the fix used them.

    Attributes:
        satellite: Its name as in RINEX, such as `G05` for GPS or `E11` for Galileo.
        code_phase_s: The delay from the first sample to the next start of the satellite's code.
        doppler_hz: The measured shift of its carrier.
        cn0_db_hz: Its signal strength, as the ratio of carrier to noise density (C/N0).
        used: Whether the position was computed from this satellite.
        residual_m: The difference between the measured range and the range that the fix implies.
        azimuth_deg: Its direction from the device, clockwise from north.
        elevation_deg: Its angle above the horizon.
        signals: The signals from which its range was measured, if known. `cn0_db_hz` is that of the first.
    """

    satellite: str
    code_phase_s: float
    doppler_hz: float | None
    cn0_db_hz: float | None
    used: bool = False
    residual_m: float | None = None
    azimuth_deg: float | None = None
    elevation_deg: float | None = None
    signals: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Fix:
    """Where and when the first sample of a capture was taken.

    Attributes:
        time: The solved time of the first sample, in UTC.
        latitude_deg: On WGS 84, positive to the north.
        longitude_deg: On WGS 84, positive to the east.
        height_m: The height above the WGS 84 ellipsoid, which is not sea level.
        accuracy_m: The horizontal radius that holds 68 % of errors.
        vertical_accuracy_m: One standard deviation of the height.
        time_accuracy_s: One standard deviation of the time.
        covariance_en_m2: The horizontal covariance: east-east, east-north and north-north.
        hdop: The horizontal dilution of precision, with the time as a fifth unknown.
        frequency_offset_hz: The error of the radio's oscillator, as a shift of the L1 carrier.
        velocity_enu_m_per_s: East, north and up. It is None unless the Doppler shifts determine it.
        velocity_accuracy_m_per_s: One standard deviation of the velocity.
        orbit_age_s: The furthest that any orbit record in use was from its reference time.
        satellites: The satellites that were found, including any that were not used.
        corrections: The fields of the sample format that the signal showed to be wrong, with the values that
            were used. If the radio lost samples, it holds `tear_at_s`, `used_from_s`, `used_until_s` and, if
            the number could be measured, `lost_samples`.
        rough: True for a position from only three to five of a GNSS chip's measurements, which is too few to
            check it.
        clock_correction_s: `time` minus the device's time, if its clock was more than five minutes wrong.
        stage_times_s: How long each stage of the solver took. The names of the stages may change.
    """

    time: datetime
    latitude_deg: float
    longitude_deg: float
    height_m: float
    accuracy_m: float
    vertical_accuracy_m: float
    time_accuracy_s: float
    covariance_en_m2: tuple[float, float, float]
    hdop: float
    frequency_offset_hz: float | None
    velocity_enu_m_per_s: tuple[float, float, float] | None
    velocity_accuracy_m_per_s: float | None
    orbit_age_s: float
    satellites: tuple[SatelliteReport, ...]
    corrections: dict[str, Any] = field(default_factory=dict, hash=False)
    rough: bool = False
    clock_correction_s: float | None = None
    stage_times_s: dict[str, float] = field(default_factory=dict, compare=False)


@dataclass(frozen=True, kw_only=True)
class RoughPosition:
    """An estimate of the position that could not be checked. It is valid only for a device at rest.

    Attributes:
        latitude_deg: On WGS 84, positive to the north.
        longitude_deg: On WGS 84, positive to the east.
        accuracy_m: The horizontal radius that holds 68 % of errors.
    """

    latitude_deg: float
    longitude_deg: float
    accuracy_m: float


@dataclass(frozen=True, kw_only=True)
class NoFix:
    """The outcome of a snapshot that gave no fix.

    Attributes:
        reason: The cause, for a program to test.
        message: The cause in words, with what to try.
        satellites: The satellites that were found, if any.
        rough_position: An unchecked estimate of the position, if the satellites allow one.
        likely_times: Times that fit the Doppler shifts but that the orbits do not cover, most likely first.
            Solving again with orbits for those days may give a fix.
        stage_times_s: How long each stage of the solver took. The names of the stages may change.
    """

    reason: Reason
    message: str
    satellites: tuple[SatelliteReport, ...] = ()
    rough_position: RoughPosition | None = None
    likely_times: tuple[datetime, ...] = ()
    stage_times_s: dict[str, float] = field(default_factory=dict, compare=False)
