"""The one description of a fix request, for JSON bodies, queries and command options."""

import binascii
import re
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, PlainValidator, WithJsonSchema, field_validator, model_validator

from millifix.errors import InputError
from millifix.hints import DataBits, Hints, Prior, Surface, SurfaceKind
from millifix.positioning.observations import check_signal
from millifix.recordings.access_points import AccessPoints
from millifix.samples.capture import MOST_OTHER_BANDS, Capture
from millifix.samples.format import SampleFormat
from millifix.samples.profiles import MESSAGE_PROFILES, PROFILE_NAMES, profile_named, resolve_format
from millifix.signals.multicarrier import MULTICARRIERS
from millifix.validation import Fields, Name, Names, Number, Numbers, Time

ON_ARRIVAL = "now"  # the `captured_at` of a device that has no clock

# Fewer than one in 10^14 random base64 texts of 24 characters or more looks like this.
_HEXADECIMAL = re.compile(rb"(0x)?([0-9a-f]{24,}|[0-9A-F]{24,})")
_TO_STANDARD_ALPHABET = bytes.maketrans(b"-_", b"+/")


def decode_base64(text: object) -> bytes:
    """Take either alphabet, wrapped or not, padded or not."""
    remedy = "Encode the raw sample bytes as one base64 string"
    if not isinstance(text, str) or not text.isascii():
        raise ValueError(f"This is not base64 text. {remedy}.")
    digits = text.encode().translate(_TO_STANDARD_ALPHABET, b" \t\r\n").rstrip(b"=")
    if _is_hexadecimal(digits):
        raise ValueError(f"This is hexadecimal, not base64. {remedy}.")
    try:
        return binascii.a2b_base64(digits + b"=" * (-len(digits) % 4), strict_mode=True)
    except binascii.Error as error:
        raise ValueError(f"This is not base64 ({error}). {remedy}.") from None


def _is_hexadecimal(digits: bytes) -> bool:
    """Hexadecimal is valid base64, and would decode to noise. Constant samples, such as AAAA, are not it."""
    return bool(_HEXADECIMAL.fullmatch(digits)) and len(set(digits)) > 2 and not digits.isalpha()


Base64 = Annotated[
    bytes, PlainValidator(decode_base64), WithJsonSchema({"type": "string", "contentEncoding": "base64"})
]
SatelliteName = Annotated[str, Field(pattern="^[A-Z][0-9]{2}$")]
FrequencyUncertainty = Annotated[
    Number | None,
    Field(ge=0, le=500_000, description="The oscillator's error at L1; 5000 by default, or the profile's."),
]


class FormatFields(Fields):
    """How to read the samples."""

    profile: Name | None = Field(
        None, description=f"A named format, which other fields override: {PROFILE_NAMES}."
    )
    encoding: Name | None = Field(
        None, description="A SigMF datatype (ri8, ci8, cu8, ci16_le, cf32_le, ...) or r1, c1, r2, c2, r4, c4."
    )
    bit_order: Name | None = Field(
        None, description="Packed only: little if the earliest sample is in the lowest bits, else big."
    )
    levels: Numbers | None = Field(
        None, description="Packed only: the amplitude of each code, such as [1, 3, -3, -1]."
    )
    conjugate: bool | None = Field(None, description="True when the sample is I - jQ.")
    sample_rate_hz: Number | None = Field(None, gt=0, description="Samples a second, such as 4092000.")
    if_hz: Number | None = Field(
        None, ge=-1e10, le=1e10, description="The intermediate frequency, aliased or not; 0 by default."
    )
    centre_frequency_hz: Number | None = Field(
        None,
        gt=0,
        le=1e10,
        description="The radio frequency that lies at if_hz; by default L1's, 1575420000.",
    )
    signal: Name | None = Field(
        None, description=f"Only for simulated combs of tones: {' or '.join(MULTICARRIERS)}."
    )
    combs: Names | None = Field(None, description="With signal: the satellite on each comb, such as G05,G12.")

    def sample_format(self) -> SampleFormat:
        explicit = {name: getattr(self, name) for name in _FORMAT_FIELDS}
        return resolve_format(self.profile, **explicit)

    def oscillator_reach_hz(self, given_hz: float | None) -> float:
        return profile_named(self.profile).frequency_uncertainty_hz if given_hz is None else given_hz

    @field_validator("profile", "encoding", "bit_order", "signal")
    @classmethod
    def _any_case(cls, name: str | None) -> str | None:
        return name and name.lower()


_FORMAT_FIELDS = [name for name in FormatFields.model_fields if name != "profile"]


