"""Months in the life of an invented tracker: where it goes, how much sky it has, and how its clocks run."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from millifix.geodesy.wgs84 import EQUATORIAL_RADIUS_M
from millifix.orbits.time import DAY_S
from millifix.simulation.rays import Channel, Direction, Ray
from millifix.simulation.walks import Waypoint

_HOUR_S = 3_600.0
_LONGEST_STEP_S = 600.0  # in which the clock's error is summed


@dataclass(frozen=True, kw_only=True)
class Life:
    """The device wanders about a home, and on a journey that home moves to the north-east."""

    range_m: float  # the deviation of its distance from home, along each axis
    memory_s: float  # the time in which it forgets where in its range it was
    height_sigma_m: float
    losses_db: dict[float, float]  # the share of its snapshots at each loss. The rest are empty
    journeys: tuple[tuple[float, float], ...] = ()  # when each begins and ends, as shares of the season
    journey_speed_m_per_s: float = 0.0
    journey_height_m: float = 0.0
    is_enclosed_on_journeys: bool = False


LIVES = {
    "diver": Life(
        range_m=6_000,
        memory_s=20 * _HOUR_S,
        height_sigma_m=0,
        losses_db={2: 0.1, 10: 0.04},
        journeys=((0.3, 0.6),),
        journey_speed_m_per_s=0.7,
    ),
    "forest": Life(
        range_m=900, memory_s=6 * _HOUR_S, height_sigma_m=35, losses_db={5: 0.05, 11: 0.25, 13: 0.25}
    ),
    "bird": Life(
        range_m=3_000,
        memory_s=3 * _HOUR_S,
        height_sigma_m=20,
        losses_db={2: 0.3, 11: 0.4},
        journeys=((0.3, 0.32), (0.4, 0.43), (0.6, 0.62)),
        journey_speed_m_per_s=12,
        journey_height_m=900,
    ),
    "parcel": Life(
        range_m=20,
        memory_s=DAY_S,
        height_sigma_m=0,
        losses_db={4: 0.1, 11: 0.3, 13: 0.1},
        journeys=((0.2, 0.22), (0.5, 0.51), (0.8, 0.81)),
        journey_speed_m_per_s=100,
        is_enclosed_on_journeys=True,
    ),
    "pallet": Life(range_m=0, memory_s=DAY_S, height_sigma_m=0, losses_db={6: 0.03, 11: 0.2, 13: 0.4}),
}


def live(
    life: Life,
    start: datetime,
    latitude_deg: float,
    longitude_deg: float,
    *,
    count: int,
    interval_s: float,
    seed: int,
) -> Iterator[Waypoint]:
    """The device stamps each snapshot on its clock's tick, and that clock drifts with the temperature."""
    random = np.random.default_rng([seed, 26])
    kept = math.exp(-interval_s / life.memory_s)
    away = random.normal(size=3)  # east, north and up, in deviations
    weather_c = _weather(random)
    journey_m = 0.0
    clock_error_s = 0.0
    for index in range(count):
        elapsed_s = index * interval_s
        is_travelling = any(first <= index / count < last for first, last in life.journeys)
        speed_m_per_s = life.journey_speed_m_per_s if is_travelling else 0.0
        journey_m += speed_m_per_s * interval_s
        away = kept * away + math.sqrt(1 - kept**2) * random.normal(size=3)
        temperature_c = weather_c(elapsed_s) + random.normal(0, 0.5)
        place_deg = _travelled(latitude_deg, longitude_deg, journey_m, away[:2] * life.range_m)
        stamp = start + timedelta(seconds=elapsed_s)
        loss_db = _draw_loss_db(life, random)
        yield Waypoint(
            time=stamp + timedelta(seconds=clock_error_s),
            stamp=stamp,
            latitude_deg=place_deg[0],
            longitude_deg=place_deg[1],
            rise_m=away[2] * life.height_sigma_m + (life.journey_height_m if is_travelling else 0.0),
            velocity_enu_m_per_s=(speed_m_per_s / math.sqrt(2), speed_m_per_s / math.sqrt(2), 0.0),
            loss_db=math.inf if is_travelling and life.is_enclosed_on_journeys else loss_db,
            offset_hz=_oscillator_hz(temperature_c, elapsed_s) + random.normal(0, 10),
            temperature_c=round(temperature_c, 1),
            battery_v=round(4.1 - 0.5 * index / count, 2),
        )
        clock_error_s += _clock_loss_s(weather_c, elapsed_s, interval_s)


def _weather(random: np.random.Generator) -> Callable[[float], float]:
    phases_rad = random.uniform(0, math.tau, 3).tolist()
    swings = list(zip((7.0, 4.0, 3.0), (1.0, 5.3, 47.0), phases_rad, strict=True))  # °C, and days
    return lambda elapsed_s: (
        12
        + sum(
            size_c * math.sin(math.tau * elapsed_s / DAY_S / days + phase_rad)
            for size_c, days, phase_rad in swings
        )
    )


def _clock_loss_s(weather_c: Callable[[float], float], first_s: float, span_s: float) -> float:
    """A tuning-fork crystal that is 8 ppm fast at its best, and loses 0.04 ppm for each °C² from 23 °C."""
    steps = math.ceil(span_s / _LONGEST_STEP_S)
    squares_c2 = [(weather_c(first_s + (k + 0.5) * span_s / steps) - 23) ** 2 for k in range(steps)]
    return span_s * 1e-6 * (0.04 * sum(squares_c2) / steps - 8)


def _oscillator_hz(temperature_c: float, elapsed_s: float) -> float:
    """A TCXO whose compensation leaves a curve, and which ages by 1 Hz a day."""
    warming_c = temperature_c - 15
    return -400 - 10 * warming_c + 0.02 * warming_c**3 + elapsed_s / DAY_S


def _draw_loss_db(life: Life, random: np.random.Generator) -> float:
    shares = list(life.losses_db.values())
    return [*life.losses_db, math.inf][random.choice(len(shares) + 1, p=[*shares, 1 - sum(shares)])]


def _travelled(
    latitude_deg: float, longitude_deg: float, journey_m: float, away_m: np.ndarray
) -> tuple[float, float]:
    """Along the great circle that starts to the north-east, and then so far east and north of that."""
    angle_rad = journey_m / EQUATORIAL_RADIUS_M
    first_rad = math.radians(latitude_deg)
    across = math.sin(angle_rad) / math.sqrt(2)
    last_rad = math.asin(math.sin(first_rad) * math.cos(angle_rad) + math.cos(first_rad) * across)
    east_rad = math.atan2(across, math.cos(first_rad) * math.cos(angle_rad) - math.sin(first_rad) * across)
    east_rad += away_m[0] / EQUATORIAL_RADIUS_M / max(math.cos(last_rad), 1e-3)
    north_deg = math.degrees(last_rad + away_m[1] / EQUATORIAL_RADIUS_M)
    return min(max(north_deg, -90.0), 90.0), math.remainder(longitude_deg + math.degrees(east_rad), 360)


def weakened(channel: Channel, loss_db: float) -> Channel:
    """The same channel, with every ray so much weaker."""
    gain = np.float32(10 ** (-loss_db / 20))

    def rays(direction: Direction, duration_s: float) -> Sequence[Ray]:
        return [ray._replace(gains=ray.gains * gain) for ray in channel(direction, duration_s)]

    return rays
