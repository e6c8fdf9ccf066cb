"""What is believed about a capture before it is solved."""

from dataclasses import dataclass
from datetime import datetime


@dataclass(frozen=True, kw_only=True)
class Prior:
    """A rough place. With a `height_uncertainty_m`, its height also counts as a measurement."""

    latitude_deg: float
    longitude_deg: float
    uncertainty_m: float = 50_000.0
    height_m: float = 0.0
    height_uncertainty_m: float | None = None


@dataclass(frozen=True, kw_only=True)
class Hints:
    """Where to search first. Each uncertainty is a bound, not a deviation."""

    captured_at: datetime
    time_uncertainty_s: float = 60.0
    frequency_offset_hz: float = 0.0
    frequency_uncertainty_hz: float = 5000.0
    prior: Prior | None = None


@dataclass(frozen=True, kw_only=True)
class DataBits:
    """Navigation bits known beforehand, as text of 0 and 1 by satellite. Their polarity does not matter."""

    first_sent_at: datetime  # when each one's first bit left, by the satellites' clocks; a multiple of 20 ms
    bits: dict[str, str]
