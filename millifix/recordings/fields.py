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
    Field(
        ge=0,
        le=500_000,
        description="The largest error that the radio's oscillator may have, in hertz at L1 (1 ppm is 1575 "
        "Hz). The default is the profile's value, or 5000.",
    ),
]


class FormatFields(Fields):
    """How to read the samples."""

    profile: Name | None = Field(
        None,
        description=f"The name of a known device's format: {PROFILE_NAMES}. Any format value that you also "
        "give overrides the profile's.",
    )
    encoding: Name | None = Field(
        None,
        description="How each sample is stored: a SigMF datatype (ri8, ci8, cu8, ci16_le, cf32_le, ...), or "
        "r1, c1, r2, c2, r4 or c4 for values of 1, 2 or 4 bits packed into bytes. r means real "
        "samples, and c means complex ones (I, then Q).",
    )
    bit_order: Name | None = Field(
        None,
        description="For packed encodings: little (the default) if a byte's earliest sample is in its "
        "lowest bits, or big if it is in the highest.",
    )
    levels: Numbers | None = Field(
        None,
        description="For packed encodings: the amplitude that each bit pattern stands for, from pattern 0 "
        "upwards, such as 1,3,-3,-1.",
    )
    conjugate: bool | None = Field(
        None, description="Whether the radio inverts Q, so that each sample is I - jQ."
    )
    sample_rate_hz: Number | None = Field(
        None, gt=0, description="The sample rate in hertz, such as 4092000."
    )
    if_hz: Number | None = Field(
        None,
        ge=-1e10,
        le=1e10,
        description="The intermediate frequency (IF) in hertz: the signal's frequency minus the frequency "
        "that the radio is tuned to. It may be negative or aliased. The default is 0.",
    )
    centre_frequency_hz: Number | None = Field(
        None,
        gt=0,
        le=1e10,
        description="The radio frequency, in hertz, that appears at the IF. It selects the band. The "
        "default is L1, 1575420000.",
    )
    signal: Name | None = Field(
        None, description=f"Only for the simulated multicarrier signal: {' or '.join(MULTICARRIERS)}."
    )
    combs: Names | None = Field(
        None,
        description="Only for the simulated multicarrier signal: the satellite that sends each comb of "
        "tones, such as G05,G12.",
    )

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
        description="When the first sample was taken, by the device's clock. Include the time zone, as in "
        "2024-06-01T12:00:00Z."
    )
    time_uncertainty_s: Number = Field(
        60.0,
        ge=0,
        le=1e9,
        description="The largest error that the device's clock may have, in seconds. The default is 60.",
    )
    frequency_uncertainty_hz: FrequencyUncertainty = None
    prior_latitude_deg: Number | None = Field(
        None,
        ge=-90,
        le=90,
        description="The latitude of a rough starting position (a prior), in degrees north. A prior is "
        "optional, and helps with weak signals.",
    )
    prior_longitude_deg: Number | None = Field(
        None, ge=-180, le=360, description="The longitude of the prior, in degrees east."
    )
    prior_uncertainty_m: Number = Field(
        Prior.uncertainty_m,
        ge=0,
        le=1e8,
        description="How far the device may be from the prior, in metres. The default is 50000.",
    )
    prior_height_m: Number | None = Field(
        None,
        ge=-12_000,
        le=2e6,
        description="The device's height in metres above the WGS 84 ellipsoid. It is used as a measurement, "
        "so give it only if you know it.",
    )
    prior_height_uncertainty_m: Number = Field(
        100.0, gt=0, le=1e7, description="How wrong the prior's height may be, in metres. The default is 100."
    )
    surface: SurfaceKind | None = Field(
        None,
        description="ground or sea, for a device that never leaves that surface. The surface's height is "
        "then used as a measurement. any means that the height is unknown.",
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
        None,
        description="The name of the device. Where earlier fixes of the same device are known, they narrow "
        "the search.",
    )
    temperature_c: Number | None = Field(
        None,
        ge=-273.15,
        le=1000,
        description="The device's temperature in degrees Celsius. It is returned with the fix, and helps to "
        "predict the oscillator's error.",
    )
    battery_v: Number | None = Field(
        None, ge=-1e6, le=1e6, description="The battery's voltage, which is returned with the fix."
    )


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
