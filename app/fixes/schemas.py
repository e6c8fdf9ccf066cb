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
    code: str = Field(description="Stable, for programs. Later releases may add codes.")
    message: str = Field(description="What went wrong and what to try.")


QUEUED_REASON = Reason(
    code="queued", message="The snapshot is stored and awaits a worker. Ask again shortly."
)
CANCELLED_REASON = Reason(
    code="cancelled", message="Its batch was cancelled. POST /v1/fixes/{id}/solve solves it after all."
)
IMPOSSIBLE_TIME = "impossible_time"


class FailedAttempt(BaseModel):
    attempted_at: datetime
    reason: Reason


class Satellite(BaseModel):
    model_config = ConfigDict(from_attributes=True)

    satellite: str = Field(description="The RINEX name, such as G05.")
    cn0_db_hz: float | None
    doppler_hz: float | None = Field(description="Positive on approach; includes the oscillator's offset.")
    code_phase_s: float | None = Field(description="From the first sample to the next start of the code.")
    residual_m: float | None
    used: bool
    azimuth_deg: float | None
    elevation_deg: float | None
    signals: list[str] = Field([], description="Those in its range, such as qzss-l1ca and qzss-l1c.")


class RoughPlace(BaseModel):
    """An unchecked estimate from a few satellites (for a device at rest), from Wi-Fi or from the cell."""

    model_config = ConfigDict(from_attributes=True)

    latitude_deg: float
    longitude_deg: float
    accuracy_m: float = Field(description="The horizontal radius that holds 68 % of errors.")
    source: Literal["satellites", "wifi", "cell"] = Field("satellites", description="What it came from.")


class FixOutcome(BaseModel):
    """The outcome of one snapshot. Stored in part as JSON, so any new field needs a default."""

    status: Status
    reason: Reason | None = Field(None, description="Present unless the status is fixed.")
    time: datetime | None = Field(None, description="The solved time of the first sample.")
    latitude_deg: float | None = None
    longitude_deg: float | None = None
    height_m: float | None = Field(None, description="Above the WGS 84 ellipsoid.")
    accuracy_m: float | None = Field(None, description="The horizontal radius that holds 68 % of errors.")
    vertical_accuracy_m: float | None = Field(None, description="One standard deviation.")
    time_accuracy_s: float | None = Field(None, description="One standard deviation.")
    covariance_en_m2: tuple[float, float, float] | None = Field(
        None, description="East-east, east-north and north-north."
    )
    hdop: float | None = Field(None, description="Horizontal dilution of precision, of all five states.")
    frequency_offset_hz: float | None = Field(None, description="The oscillator's offset at L1.")
    velocity_enu_m_per_s: tuple[float, float, float] | None = Field(
        None, description="East, north and up, where the Dopplers support it."
    )
    velocity_accuracy_m_per_s: float | None = Field(None, description="One standard deviation.")
    orbit_age_s: float | None = Field(
        None, description="The furthest that an orbit in use was from its reference time."
    )
    orbits_predicted: bool = Field(
        False, description="True if it is solved again when broadcast orbits arrive."
    )
    rough: bool = Field(False, description="True if unchecked, from three to five of a chip's measurements.")
    rough_position: RoughPlace | None = Field(None, description="With no fix, where there is one.")
    clock_correction_s: float | None = Field(
        None, description="time less captured_at, if the device's clock was more than five minutes out."
    )
    corrections: dict[str, float | bool | str] = Field(
        {},
        description="Format fields that the signal showed to be misstated, with the values that were used. "
        "For a torn capture: tear_at_s, used_from_s, used_until_s and, if measured, lost_samples.",
    )
    satellites: list[Satellite] = []
    stage_times_s: dict[str, float] = Field({}, description="For diagnosis; the stages' names may change.")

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

    id: str
    device_id: str | None
    captured_at: datetime
    received_at: datetime
    temperature_c: float | None
    battery_v: float | None
    simulated: bool = Field(description="True when it was solved with the demo's simulated orbits.")


class FixRead(FixOutcome, Arrival):
    """A snapshot and its outcome. The solved fields are null unless the status is fixed."""

    orbits_expected_at: datetime | None = Field(
        None, description="While it waits for orbits: when they are next looked for, if that is known."
    )
    solving_again: bool = Field(False, description="True while a fix is being solved again.")
    failed_attempt: FailedAttempt | None = Field(
        None, description="The latest attempt, if its outcome is not the one shown."
    )


class FixesQueued(BaseModel):
    queued: int = Field(description="Snapshots queued by this request. Those already queued are not counted.")


class FixPage(BaseModel):
    items: list[FixRead]
    next_cursor: str | None = Field(description="Pass it as cursor for the next page; null on the last.")
