"""What to tell the caller when the search is over."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from itertools import compress

import numpy as np

from millifix.geodesy.wgs84 import geodetic_from_ecef
from millifix.hints import Hints
from millifix.measurement import Measurement
from millifix.navigation import integrity
from millifix.navigation.candidate import Candidate
from millifix.navigation.resolver import Resolver
from millifix.navigation.solver import STATES, TIME, UP
from millifix.navigation.time_search import CARRIED_S
from millifix.orbits.sky import Orbits
from millifix.orbits.time import DAY_S, GpsTime
from millifix.outcome import Fix, NoFix, Reason, SatelliteReport
from millifix.positioning.regions import (
    LONGEST_SPAN_S,
    WIDENED_SPAN_S,
    ZONE_SPAN_S,
    SearchHints,
    has_no_date,
    time_reach_s,
)
from millifix.signals.catalog import signal_in, signal_of

_SURFACE_DID_NOT_HELP = (
    "Five satellites were found, and the surface's height did not stand in for a sixth. It needs a prior "
    "within some 20 km, a device that is on that surface, and for the ground a tile of that place."
)
_UNDATED = (
    "The satellites agree on a place, but are too few to prove the date, since GPS repeats its sky "
    "every day. Give captured_at to within a minute, or use a snapshot with eight or more satellites."
)
_WORST_VELOCITY_M_PER_S = 10.0  # a judgement: a less accurate velocity is not reported
_CLOSE_PRIOR_M = 50_000.0  # the default, and a closer one gains little


def build_outcome(
    resolver: Resolver, found: Sequence[Measurement], request: Hints | None = None
) -> Fix | NoFix:
    """`found` are the satellites that are certainly there, whether or not they could be used."""
    if resolver.has_fix and not resolver.is_ambiguous:
        return fix_of(resolver.candidates[0], found)
    reason, message = _failure_reason(resolver, found, request)
    if (
        resolver.surface
        and reason is Reason.INCONSISTENT
        and len(resolver.usable(found)) == resolver.needed + 1
    ):
        reason = Reason.TOO_FEW_SATELLITES
        message = _SURFACE_DID_NOT_HELP
    reports = tuple(_report(peak) for peak in sorted(found, key=lambda peak: peak.satellite))
    return NoFix(reason=reason, message=message, satellites=reports)


def _failure_reason(
    resolver: Resolver, found: Sequence[Measurement], request: Hints | None
) -> tuple[Reason, str]:
    """Each cure is one that the request has not already tried."""
    prior = resolver.prior
    is_close = prior is not None and prior.uncertainty_m <= _CLOSE_PRIOR_M
    place = [] if is_close else ["give a closer prior" if prior else "give a prior"]
    height = [] if prior and prior.height_uncertainty_m is not None else ["give prior_height_m"]
    stronger = ["give the antenna more sky", "record for longer"]
    if resolver.has_fix:
        cures = [*place, "give a smaller time_uncertainty_s", *height]
        return Reason.AMBIGUOUS, f"More than one place or date fits these satellites. {_either(cures)}"
    if resolver.undated and not resolver.candidates:
        return Reason.AMBIGUOUS, _UNDATED
    if resolver.candidates:
        return Reason.POOR_GEOMETRY, (
            f"The {resolver.candidates[0].solution.used_count} usable satellites are too weak, or too "
            f"badly placed, for a position that can be trusted. {_either(stronger + height)}"
        )
    usable = len(resolver.usable(found))
    needed = resolver.needed + 1
    if usable >= needed:
        return Reason.INCONSISTENT, f"{usable} satellites were found, but {_disagreement(request)}"
    if not found:
        return Reason.TOO_FEW_SATELLITES, (
            f"0 satellites were found, and a fix needs {needed}. Check the antenna's view of the sky, "
            "and encoding, bit_order, sample_rate_hz and if_hz. `millifix inspect` can say which is wrong."
        )
    count = "1 satellite was" if len(found) == 1 else f"{len(found)} satellites were"
    lacking = f", of which {usable} had a healthy orbit" if usable < len(found) else ""
    orbits = ["load a fuller navigation file for that day"] if usable < len(found) else []
    cures = orbits
    if len(found) < needed:
        cures = orbits + stronger + place
        if not place and usable == needed - 1:
            cures += height
    return (
        Reason.TOO_FEW_SATELLITES,
        f"Only {count} found{lacking}, and a fix needs {needed}. {_either(cures)}",
    )


def _disagreement(request: Hints | None) -> str:
    reach_s = time_reach_s(request) if request else ZONE_SPAN_S
    reach = f"{reach_s / 3600:.0f} hours" if reach_s < 2 * DAY_S else f"{reach_s / DAY_S:.0f} days"
    return (
        f"they agree on no place below {integrity.HIGHEST_M / 1e3:.0f} km within {reach} of that time. "
        "If the date of captured_at may be further out, give a larger time_uncertainty_s, up to a year. "
        "Otherwise check that the orbits are of that day, and sample_rate_hz."
    )


def _either(cures: Sequence[str]) -> str:
    *first, last = cures
    text = f"{', '.join(first)}, or {last}." if first else f"{last}."
    return text[0].upper() + text[1:]


def clipped(failure: NoFix, share: float) -> NoFix:
    message = (
        f"{share:.0%} of the samples are clipped, and only {len(failure.satellites)} satellites were found. "
        "Lower the radio's gain, or check encoding."
    )
    return replace(failure, reason=Reason.SAMPLES_CLIPPED, message=message)


def out_of_effort(failure: NoFix, effort: float) -> NoFix:
    """In place of too few satellites, when there may be more where the search never came."""
    message = (
        f"The search used all of its effort of {effort:g} before it had covered what the hints allow, and "
        f"had found {len(failure.satellites)} of the satellites. Give a closer prior, a smaller "
        "frequency_uncertainty_hz or time_uncertainty_s, or more search_effort."
    )
    return replace(failure, reason=Reason.EFFORT_EXHAUSTED, message=message)


def _report(
    peak: Measurement,
    used: bool = False,
    residual_m: float | None = None,
    azimuth_deg: float | None = None,
    elevation_deg: float | None = None,
) -> SatelliteReport:
    """The code phase repeats with the system's first code, whichever signals were measured."""
    own = signal_in(peak)
    code_phase_s = peak.code_phase_s
    if not own.is_short and own.period_s > (usual := signal_of(peak.satellite)).period_s:
        code_phase_s %= usual.period_s / (1 + peak.doppler_hz / usual.carrier_hz)
    return SatelliteReport(
        satellite=peak.satellite,
        code_phase_s=code_phase_s,
        doppler_hz=peak.doppler_hz * peak.doppler_scale,
        cn0_db_hz=peak.cn0_db_hz,
        used=used and integrity.is_evident(peak),
        residual_m=residual_m,
        azimuth_deg=azimuth_deg,
        elevation_deg=elevation_deg,
        signals=peak.signals[::-1],
    )


