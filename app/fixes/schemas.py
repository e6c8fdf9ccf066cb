"""A fix as users see it, from the service and from the command line."""

from datetime import datetime
from enum import StrEnum
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, computed_field

from millifix import Fix, NoFix
from millifix.deployment.attempt import DecodedTime
from millifix.geodesy.geoid import geoid_height_m
from workers.messages import Answer


class Status(StrEnum):
    FIXED = "fixed"
    NO_FIX = "no_fix"
    QUEUED = "queued"
    WAITING_FOR_EPHEMERIS = "waiting_for_ephemeris"

    @property
    def is_answered(self) -> bool:
        return self in (Status.FIXED, Status.NO_FIX)


class Reason(BaseModel):
    code: str = Field(description="A stable name for programs to test. Later releases may add codes.")
    message: str = Field(description="What went wrong and what to try.")


QUEUED_REASON = Reason(
    code="queued", message="The snapshot is stored and awaits a worker. Ask again shortly."
)
CANCELLED_REASON = Reason(
    code="cancelled", message="Its batch was cancelled. To solve it, call POST /v1/fixes/{id}/solve."
)
IMPOSSIBLE_TIME = "impossible_time"


class FailedAttempt(BaseModel):
    attempted_at: datetime
    reason: Reason = Field(description="Why that attempt's result was not used.")


class Satellite(BaseModel):
    model_config = ConfigDict(from_attributes=True)

    satellite: str = Field(description="The satellite's RINEX name, such as G05.")
    cn0_db_hz: float | None = Field(description="The signal's strength, as carrier-to-noise density.")
    doppler_hz: float | None = Field(
        description="Positive while the satellite approaches. Includes the oscillator's offset."
    )
    code_phase_s: float | None = Field(
        description="The delay from the first sample to the next start of the primary code."
    )
    residual_m: float | None = Field(
        description="How far the measured range is from the range that the fix predicts."
    )
    used: bool = Field(description="Whether the satellite contributed to the position.")
    azimuth_deg: float | None
    elevation_deg: float | None
    signals: list[str] = Field(
        [], description="The signals that its range was measured from, such as qzss-l1ca and qzss-l1c."
    )


class RoughPlace(BaseModel):
    """An unchecked estimate from a few satellites (for a device at rest), from Wi-Fi or from the cell."""

    model_config = ConfigDict(from_attributes=True)

    latitude_deg: float
    longitude_deg: float
    accuracy_m: float = Field(description="The horizontal radius that holds 68 % of errors.")
    source: Literal["satellites", "wifi", "cell"] = Field(
        "satellites", description="What the estimate was made from."
    )


