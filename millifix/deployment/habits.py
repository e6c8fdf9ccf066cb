"""What a device's fixes show of it: how it moves, where it returns to, and how its clocks run."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from millifix.deployment.changes import FEWEST_FIXES, Changes, measure_changes
from millifix.deployment.history import FixHistory
from millifix.numerics.arrays import Floats, Mask

# A clock that misses by more than twice these has been set, and has not drifted.
STAMP_JITTER_S = 1.0  # many devices stamp whole seconds
CRYSTAL_DRIFT = 100e-6  # the worst of a watch crystal out of doors

# What typical hardware allows each fitted term, as a deviation. A few fixes outweigh them.
_CLOCK_TERMS = np.array([50e-6, 0.034e-6])  # the rate, and a tuning fork's loss of rate for each °C²
_OSCILLATOR_TERMS_HZ = np.array([1e6, 300.0, 30.0, 10.0])  # a TCXO's cubic, in tens of °C
_LEAST_CLOCK_SCATTER_S = 0.002
_LEAST_OSCILLATOR_SCATTER_HZ = 10.0  # about that of a good snapshot's measurement
_ANOTHER_RADIO_HZ = 1_000.0  # by judgement, a step that no change of temperature makes

# By judgement: a haunt is a circle that holds a tenth of the fixes, and is worth a search of its own.
_HAUNT_M = 3_000.0
_HAUNT_SHARE = 0.1
_MOST_HAUNTS = 3
_MOST_COMPARED = 300  # fixes, which bounds the work of finding haunts


class Haunt(NamedTuple):
    """A place that the device has left and come back to."""

    place_m: tuple[float, float, float]
    radius_m: float


@dataclass(frozen=True, kw_only=True)
class Habits:
    """Each `Changes` is of what is left once the fitted trend is taken away."""

    travel_m: Changes = ()
    haunts: tuple[Haunt, ...] = ()
    climb_m: Changes = ()
    clock_terms: tuple[float, ...] = (0.0, 0.0)  # error gained in a second, and in a °C² s of exposure
    clock_s: Changes = ()
    exact_clock_s: Changes = ()  # between exactly timed fixes, and so without the others' noise
    oscillator_terms_hz: tuple[float, ...] = (0.0, 0.0, 0.0, 0.0)  # see `oscillator_trend_hz`
    temperatures_c: tuple[float, float] | None = None  # the lowest and highest that they were fitted to
    oscillator_hz: Changes = ()

    def clock_gain_s(self, elapsed_s: float, exposure_c2_s: float) -> float:
        return self.clock_terms[0] * elapsed_s + self.clock_terms[1] * exposure_c2_s

    def oscillator_trend_hz(self, temperature_c: float) -> float:
        """A cubic in temperature, which goes on as a straight line beyond those that were seen."""
        if self.temperatures_c is None:
            return 0.0
        lowest_c, highest_c = self.temperatures_c
        middle_c = (lowest_c + highest_c) / 2
        within = (min(max(temperature_c, lowest_c), highest_c) - middle_c) / 10
        _, linear, square, cube = self.oscillator_terms_hz
        return linear * (temperature_c - middle_c) / 10 + square * within**2 + cube * within**3


def learn_habits(history: FixHistory) -> Habits:
    """Fit a device's habits to its fixes, which are in order of time."""
    times_s = history.column("time_s")
    places_m = history.places_m()
    clock_terms, clock_left_s = _fit_clock(history)
    is_exact = history.exactly_timed()
    oscillator = _fit_oscillator(history)
    return Habits(
        travel_m=measure_changes(times_s, places_m),
        haunts=_haunts(places_m),
        climb_m=measure_changes(times_s, history.column("height_m")),
        clock_terms=tuple(clock_terms.tolist()),
        clock_s=measure_changes(times_s, clock_left_s),
        exact_clock_s=measure_changes(times_s[is_exact], clock_left_s[is_exact]),
        oscillator_terms_hz=oscillator.terms_hz,
        temperatures_c=oscillator.temperatures_c,
        oscillator_hz=oscillator.changes_hz,
    )


def is_same_clock(step_s: float | Floats, gap_s: float | Floats) -> Mask:
    """Whether drift could change a clock's error by this step in this time."""
    return np.asarray(np.abs(step_s) <= 2 * (STAMP_JITTER_S + CRYSTAL_DRIFT * np.abs(gap_s)))