def fix_of(candidate: Candidate, found: Sequence[Measurement]) -> Fix:
    solution = candidate.estimate
    motion = candidate.motion
    view = candidate.estimate.view
    used = solution.used.tolist()
    columns = (solution.residuals_m, np.degrees(view.azimuth_rad), np.degrees(view.elevation_rad))
    solved = map(_report, solution.measurements, used, *(column.tolist() for column in columns))
    reports = {report.satellite: report for report in solved}
    reports |= {peak.satellite: _report(peak) for peak in found if peak.satellite not in reports}
    velocity = None
    velocity_accuracy = None
    if motion and motion.redundancy >= 1:
        accuracy = math.sqrt(motion.covariance[0, 0] + motion.covariance[1, 1])
        if accuracy <= _WORST_VELOCITY_M_PER_S:
            east, north, up = motion.states[:3].tolist()
            velocity = (east, north, up)
            velocity_accuracy = accuracy
    latitude_rad, longitude_rad, height_m = geodetic_from_ecef(solution.position_ecef_m)
    covariance = solution.covariance[:STATES, :STATES].tolist()
    return Fix(
        time=solution.time.to_utc(),
        latitude_deg=math.degrees(latitude_rad),
        longitude_deg=math.degrees(longitude_rad),
        height_m=height_m,
        accuracy_m=candidate.accuracy_m,
        vertical_accuracy_m=math.sqrt(covariance[UP][UP]),
        time_accuracy_s=math.sqrt(covariance[TIME][TIME]),
        covariance_en_m2=(covariance[0][0], covariance[0][1], covariance[1][1]),
        hdop=integrity.hdop(solution),
        frequency_offset_hz=motion.frequency_offset_hz if motion else None,
        velocity_enu_m_per_s=velocity,
        velocity_accuracy_m_per_s=velocity_accuracy,
        orbit_age_s=max(map(abs, compress(solution.sky.age_s.tolist(), used))),
        satellites=tuple(reports[name] for name in sorted(reports)),
    )


def with_clock_correction(fix: Fix, captured_at: datetime) -> Fix:
    error_s = (fix.time - captured_at).total_seconds()
    correction_s = error_s if abs(error_s) > WIDENED_SPAN_S else None
    return fix if correction_s == fix.clock_correction_s else replace(fix, clock_correction_s=correction_s)


def no_orbits(orbits: Orbits, hints: SearchHints) -> NoFix | None:
    """The failure of a snapshot that has no orbits at its stated time, unless another time gives a fix."""
    if any(_has_orbits(orbits, each) for each in hints.each):
        return None
    if has_no_date(hints.request):
        message = (
            f"There are no orbits within {time_reach_s(hints.request) / DAY_S:.1f} days of "
            f"{hints.request.captured_at.isoformat()}. Load navigation files for a day in each month of that."
        )
        return NoFix(reason=Reason.NO_EPHEMERIS, message=message)
    return NoFix(
        reason=Reason.NO_EPHEMERIS,
        message=f"There are no orbits for {hints.request.captured_at.isoformat()}. "
        "Load a navigation file for that day, or check the device's clock.",
    )


def may_be_dated(orbits: Orbits, request: Hints) -> bool:
    """Whether there are orbits near enough to the times that a search over time would try."""
    time = GpsTime.from_utc(request.captured_at)
    nearest = orbits.nearest_time(time)
    margin_s = CARRIED_S if has_no_date(request) else 0.0
    return nearest is not None and abs(nearest.seconds_since(time)) <= time_reach_s(request) + margin_s


def concluded(outcome: Fix | NoFix, request: Hints, lacking: NoFix | None) -> Fix | NoFix:
    """Compare the outcome with the stated time. `lacking` is what `no_orbits` said of that time."""
    if isinstance(outcome, Fix):
        return with_clock_correction(outcome, request.captured_at)
    if lacking is None or has_no_date(request):
        return outcome
    is_elsewhen = outcome.reason is Reason.NO_EPHEMERIS and all(
        abs((time - request.captured_at).total_seconds()) > LONGEST_SPAN_S
        for time in outcome.likely_times[:1]
    )
    return outcome if is_elsewhen else replace(outcome, reason=lacking.reason, message=lacking.message)


def _has_orbits(orbits: Orbits, hints: Hints) -> bool:
    time = GpsTime.from_utc(hints.captured_at)
    span_s = min(hints.time_uncertainty_s, LONGEST_SPAN_S)
    return any(len(orbits.sky_at(time.plus(offset_s))) for offset_s in (0.0, -span_s, span_s))
