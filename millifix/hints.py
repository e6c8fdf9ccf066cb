"""What is believed about a capture before it is solved."""

import math
import os
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Literal, NamedTuple, get_args

from millifix.errors import InputError, require_finite, require_time, require_type, require_within

SurfaceKind = Literal["ground", "sea", "any"]


@dataclass(frozen=True, kw_only=True)
class Prior:
    """A rough position of the device, which makes the search quicker and more sensitive.

    Attributes:
        latitude_deg: From -90 to 90, positive to the north.
        longitude_deg: Positive to the east.
        uncertainty_m: The furthest that the device can be from this position. Infinity means anywhere.
        height_m: The height above the WGS 84 ellipsoid.
        height_uncertainty_m: How wrong `height_m` may be. If you give this, the height also counts as a
            measurement.
    """

    latitude_deg: float
    longitude_deg: float
    uncertainty_m: float = 50_000.0
    height_m: float = 0.0
    height_uncertainty_m: float | None = None


@dataclass(frozen=True, kw_only=True)
class Surface:
    """The surface that the device is on. The height of that surface then counts as a measurement.

    Attributes:
        kind: `"sea"` for mean sea level (the geoid), `"ground"` for the terrain, or `"any"` to assume
            nothing.
        terrain_dir: A folder of SRTM `.hgt` elevation tiles, which `"ground"` needs.
    """

    kind: SurfaceKind
    terrain_dir: str | Path | None = None


@dataclass(frozen=True, kw_only=True)
class Hints:
    """What is known about a capture before it is solved. The search starts from these values.

    Each uncertainty is the largest error that you expect, and not a standard deviation. The values are
    checked when they are used, so a bad one raises `InputError` from `locate` and not from `Hints`.

    Attributes:
        captured_at: The time of the first sample by the device's clock, with a time zone.
        time_uncertainty_s: How wrong that clock may be. Infinity means that the time is unknown.
        frequency_offset_hz: The expected error of the radio's oscillator, as a shift of the L1 carrier. One
            part per million is 1,575 Hz.
        frequency_uncertainty_hz: How wrong `frequency_offset_hz` may be.
        prior: A rough position, if one is known.
        surface: The surface that the device is on, if that is known.
    """

    captured_at: datetime
    time_uncertainty_s: float = 60.0
    frequency_offset_hz: float = 0.0
    frequency_uncertainty_hz: float = 5000.0
    prior: Prior | None = None
    surface: Surface | None = None


class SteadyClock(NamedTuple):
    """With this probability a guess's time is good to this deviation, and otherwise only to its bound."""

    sigma_s: float
    probability: float


@dataclass(frozen=True, kw_only=True)
class Guess(Hints):
    """Hints from a device's neighbouring fix, which may know its clock far better than a bound can say."""

    clock: SteadyClock | None = None


@dataclass(frozen=True, kw_only=True)
class DataBits:
    """Bits of the satellites' navigation messages that are known in advance, which help with weak signals.

    Attributes:
        first_sent_at: When each satellite sent the first of its bits, by the satellites' clocks. It must be a
            multiple of 20 ms.
        bits: Each satellite's bits as text, such as `{"G05": "0110"}`. Inverted bits work equally well.
    """

    first_sent_at: datetime
    bits: dict[str, str]


def with_terrain(hints: Hints, terrain_dir: Path | None) -> Hints:
    """Only whoever solves a snapshot knows where the tiles are, so a request never names them."""
    if hints.surface is None:
        return hints
    return replace(hints, surface=replace(hints.surface, terrain_dir=terrain_dir))


def check_hints(hints: Hints, guess: Hints | None = None, data_bits: DataBits | None = None) -> None:
    """Raise `InputError` for values that mean nothing. An infinite bound on time or place means "unknown".

    The solvers call this, and the constructors do not, since programs catch the error around the solver.
    """
    require_type("hints", hints, Hints, "Hints(captured_at=...)")
    require_time("captured_at", hints.captured_at)
    require_within("time_uncertainty_s", hints.time_uncertainty_s, 0, math.inf)
    require_finite("frequency_offset_hz", hints.frequency_offset_hz)
    require_finite("frequency_uncertainty_hz", hints.frequency_uncertainty_hz)
    require_within("frequency_uncertainty_hz", hints.frequency_uncertainty_hz, 0, math.inf)
    if hints.prior is not None:
        _check_prior(hints.prior)
    if hints.surface is not None:
        _check_surface(hints.surface)
    if guess is not None:
        check_hints(guess)
    if data_bits is not None:
        require_type("data_bits", data_bits, DataBits, "DataBits(first_sent_at=..., bits=...)")
        require_time("first_sent_at", data_bits.first_sent_at)


def _check_surface(surface: Surface) -> None:
    require_type("surface", surface, Surface, 'Surface(kind="sea")')
    if surface.kind not in get_args(SurfaceKind):
        raise InputError(f"kind is {surface.kind!r:.40}. Give ground, sea or any.", field="kind")
    require_type("terrain_dir", surface.terrain_dir or "", (str, os.PathLike), "the path of a folder")


def _check_prior(prior: Prior) -> None:
    require_type("prior", prior, Prior, "Prior(latitude_deg=..., longitude_deg=...)")
    require_within("latitude_deg", prior.latitude_deg, -90, 90)
    require_finite("longitude_deg", prior.longitude_deg)
    require_within("uncertainty_m", prior.uncertainty_m, 0, math.inf)
    if prior.height_uncertainty_m is not None:
        require_finite("height_m", prior.height_m)
        require_within("height_uncertainty_m", prior.height_uncertainty_m, 0, math.inf)