def over_registered(own: Mapping[str, Any], registered: Mapping[str, Any]) -> dict[str, Any]:
    """Fill in a request from its device's format. A profile replaces it all, and an encoding its packing."""
    if own.get("profile"):
        return dict(own)
    is_recoded = own.get("encoding") and own["encoding"] != registered.get("encoding")
    dropped = ["bit_order", "levels"] if is_recoded else []
    if registered.get("profile") in MESSAGE_PROFILES and own.get("encoding"):
        dropped.append("profile")
    unsaid = (name for name in registered if name not in dropped and own.get(name) in (None, ""))
    return {**own, **{name: registered[name] for name in unsaid}}


class SnapshotFields(FormatFields):
    """The format, and the hints of time, oscillator offset and place."""

    captured_at: Time = Field(
        description="The device's time of the first sample, with a zone, such as 2024-06-01T12:00:00Z."
    )
    time_uncertainty_s: Number = Field(
        60.0, ge=0, le=1e9, description="How wrong captured_at may be, in seconds; 60 by default."
    )
    frequency_uncertainty_hz: FrequencyUncertainty = None
    prior_latitude_deg: Number | None = Field(
        None, ge=-90, le=90, description="A rough latitude in degrees, positive to the north."
    )
    prior_longitude_deg: Number | None = Field(
        None, ge=-180, le=360, description="A rough longitude in degrees, positive to the east."
    )
    prior_uncertainty_m: Number = Field(
        Prior.uncertainty_m,
        ge=0,
        le=1e8,
        description="How wrong the prior may be, in metres; 50000 by default.",
    )
    prior_height_m: Number | None = Field(
        None, ge=-12_000, le=2e6, description="Metres above the ellipsoid; it counts as a measurement."
    )
    prior_height_uncertainty_m: Number = Field(
        100.0, gt=0, le=1e7, description="How wrong prior_height_m may be, in metres; 100 by default."
    )
    surface: SurfaceKind | None = Field(
        None, description="ground or sea, if it is sure to be there: that height counts as a measurement."
    )

    def hints(self) -> Hints:
        return Hints(
            captured_at=self.captured_at,
            time_uncertainty_s=self.time_uncertainty_s,
            frequency_uncertainty_hz=self.oscillator_reach_hz(self.frequency_uncertainty_hz),
            prior=self._prior(),
            surface=Surface(kind=self.surface) if self.surface else None,
        )

    def _prior(self) -> Prior | None:
        if self.prior_latitude_deg is None or self.prior_longitude_deg is None:
            return None
        longitude_deg = self.prior_longitude_deg
        return Prior(
            latitude_deg=self.prior_latitude_deg,
            longitude_deg=longitude_deg - 360 if longitude_deg > 180 else longitude_deg,
            uncertainty_m=self.prior_uncertainty_m,
            height_m=self.prior_height_m or 0.0,
            height_uncertainty_m=None if self.prior_height_m is None else self.prior_height_uncertainty_m,
        )

    @field_validator("captured_at")
    @classmethod
    def _is_a_clock_reading(cls, time: datetime) -> datetime:
        if not 1900 <= time.year <= 2200:  # wide enough for a clock that fell back to its epoch
            raise ValueError(f"The year {time.year} cannot be right. Give the time of the capture.")
        return time

    @model_validator(mode="after")
    def _prior_is_whole(self) -> Self:
        place = ("prior_latitude_deg", "prior_longitude_deg")
        missing = [name for name in place if getattr(self, name) is None]
        if len(missing) == 1 or (missing and self.prior_height_m is not None):
            remedy = f"Give both {' and '.join(place)}, or no prior at all."
            raise InputError(f"The prior is incomplete. {remedy}", field=missing[0])
        return self


def _cell_name(text: str) -> str:
    if not re.fullmatch(r"[0-9]{1,15}(-[0-9]{1,15}){3}", text):
        raise ValueError("Give MCC-MNC-AREA-CELL in decimal, such as 234-15-1021-7704321.")
    return "-".join(str(int(part)) for part in text.split("-"))


class LabelledFields(SnapshotFields):
    """The same, and the device's id and telemetry."""

    device_id: Name | None = Field(
        None, description="Files the fix under this name, and uses what has been learned of the device."
    )
    temperature_c: Number | None = Field(
        None, ge=-273.15, le=1000, description="Degrees Celsius; stored, and used to predict the oscillator."
    )
    battery_v: Number | None = Field(None, ge=-1e6, le=1e6, description="Volts; stored and returned.")


class WaitField(Fields):
    wait_s: Number = Field(
        10.0, ge=0, le=120, description="Seconds to hold the request for its answer; 10 by default."
    )


