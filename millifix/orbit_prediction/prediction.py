"""A week of GPS records from some days of orbits and clocks, and the tests that withdraw them."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from millifix.constants import SPEED_OF_LIGHT_M_PER_S
from millifix.numerics.arrays import Floats
from millifix.orbits.ephemeris import Ephemeris
from millifix.orbits.selection import HOUR_S
from millifix.orbits.sky import Orbits
from millifix.orbits.sp3 import PreciseOrbits
from millifix.orbits.time import DAY_S, GpsTime

STEP_S = 900
HISTORY_S = 7 * DAY_S
AHEAD_S = 7 * DAY_S
LEAST_HISTORY_S = 2 * DAY_S
SATELLITES = tuple(f"G{number:02}" for number in range(1, 33))

_RECORD_S = 4 * HOUR_S
_WORST_CLOCK_FIT_S = 1e-7  # an rms beyond which the clock is taken to have been reset or swapped; a judgement


class History(NamedTuple):
    """Every `STEP_S` from `start_s`, by time and by `SATELLITES`, with NaN where nothing is known."""

    start_s: int
    position_ecef_m: Floats
    clock_s: Floats  # without relativity or group delay
    group_delay_s: Floats  # by satellite

    @property
    def end_s(self) -> int:
        return self.start_s + STEP_S * (len(self.clock_s) - 1)


def history_of(end_s: int, broadcast: Sequence[Ephemeris], precise: Iterable[PreciseOrbits]) -> History:
    """Sample the week up to `end_s`. Precise orbits serve only if they alone would do, since the two
    kinds differ by metres, which a fit across the join would take for motion."""
    count = HISTORY_S // STEP_S
    start_s = end_s // STEP_S * STEP_S - HISTORY_S + STEP_S
    positions_m = np.full((count, len(SATELLITES), 3), np.nan)
    clocks_s = np.full((count, len(SATELLITES)), np.nan)
    for product in precise:
        ours = [k for k, name in enumerate(product.satellites) if name in SATELLITES]
        columns = [SATELLITES.index(product.satellites[k]) for k in ours]
        for k, time in enumerate(product.times):
            row, rest_s = divmod(time.whole_s - start_s, STEP_S)
            if 0 <= row < count and not rest_s:
                positions_m[row, columns] = product.position_ecef_m[k, ours]
                clocks_s[row, columns] = product.clock_s[k, ours]
    records = sorted((r for r in broadcast if r.satellite in SATELLITES), key=lambda record: record.toe_s)
    delays_s = {record.satellite: record.group_delay_s for record in records}
    known = np.isfinite(clocks_s).any(axis=1)
    if not (known[-1] and known.sum() * STEP_S >= LEAST_HISTORY_S):
        positions_m[:] = np.nan
        clocks_s[:] = np.nan
        orbits = Orbits(replace(record, group_delay_s=0.0) for record in records)
        for row in range(count):
            sky = orbits.sky_at(GpsTime(start_s + row * STEP_S))
            sky = sky.take(np.flatnonzero(sky.healthy & (np.abs(sky.age_s) <= 2 * HOUR_S)))
            columns = [SATELLITES.index(name) for name in sky.satellites]
            states = sky.states()
            relativity_s = (
                -2
                * (states.position_ecef_m * states.velocity_ecef_m_per_s).sum(axis=1)
                / SPEED_OF_LIGHT_M_PER_S**2
            )
            positions_m[row, columns] = states.position_ecef_m
            clocks_s[row, columns] = states.clock_s - relativity_s
    return History(
        start_s, positions_m, clocks_s, np.array([delays_s.get(name, np.nan) for name in SATELLITES])
    )


def range_sigma_m(ahead_s: float) -> float:
    """Tuned to about half the 95th percentile of range error in benchmarks/orbit_prediction.py."""
    return 1.0 + 1.0 * ahead_s / DAY_S


def predict(history: History, pause: Callable[[], None] = lambda: None) -> list[Ephemeris]:
    """A record every four hours for each satellite whose orbit and clock both fit their models.

    `pause` is called every few milliseconds, so that the caller can give way to more urgent work.
    """
    enough = np.isfinite(history.clock_s).sum(axis=0) * STEP_S >= LEAST_HISTORY_S
    if not enough.any():
        return []
    # Imported here, since SciPy's integrators take a second to load and few processes need them.
    from millifix.orbit_prediction.orbits import extend
    from millifix.orbit_prediction.records import fit_record

    past_s: Floats = np.arange(len(history.clock_s), dtype=np.float64) * STEP_S
    positions_m = np.where(enough[:, None], history.position_ecef_m, np.nan)
    first = int(np.isfinite(positions_m).any(axis=(1, 2)).argmax())
    ahead_s = past_s[-1] + np.arange(0.0, AHEAD_S + _RECORD_S + STEP_S, STEP_S)
    ahead_m = extend(GpsTime(history.start_s), past_s[first:], positions_m[first:], ahead_s, pause)

    half = _RECORD_S // STEP_S // 2
    records = []
    offsets_s: Floats = np.arange(-half, half + 1, dtype=np.float64) * STEP_S
    # Whole hours, since the broadcast format counts reference times in units of 16 s.
    middles = [
        row for row in range(half, len(ahead_s) - half) if (history.end_s + row * STEP_S) % HOUR_S == 0
    ]
    for column, name in enumerate(SATELLITES):
        clock = (
            _clock(past_s - past_s[-1], history.clock_s[:, column])
            if np.isfinite(ahead_m[0, column, 0])
            else None
        )
        if clock is None:
            continue
        delay_s = float(history.group_delay_s[column])
        for row in middles[:: _RECORD_S // HOUR_S]:
            pause()
            lead_s = row * STEP_S
            record = fit_record(
                name, history.end_s + lead_s, offsets_s, ahead_m[row - half : row + half + 1, column]
            )
            # An unknown group delay is some 3 m. Orbit selection counts only the accuracy above 4 m.
            accuracy_m = 4 + math.hypot(range_sigma_m(lead_s), 3.0 * math.isnan(delay_s))
            terms: dict[str, Any] = {
                "clock_bias_s": float(clock(lead_s)),
                "clock_drift_s_per_s": float(clock.deriv()(lead_s)),
            }
            records.append(
                replace(record, accuracy_m=accuracy_m, group_delay_s=float(np.nan_to_num(delay_s)), **terms)
            )
    return records


def _clock(seconds: Floats, clocks_s: Floats) -> np.polynomial.Polynomial | None:
    """Fit ageing to the whole history, but bias and drift mainly to its end, since frequency wanders."""
    known = np.isfinite(clocks_s)
    days = seconds[known] / DAY_S
    clocks_s = clocks_s[known]
    whole = np.polynomial.Polynomial.fit(days, clocks_s, 2).convert()
    left_s = clocks_s - whole(days)
    if left_s.std() > _WORST_CLOCK_FIT_S or days[-1] < -0.25:
        return None
    # A random walk also looks quadratic, so shrink the ageing term by how much of it may be noise.
    ageing_s = np.append(whole.coef, [0, 0])[2]
    ageing_sigma_s = 12 * left_s.std() / (days[-1] - days[0]) ** 2
    ageing_s *= ageing_s**2 / (ageing_s**2 + ageing_sigma_s**2) if ageing_s else 0
    straight_s = clocks_s - ageing_s * days**2
    recent = days > days[-1] - 0.25
    slope_s = np.polyfit(days, straight_s, 1, w=np.exp(days / 6))[0]
    level_s = np.mean((straight_s - slope_s * days)[recent])
    return np.polynomial.Polynomial([level_s, slope_s / DAY_S, ageing_s / DAY_S**2])


def contradicted(predicted: Sequence[Ephemeris], later: Iterable[Ephemeris]) -> set[str]:
    """The satellites that a later broadcast marks unhealthy, or puts far from their prediction."""
    orbits = Orbits(predicted)
    names = set()
    for record in later:
        time = GpsTime(record.toe_s)
        sky = orbits.sky_at(time)
        if record.satellite in sky.satellites:
            row = sky.satellites.index(record.satellite)
            ours = sky.states()
            theirs = Orbits([record]).sky_at(time).states()
            # A metre along the track changes a range by a quarter of that at most.
            # The limit of 10 m plus four standard deviations is a judgement.
            gap_m = math.dist(ours.position_ecef_m[row], theirs.position_ecef_m[0]) / 4
            gap_m += abs(ours.clock_s[row] - theirs.clock_s[0]) * SPEED_OF_LIGHT_M_PER_S
            if not record.is_healthy or gap_m > 10 + 4 * sky.range_error_m[row]:
                names.add(record.satellite)
    return names
