"""The formats of well-known radios, by name."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType

from millifix.constants import L1_HZ
from millifix.errors import InputError, require_type
from millifix.samples.format import BitOrder, SampleFormat


@dataclass(frozen=True, kw_only=True)
class Profile:
    """What a radio always or usually does. A field is None where the user has to say."""

    encoding: str | None = None
    sample_rate_hz: float | None = None
    if_hz: float | None = None
    bit_order: BitOrder | None = None
    levels: tuple[float, ...] | None = None
    conjugate: bool | None = None
    frequency_uncertainty_hz: float = 5000.0  # one part per million is 1575 Hz


PROFILES: Mapping[str, Profile] = MappingProxyType(
    {
        # A TCXO of 0.5 ppm, with room for soldering and ageing.
        "snappergps": Profile(
            encoding="r1",
            sample_rate_hz=4_092_000.0,
            if_hz=4_092_000.0,
            bit_order="little",
            frequency_uncertainty_hz=1800.0,
        ),
        # The default rate of rtl_sdr, and a dongle with a TCXO.
        "rtl-sdr": Profile(encoding="cu8", sample_rate_hz=2_048_000.0),
        # A plain crystal of 20 ppm.
        "hackrf": Profile(encoding="ci8", frequency_uncertainty_hz=32_000.0),
        "usrp": Profile(encoding="cf32_le"),
        # The MAX2771 inverts Q.
        "pocketsdr": Profile(
            encoding="ci8", sample_rate_hz=4_000_000.0, conjugate=True, frequency_uncertainty_hz=2000.0
        ),
        # These two chips mix with 96 times a 16.368 MHz reference, and sample at that reference.
        # Sign on pin I1 and magnitude on I0, coded as in table 2 of the MAX2769B's data sheet.
        "max2769": Profile(
            encoding="r2", sample_rate_hz=16_368_000.0, if_hz=4_092_000.0, levels=(1.0, 3.0, -1.0, -3.0)
        ),
        # The sign pin alone.
        "se4150": Profile(encoding="r1", sample_rate_hz=16_368_000.0, if_hz=4_092_000.0),
    }
)
"""The sample formats of well-known radios, by name. Pass a name to `resolve_format`."""
# These name a message of a chip's measurements, which is sent in place of samples.
MESSAGE_PROFILES = ("compact", "measx")
PROFILE_NAMES = ", ".join([*PROFILES, *MESSAGE_PROFILES])


def profile_named(name: str | None) -> Profile:
    """Return that profile, or with no name one that holds only the defaults."""
    if name is None:
        return Profile()
    require_type("profile", name, str, f"one of {', '.join(PROFILES)}")
    if name.strip().lower() in MESSAGE_PROFILES:
        return Profile()
    try:
        return PROFILES[name.strip().lower()]
    except KeyError:
        raise InputError(
            f"profile {name!r:.40} is unknown. Use one of {PROFILE_NAMES}, "
            "or leave it out and give encoding and sample_rate_hz.",
            field="profile",
        ) from None


def resolve_format(
    profile: str | None = None,
    *,
    encoding: str | None = None,
    sample_rate_hz: float | None = None,
    if_hz: float | None = None,
    bit_order: BitOrder | None = None,
    levels: Sequence[float] | None = None,
    conjugate: bool | None = None,
    signal: str | None = None,
    combs: Sequence[str] | None = None,
    centre_frequency_hz: float | None = None,
) -> SampleFormat:
    """Return the `SampleFormat` of a well-known radio, with any of its fields changed.

    `profile` is a name in `PROFILES`, such as `rtl-sdr`. The other arguments are the fields of
    `SampleFormat`, and override the profile unless they are None. For a radio that has no usual sample rate,
    give `sample_rate_hz`. With no profile, give at least `encoding` and `sample_rate_hz`.

    Raises:
        InputError: A field is missing or wrong. The error names it.

    Examples:
        >>> radio = resolve_format("hackrf", sample_rate_hz=8e6)
        >>> radio.encoding, radio.sample_rate_hz
        ('ci8', 8000000.0)
    """
    base = profile_named(profile)
    if profile and profile.strip().lower() in MESSAGE_PROFILES:
        raise InputError(
            f"profile {profile!r:.40} holds a chip's measurements, and this needs raw samples. "
            f"Use one of {', '.join(PROFILES)}.",
            field="profile",
        )
    encoding = base.encoding if encoding is None else encoding
    sample_rate_hz = base.sample_rate_hz if sample_rate_hz is None else sample_rate_hz
    if encoding is None:
        raise InputError(
            f"encoding is missing. Give it (r1, ci8, cf32_le, ...), or a profile: {', '.join(PROFILES)}.",
            field="encoding",
        )
    if sample_rate_hz is None:
        cause = f", and the {profile} profile has no fixed rate" if profile else ""
        raise InputError(
            f"sample_rate_hz is missing{cause}. Give the rate of the recording in hertz, such as 4000000.",
            field="sample_rate_hz",
        )
    if levels is None and encoding == base.encoding:
        levels = base.levels
    format = SampleFormat(
        encoding=encoding,
        sample_rate_hz=sample_rate_hz,
        if_hz=(base.if_hz or 0.0) if if_hz is None else if_hz,
        bit_order=(base.bit_order or "little") if bit_order is None else bit_order,
        levels=levels,  # type: ignore[arg-type]  # SampleFormat makes tuples of sequences
        conjugate=bool(base.conjugate) if conjugate is None else conjugate,
        signal=signal,
        combs=combs,  # type: ignore[arg-type]
        centre_frequency_hz=L1_HZ if centre_frequency_hz is None else centre_frequency_hz,
    )
    format.require_a_band()
    return format