class FixQuery(WaitField, LabelledFields):
    """Every field but the samples."""

    captured_at: Time = Field(
        default_factory=lambda: datetime.now(UTC),
        description="The device's time of the first sample, with a zone, such as 2024-06-01T12:00:00Z. "
        "It may be a Unix time, or `now` for the time of arrival. "
        "Only a capture of 37 s or more may leave it out.",
    )
    cell: Annotated[str, AfterValidator(_cell_name)] | None = Field(
        None,
        description="The serving cell as MCC-MNC-AREA-CELL. If it is in the cell table, it is the prior.",
    )
    access_points: AccessPoints | None = Field(
        None,
        description="Up to 100 Wi-Fi access points that were heard, each as mac and rssi_dbm, or as text: "
        "00:00:5e:00:53:01@-61. Those in the table give the prior, and a rough position if there is no fix.",
    )
    search_effort: Number | None = Field(
        None, gt=0, description="Scales the search for weak signals; at most, and by default, the service's."
    )


class MeasurementFields(Fields):
    satellite: SatelliteName = Field(description="Its RINEX name, such as G05.")
    code_phase_s: Number = Field(ge=0, le=1, description="The delay to the next start of its primary code.")
    doppler_hz: Number | None = Field(None, ge=-1e6, le=1e6, description="Positive while it approaches.")
    cn0_db_hz: Number | None = Field(None, ge=0, le=100)
    ambiguity_s: Number | None = Field(
        None, ge=1e-3, le=1, description="If given, code_phase_s is the pseudorange in seconds modulo this."
    )
    signal: Name | None = Field(
        None, description="Such as beidou-b1i. By default its system's first on L1, or glonass-g1."
    )

    @model_validator(mode="after")
    def _sends_it(self) -> Self:
        if self.signal:
            check_signal(self.satellite, self.signal)
        return self


class OtherBandFields(FormatFields):
    """A further capture that starts at the same instant. It takes no field from the first."""

    samples: Base64 = Field(description="The raw sample bytes in base64.")


class FixRequest(FixQuery):
    """A snapshot to be solved."""

    samples: Base64 | None = Field(None, description="The raw sample bytes in base64.")
    other_bands: list[OtherBandFields] | None = Field(
        None,
        max_length=MOST_OTHER_BANDS,
        description="Captures of other bands that start at the same instant, each with its own format.",
    )
    measurements: list[MeasurementFields] | None = Field(
        None,
        max_length=128,
        description="In place of samples: what the device's own chip measured. "
        "It may be empty if access_points or cell is given.",
    )

    data_bits: dict[SatelliteName, Annotated[str, Field(pattern="^[01]+$", max_length=1500)]] | None = Field(
        None,
        max_length=42,
        description="Navigation bits by satellite, as text of 0 and 1. They need fine time.",
    )
    data_bits_sent_at: Time | None = Field(
        None, description="When the first of those bits left the satellites."
    )

    def other_captures(self) -> tuple[Capture, ...]:
        captures = []
        for place, band in enumerate(self.other_bands or ()):
            try:
                captures.append(Capture(band.samples, band.sample_format()))
            except InputError as error:
                raise InputError(str(error), field=f"other_bands.{place}.{error.field}") from None
        return tuple(captures)

    def known_bits(self) -> DataBits | None:
        if not self.data_bits:
            return None
        sent_at = self.data_bits_sent_at
        if sent_at is None or sent_at.microsecond % 20_000 or abs(sent_at - self.captured_at).days > 1:
            raise InputError(
                "Give the time of the first bit: near captured_at, and a multiple of 20 ms.",
                field="data_bits_sent_at",
            )
        return DataBits(first_sent_at=sent_at, bits=self.data_bits)

    @model_validator(mode="after")
    def _has_one_kind(self) -> Self:
        if self.samples is None and self.measurements is None:
            raise InputError(
                "It is required. Give the raw bytes in base64, or else measurements.", field="samples"
            )
        if self.measurements == [] and not (self.access_points or self.cell):
            raise InputError("It is empty. Give a satellite, or access_points or cell.", field="measurements")
        if self.samples is not None and self.measurements is not None:
            raise InputError("Give either this or samples, not both.", field="measurements")
        if self.other_bands and self.samples is None:
            raise InputError("Only raw samples can have other bands. Leave it out.", field="other_bands")
        names = [each.satellite for each in self.measurements or ()]
        if len(set(names)) < len(names):
            raise InputError("A satellite is listed twice. Give one of its signals.", field="measurements")
        return self
