"""An unchecked position, for a snapshot whose three to five satellites gave no fix."""

import math
from collections.abc import Sequence
from dataclasses import replace

from millifix.geodesy.wgs84 import geodetic_from_ecef
from millifix.measurement import Measurement
from millifix.navigation.candidate import Candidate
from millifix.navigation.mixed import FEWEST, MOST, gives_integers, solve_dopplers, solve_mixed
from millifix.orbits.sky import Orbits
from millifix.orbits.time import GpsTime
from millifix.outcome import Fix, NoFix, Reason, RoughPosition
from millifix.positioning.regions import SearchHints

_SPARSE = (Reason.TOO_FEW_SATELLITES, Reason.POOR_GEOMETRY, Reason.EFFORT_EXHAUSTED)
_USUAL_TIME_S = 60.0  # the default of `Hints.time_uncertainty_s`


def with_rough_position(
    outcome: Fix | NoFix,
    found: Sequence[Measurement],
    search_hints: SearchHints,
    orbits: Orbits,
    mirror_hz: float | None = None,
) -> Fix | NoFix:
    """Other outcomes come back as they are."""
    if isinstance(outcome, Fix) or outcome.rough_position:
        return outcome
    if outcome.reason not in _SPARSE or len(found) < FEWEST:
        return outcome
    sky = orbits.sky_at(GpsTime.from_utc(search_hints.narrowest.captured_at))
    healthy = {name for name, is_healthy in zip(sky.satellites, sky.healthy, strict=True) if is_healthy}
    usable = [peak for peak in found if peak.satellite in healthy]
    if not FEWEST <= len(usable) <= MOST or not (rough := _estimate(usable, search_hints, orbits, mirror_hz)):
        return outcome
    return replace(outcome, rough_position=rough_position_of(rough))


def rough_position_of(candidate: Candidate) -> RoughPosition:
    latitude_rad, longitude_rad, _ = geodetic_from_ecef(candidate.estimate.position_ecef_m)
    return RoughPosition(
        latitude_deg=math.degrees(latitude_rad),
        longitude_deg=math.degrees(longitude_rad),
        accuracy_m=candidate.accuracy_m,
    )


def _estimate(
    found: list[Measurement], search_hints: SearchHints, orbits: Orbits, mirror_hz: float | None
) -> Candidate | None:
    guess = search_hints.narrowest
    stated = search_hints.request
    # A guess knows the clock's error, but its bounds are only the likely ones.
    time_uncertainty_s = max(guess.time_uncertainty_s, min(stated.time_uncertainty_s, _USUAL_TIME_S))
    hints = replace(stated, captured_at=guess.captured_at, time_uncertainty_s=time_uncertainty_s)
    for near in (hints, replace(hints, prior=guess.prior)):
        if gives_integers(near):
            # If the ranges refuse, the receiver may be moving, and Dopplers alone would then mislead.
            return solve_mixed(found, near, orbits, mirror_hz)
    return solve_dopplers(found, hints, orbits, mirror_hz)