class FixOutcome(BaseModel):
    """The outcome of one snapshot. Stored in part as JSON, so any new field needs a default."""

    status: Status = Field(
        description="fixed and no_fix are results. queued and waiting_for_ephemeris mean that a result is "
        "to come."
    )
    reason: Reason | None = Field(None, description="Why there is no position. Null if the status is fixed.")
    time: datetime | None = Field(
        None, description="The true time of the first sample, solved from the signals."
    )
    latitude_deg: float | None = Field(None, description="WGS 84, positive to the north.")
    longitude_deg: float | None = Field(None, description="WGS 84, positive to the east.")
    height_m: float | None = Field(None, description="The height above the WGS 84 ellipsoid.")
    accuracy_m: float | None = Field(
        None, description="The true position is within this horizontal distance 68 % of the time."
    )
    vertical_accuracy_m: float | None = Field(None, description="One standard deviation of the height.")
    time_accuracy_s: float | None = Field(None, description="One standard deviation of the time.")
    covariance_en_m2: tuple[float, float, float] | None = Field(
        None, description="The horizontal covariance: east-east, east-north and north-north."
    )
    hdop: float | None = Field(
        None, description="Horizontal dilution of precision, with time as a fifth unknown."
    )
    frequency_offset_hz: float | None = Field(
        None, description="The error of the device's oscillator, in hertz at L1."
    )
    velocity_enu_m_per_s: tuple[float, float, float] | None = Field(
        None, description="East, north and up. Null unless the Doppler shifts are good enough to give it."
    )
    velocity_accuracy_m_per_s: float | None = Field(
        None, description="One standard deviation of the velocity."
    )
    orbit_age_s: float | None = Field(
        None,
        description="The longest time between the capture and the reference time of an orbit that was used.",
    )
    orbits_predicted: bool = Field(
        False,
        description="True if predicted orbits were used. It is solved again when broadcast orbits arrive.",
    )
    rough: bool = Field(
        False,
        description="True if the position came from three to five of a chip's measurements, too few to "
        "check it.",
    )
    rough_position: RoughPlace | None = Field(
        None, description="An unchecked estimate, which some snapshots with no fix have."
    )
    clock_correction_s: float | None = Field(
        None, description="time minus captured_at, if the device's clock was wrong by more than five minutes."
    )
    corrections: dict[str, float | bool | str] = Field(
        {},
        description="Format fields that turned out to be wrong, with the values that were used instead. "
        "For a capture that lost samples: tear_at_s, used_from_s, used_until_s and, if "
        "measured, lost_samples.",
    )
    satellites: list[Satellite] = Field([], description="The satellites that were found.")
    stage_times_s: dict[str, float] = Field(
        {}, description="The time spent in each stage of solving. The stages' names may change."
    )

    @computed_field(description="Above mean sea level, by EGM96.")  # type: ignore[prop-decorator]
    @property
    def height_msl_m(self) -> float | None:
        if self.height_m is None or self.latitude_deg is None or self.longitude_deg is None:
            return None
        return self.height_m - geoid_height_m(self.latitude_deg, self.longitude_deg)

    @classmethod
    def of(cls, answer: Answer) -> Self:
        if isinstance(answer, Fix):
            return cls(status=Status.FIXED, **vars(answer))
        if isinstance(answer, NoFix):
            found = {
                name: getattr(answer, name) for name in ("satellites", "rough_position", "stage_times_s")
            }
            reason = Reason(code=answer.reason.value, message=answer.message)
            return cls.model_validate({"status": Status.NO_FIX, "reason": reason} | found)
        if isinstance(answer, DecodedTime):
            return cls(status=Status.QUEUED, reason=QUEUED_REASON)
        return cls(status=Status.NO_FIX, reason=Reason(code=answer.code, message=answer.message))


class Arrival(BaseModel):
    """What is known of a snapshot before it is solved."""

    id: str = Field(description="The id by which to read, solve again or delete this snapshot.")
    device_id: str | None = Field(description="The device that sent it, if the request named one.")
    captured_at: datetime = Field(description="The time stamp as the device sent it, even if it was wrong.")
    received_at: datetime = Field(description="When the service received the snapshot.")
    temperature_c: float | None = Field(description="As the device sent it.")
    battery_v: float | None = Field(description="As the device sent it.")
    simulated: bool = Field(description="True when it was solved with the demo's simulated orbits.")


class FixRead(FixOutcome, Arrival):
    """A snapshot and its outcome. The solved fields are null unless the status is fixed."""

    orbits_expected_at: datetime | None = Field(
        None,
        description="For a snapshot that is waiting for orbits: when the service will next try to "
        "download them.",
    )
    solving_again: bool = Field(
        False,
        description="True while the snapshot is being solved again. The earlier fix is shown meanwhile.",
    )
    failed_attempt: FailedAttempt | None = Field(
        None, description="Set if the latest attempt to solve it did not give the result that is shown."
    )


class FixesQueued(BaseModel):
    queued: int = Field(description="How many snapshots this request queued.")


class FixPage(BaseModel):
    items: list[FixRead]
    next_cursor: str | None = Field(
        description="Give this as cursor to get the next page. Null on the last page."
    )
