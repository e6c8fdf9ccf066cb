from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field, field_validator

from millifix import Hints, Prior
from millifix.assistance.windows import Acquisition
from millifix.orbits.ephemeris import Ephemeris, Klobuchar
from millifix.validation import Fields, Number, Time


class AssistanceQuery(Fields):
    time: Time = Field(description="The time at which the device will search, with a time zone. Required.")
    latitude_deg: Number = Field(ge=-90, le=90, description="The device's rough latitude. Required.")
    longitude_deg: Number = Field(ge=-180, le=180, description="The device's rough longitude. Required.")
    height_m: Number | None = Field(
        None,
        ge=-12_000,
        le=100_000,
        description="The height above the WGS 84 ellipsoid, if you know it to within 100 m.",
    )
    uncertainty_m: Number = Field(
        50_000, ge=0, le=2e7, description="How wrong the position may be. The default is 50000."
    )
    time_uncertainty_s: Number = Field(
        60, ge=0, le=86_400, description="How wrong the time may be. The default is 60."
    )
    frequency_uncertainty_hz: Number = Field(
        5000,
        ge=0,
        le=500_000,
        description="How wrong the device's oscillator may be, at L1. The default is 5000.",
    )
    speed_m_per_s: Number = Field(
        40, ge=0, le=10_000, description="The device's highest speed. The default is 40."
    )
    days: int = Field(0, ge=0, le=7, description="Also return predicted GPS orbits for this many days ahead.")
    format: Literal["json", "rinex", "ubx", "yuma"] = Field(
        "json", description="The format of the response. The default is json."
    )

    @field_validator("time")
    @classmethod
    def _is_in_the_age_of_gps(cls, time: datetime) -> datetime:
        if not 1981 <= time.year <= 2200:
            raise ValueError("No orbits can exist then. Give a time from 1981 to 2200.")
        return time

    def prior(self) -> Prior:
        return Prior(
            latitude_deg=self.latitude_deg,
            longitude_deg=self.longitude_deg,
            uncertainty_m=self.uncertainty_m,
            height_m=self.height_m or 0.0,
            height_uncertainty_m=None if self.height_m is None else 100.0,
        )

    def hints(self) -> Hints:
        doubts = self.model_dump(include={"time_uncertainty_s", "frequency_uncertainty_hz"})
        return Hints(captured_at=self.time, prior=self.prior(), **doubts)


class Utc(BaseModel):
    leap_seconds: int = Field(description="How far GPS time is ahead of UTC.")
    since: datetime


class Assistance(BaseModel):
    time: datetime
    gps_week: int
    gps_seconds_of_week: float
    utc: Utc
    satellites: list[Acquisition] = Field(
        description="The healthy satellites that may be in view, highest first."
    )
    avoid: list[str] = Field(description="Satellites that are unhealthy or out of service.")
    ephemerides: list[Ephemeris] = Field(description="The broadcast orbits of the satellites in view.")
    predicted: list[Ephemeris] = Field(
        description="Predicted orbits for the days asked for, and for now if no broadcast orbits are stored."
    )
    almanac: list[Ephemeris] = Field(description="A coarse orbit for every GPS satellite.")
    ionosphere: Klobuchar | None
