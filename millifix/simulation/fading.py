"""Obstructed sites, in the four parts that Watson (2005) recommends: sectors, shadowing, fading, echoes."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from millifix.errors import require_within
from millifix.numerics.arrays import Floats, Phasors
from millifix.simulation.rays import GAIN_STEP_S, Direction, Ray

_LONGEST_ECHO_S = 1e-5


@dataclass(frozen=True, kw_only=True)
class Sector:
    """A patch of sky. Azimuth runs clockwise from the first bound to the second, past north if need be."""

    attenuation_db: float
    azimuth_deg: tuple[float, float] = (0.0, 360.0)
    elevation_deg: tuple[float, float] = (0.0, 90.0)

    def holds(self, direction: Direction) -> bool:
        (first, last) = self.azimuth_deg
        (low, high) = self.elevation_deg
        is_round = (direction.azimuth_deg - first) % 360 <= ((last - first) % 360 or 360)
        return is_round and low <= direction.elevation_deg <= high


@dataclass(frozen=True, kw_only=True)
class Echo:
    """A specular multipath ray. Its phase is drawn at random for each satellite."""

    delay_s: float
    level_db: float  # against the attenuated direct ray
    doppler_hz: float = 0.0  # against the direct ray
    delay_rate: float = 0.0  # seconds a second

    def __post_init__(self) -> None:
        _require(self, delay_s=(0, _LONGEST_ECHO_S), level_db=(-100, 40), doppler_hz=(-100, 100))
        _require(self, delay_rate=(-1e-7, 1e-7))


@dataclass(frozen=True, kw_only=True)
class Site:
    """Every level is against the signal as its sector attenuates it.

    `rice` adds diffuse power, `direct_to_diffuse_db` down, and `rayleigh` is diffuse alone. Shadowing
    scales the whole, except in `loo`, where it spares the diffuse part. `lutz` switches between
    unshadowed `rice` and shadowed `rayleigh`.
    """

    attenuation_db: float = 0.0  # outside every sector
    sectors: tuple[Sector, ...] = ()  # the first that holds a satellite counts
    shadowing_db: float = 0.0  # its standard deviation
    shadowing_s: float = 5.0  # over which its correlation falls to a half
    fading: Literal["none", "rice", "rayleigh", "loo", "lutz"] = "none"
    direct_to_diffuse_db: float = 6.0
    doppler_spread_hz: float = 5.0  # the diffuse part fills this much either side
    clear_s: float = 4.0  # Lutz's mean stay in each state
    blocked_s: float = 2.0
    blocked_db: float = 12.0
    echoes: tuple[Echo, ...] = ()

    def __post_init__(self) -> None:
        for each in (self, *self.sectors):
            _require(each, attenuation_db=(-20, 200))
        _require(self, shadowing_db=(0, 30), direct_to_diffuse_db=(-40, 100), blocked_db=(0, 100))
        _require(self, shadowing_s=(0.01, 100), clear_s=(0.01, 1e4), blocked_s=(0.01, 1e4))
        _require(self, doppler_spread_hz=(0.01, 100))

    def attenuation_toward_db(self, direction: Direction) -> float:
        return next((s.attenuation_db for s in self.sectors if s.holds(direction)), self.attenuation_db)

    def rays(self, direction: Direction, duration_s: float, *, seed: int = 0) -> list[Ray]:
        """With its seed bound, this is a `Channel`."""
        random = np.random.default_rng([seed, 1, *direction.satellite.encode()])
        times_s = np.arange(math.ceil(duration_s / GAIN_STEP_S) + 1, dtype=np.float64) * GAIN_STEP_S
        level = 10 ** (-self.attenuation_toward_db(direction) / 20)
        shadow = 10 ** (self.shadowing_db * _slow(len(times_s), self.shadowing_s, random) / 20)
        rays = [Ray((level * self._gains(shadow, random)).astype(np.complex64))]
        for echo in self.echoes:
            turning = np.exp(2j * np.pi * (random.random() + echo.doppler_hz * times_s))
            gains = level * shadow * 10 ** (echo.level_db / 20) * turning
            rays.append(Ray(gains.astype(np.complex64), echo.delay_s, echo.delay_rate))
        return rays

    def _gains(self, shadow: Floats, random: np.random.Generator) -> Floats | Phasors:
        if self.fading == "none":
            return shadow
        scattered = _scattered(len(shadow), self.doppler_spread_hz, random)
        diffuse = scattered * 10 ** (-self.direct_to_diffuse_db / 20)
        if self.fading == "lutz":
            blocked = shadow * scattered * 10 ** (-self.blocked_db / 20)
            return np.where(self._is_clear(len(shadow), random), 1 + diffuse, blocked)
        return {"rice": shadow * (1 + diffuse), "rayleigh": shadow * scattered, "loo": shadow + diffuse}[
            self.fading
        ]

    def _is_clear(self, count: int, random: np.random.Generator) -> NDArray[np.bool_]:
        """A Markov chain of two states, in which each stay is exponential."""
        states = np.empty(count, bool)
        first = 0
        is_clear = random.random() < self.clear_s / (self.clear_s + self.blocked_s)
        while first < count:
            stay = math.ceil(random.exponential(self.clear_s if is_clear else self.blocked_s) / GAIN_STEP_S)
            states[first : first + stay] = is_clear
            first = first + stay
            is_clear = not is_clear
        return states


def _require(record: object, **bounds: tuple[float, float]) -> None:
    for name, (least, most) in bounds.items():
        require_within(name, getattr(record, name), least, most)


def _coloured(count: int, powers: Floats, random: np.random.Generator) -> Phasors:
    """Complex Gaussian noise of unit power and this spectrum."""
    white = random.standard_normal(2 * len(powers)).view(np.complex128)
    noise: Phasors = scipy.fft.ifft(white * np.sqrt(powers / (2 * powers.sum())), norm="forward")
    return noise[:count]


def _frequencies_hz(count: int, memory_s: float) -> Floats:
    """The bins of an FFT long enough that its circular wrap does not correlate the two ends."""
    size = scipy.fft.next_fast_len(count + round(5 * memory_s / GAIN_STEP_S))
    return np.asarray(scipy.fft.fftfreq(size, GAIN_STEP_S), np.float64)


def _scattered(count: int, spread_hz: float, random: np.random.Generator) -> Phasors:
    """Indoors, waves arrive from the whole sphere, which makes the Doppler spectrum flat."""
    is_within = np.abs(_frequencies_hz(count, 2 / spread_hz)) <= spread_hz
    return _coloured(count, is_within.astype(np.float64), random)


def _slow(count: int, half_s: float, random: np.random.Generator) -> Floats:
    """A process of unit variance, with a Gaussian correlation that is a half at `half_s`."""
    powers = np.exp(-((math.pi * half_s * _frequencies_hz(count, half_s)) ** 2) / math.log(2))
    return math.sqrt(2) * _coloured(count, powers, random).real


# The first two are set to resemble Watson's figures for his sites, where high satellites faded most.
SITES = {
    "tube": Site(
        attenuation_db=20.0,
        sectors=(
            Sector(attenuation_db=26.0, elevation_deg=(55, 90)),
            Sector(attenuation_db=11.0, azimuth_deg=(180, 270), elevation_deg=(0, 30)),
            Sector(attenuation_db=16.0, elevation_deg=(0, 30)),
        ),
        shadowing_db=2.5,
        shadowing_s=3.0,
        fading="rice",
        direct_to_diffuse_db=8.0,
        echoes=(Echo(delay_s=30e-9, level_db=-10.0, doppler_hz=0.07, delay_rate=5e-11),),
    ),
    "terraario": Site(
        attenuation_db=35.0,
        sectors=(
            Sector(attenuation_db=43.0, elevation_deg=(55, 90)),
            Sector(attenuation_db=38.0, elevation_deg=(30, 55)),
        ),
        shadowing_db=2.0,
        fading="loo",
        echoes=(
            Echo(delay_s=25e-9, level_db=-8.0, doppler_hz=0.02, delay_rate=-1e-11),
            Echo(delay_s=90e-9, level_db=-14.0, doppler_hz=-0.03, delay_rate=2e-11),
        ),
    ),
    "rice": Site(fading="rice"),
    "rayleigh": Site(fading="rayleigh"),
    "loo": Site(fading="loo", attenuation_db=6.0, shadowing_db=3.0, direct_to_diffuse_db=3.0),
    "lutz": Site(fading="lutz", direct_to_diffuse_db=10.0, shadowing_db=3.0),
}