def _fit_clock(history: FixHistory) -> tuple[Floats, Floats]:
    """Return the terms, and the error that they leave at each fix."""
    gaps_s = np.diff(history.column("time_s"))
    steps_s = np.diff(history.column("clock_error_s"))
    design = np.column_stack([gaps_s, np.diff(history.column("exposure_c2_s"))])
    drifted = is_same_clock(steps_s, gaps_s)
    terms = _robust_fit(design[drifted], steps_s[drifted], _CLOCK_TERMS, _LEAST_CLOCK_SCATTER_S)
    left_s = np.where(drifted, steps_s - design @ terms, 0.0)
    return terms, np.concatenate([[0.0], np.cumsum(left_s)])


class _Oscillator(NamedTuple):
    terms_hz: tuple[float, ...]
    temperatures_c: tuple[float, float] | None
    changes_hz: Changes


def _fit_oscillator(history: FixHistory) -> _Oscillator:
    rows = np.flatnonzero(np.isfinite(history.column("offset_hz")))
    offsets_hz = history.column("offset_hz")[rows]
    if len(rows):
        # The fixes of an earlier radio say nothing of this one.
        rows = rows[np.abs(offsets_hz - np.median(offsets_hz[-3:])) < 2 * _ANOTHER_RADIO_HZ]
    has_temperature = np.isfinite(history.column("temperature_c")[rows])
    if 2 * has_temperature.sum() <= len(rows):
        changes_hz = measure_changes(history.column("time_s")[rows], history.column("offset_hz")[rows])
        return _Oscillator((0.0,) * 4, None, changes_hz)
    rows = rows[has_temperature]
    offsets_hz = history.column("offset_hz")[rows]
    temperatures_c = history.column("temperature_c")[rows]
    seen_c = (float(temperatures_c.min()), float(temperatures_c.max()))
    design = np.vander((temperatures_c - sum(seen_c) / 2) / 10, 4, increasing=True)
    about_hz = offsets_hz - np.median(offsets_hz)
    terms_hz = _robust_fit(design, about_hz, _OSCILLATOR_TERMS_HZ, _LEAST_OSCILLATOR_SCATTER_HZ)
    changes_hz = measure_changes(history.column("time_s")[rows], about_hz - design @ terms_hz)
    return _Oscillator(tuple(terms_hz.tolist()), seen_c, changes_hz)


def _robust_fit(design: Floats, values: Floats, term_sigmas: Floats, least_scatter: float) -> Floats:
    """Least squares with a normal prior on each term, reweighted so that a few wild values count little."""
    scaled = design * term_sigmas
    terms: Floats = np.zeros(len(term_sigmas))
    for _ in range(4 if len(values) else 0):
        misses = values - scaled @ terms
        scatter = max(1.48 * float(np.sort(np.abs(misses))[len(misses) // 2]), least_scatter)
        weighted = scaled.T / (scatter**2 + misses**2 / 6)  # Cauchy's weights, at 95 % efficiency
        terms = np.linalg.solve(weighted @ scaled + np.eye(len(terms)), weighted @ values).astype(float)
    return terms * term_sigmas


def _haunts(places_m: Floats) -> tuple[Haunt, ...]:
    """The most visited first."""
    if len(places_m) < FEWEST_FIXES:
        return ()
    places_m = places_m[:: len(places_m) // _MOST_COMPARED + 1]
    squares_m2 = (places_m**2).sum(axis=1)
    apart_m2 = squares_m2[:, None] + squares_m2 - 2 * places_m @ places_m.T
    is_near = apart_m2 < _HAUNT_M**2
    haunts = []
    for _ in range(_MOST_HAUNTS):
        members = is_near[is_near.sum(axis=1).argmax()].copy()
        if members.sum() < max(_HAUNT_SHARE * len(places_m), 3):
            break
        is_near[:, members] = False
        has_returned = (np.diff(np.flatnonzero(members)) > 1).any()
        if has_returned or members.all():
            centre_m = places_m[members].mean(axis=0)
            radius_m = float(np.linalg.norm(places_m[members] - centre_m, axis=1).max())
            haunts.append(Haunt(tuple(centre_m.tolist()), radius_m))
    return tuple(haunts)
