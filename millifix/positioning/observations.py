"""A fix from what a device's own GNSS chip measured."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from millifix.constants import L1_HZ
from millifix.effort import Allowance, Stopwatch, require_effort
from millifix.errors import InputError, require_finite, require_number, require_type
from millifix.hints import Hints, Prior, check_hints
from millifix.measurement import UNKNOWN_DOPPLER_SIGMA_HZ, Measurement
from millifix.navigation import integrity
from millifix.navigation.candidate import Candidate
from millifix.navigation.estimate import with_echoes, with_learned_height
from millifix.navigation.grid import Region
from millifix.navigation.mixed import MOST, solve_mixed
from millifix.navigation.resolver import Resolver
from millifix.navigation.solver import TIME
from millifix.navigation.surface import surface_of
from millifix.navigation.timing import with_chip_time
from millifix.orbits.sky import Orbits
from millifix.orbits.time import GpsTime
from millifix.outcome import Fix, NoFix, Reason, SatelliteReport
from millifix.positioning.dating import Dating
from millifix.positioning.outcomes import build_outcome, concluded, fix_of, may_be_dated, no_orbits
from millifix.positioning.regions import SOLVING_WORK_S, SearchHints, every_region
from millifix.positioning.rough import rough_position_of, with_rough_position
from millifix.signals.catalog import MEASURABLE, signal_in
from millifix.signals.other_carriers import GLONASS_CHANNEL_HZ, GLONASS_G1
from millifix.signals.signal import Signal

_USUAL_CN0_DB_HZ = 35.0  # a judgement, for a chip that reports none
_TRACKED = 20.0  # the significance given to a signal that a GNSS chip tracks: far above any threshold
# That of another carrier is just short of sure, so that L1 is tried alone first, in case of a large bias.
_TRACKED_BESIDE_L1 = 12.5
_WORST_FIT = 9.0  # a judgement of the variance factor beyond which the ranges do not really agree
_USUAL_SIGNALS = {signal.system: signal for signal in reversed(MEASURABLE.values())}  # each system's first


@dataclass(frozen=True, kw_only=True)
class Observation:
    """A GNSS chip's measurement of one satellite, for `locate_observed`.

    Attributes:
        satellite: Its name as in RINEX, such as `G05`.
        code_phase_s: The delay to the next start of the satellite's primary code. If `ambiguity_s` is given,
            this is instead the pseudorange in seconds, modulo `ambiguity_s`.
        doppler_hz: The Doppler shift, at the carrier of `signal`.
        cn0_db_hz: The signal strength, as the ratio of carrier to noise density (C/N0).
        ambiguity_s: 0.02 after bit synchronisation, or a second or more for a whole pseudorange. Whole
            pseudoranges give the exact time, and so a better fix, if the hints' `captured_at` is from the
            chip's own clock.
        signal: The signal that was measured. The default is the system's first signal on L1, or `glonass-g1`
            for GLONASS.
    """

    satellite: str
    code_phase_s: float
    doppler_hz: float | None = None
    cn0_db_hz: float | None = None
    ambiguity_s: float | None = None
    signal: str | None = None


def locate_observed(
    observations: Sequence[Observation],
    hints: Hints,
    orbits: Orbits,
    *,
    guess: Hints | None = None,
    effort: float = 1.0,
) -> Fix | NoFix:
    """Compute a fix from a GNSS chip's measurements, in place of raw samples.

    This uses the same solver and the same integrity tests as `locate`. The arguments after `observations`,
    the result and the errors are the same as for `locate`. A satellite that has no orbit is left out.

    Examples:
        >>> from datetime import UTC, datetime
        >>> noon = datetime(2024, 6, 1, 12, tzinfo=UTC)
        >>> measured = [Observation(satellite="G05", code_phase_s=4.1e-4, doppler_hz=-1250.0, cn0_db_hz=44.0)]
        >>> locate_observed(measured, Hints(captured_at=noon), simulate_orbits(noon)).reason.value
        'too_few_satellites'
    """
    check_hints(hints, guess)
    require_effort(effort)
    search_hints = SearchHints(hints, guess)
    given = {
        each.satellite: each for each in map(_checked, observations) if each.satellite[:1] in _USUAL_SIGNALS
    }
    channels: dict[str, int] = {}
    if any(name[0] == GLONASS_G1.system for name in given):
        orbits = orbits.with_glonass()
        sky = orbits.sky_at(GpsTime.from_utc(search_hints.narrowest.captured_at))
        channels = dict(zip(sky.satellites, sky.elements["frequency_channel"].tolist(), strict=True))
    lacking = no_orbits(orbits, search_hints)
    if lacking and not may_be_dated(orbits, hints):
        return lacking
    stopwatch = Stopwatch()
    measurements = [measurement_of(each, channels.get(name, 0)) for name, each in given.items()]
    outcome = stopwatch.timed("navigation", solve_measured)(measurements, search_hints, orbits, effort)
    outcome = with_rough_position(outcome, _on_l1(measurements), search_hints, orbits)
    reports = tuple(_as_given(report, given[report.satellite]) for report in outcome.satellites)
    return concluded(replace(outcome, satellites=reports, stage_times_s=stopwatch.times_s), hints, lacking)


def solve_measured(
    measurements: list[Measurement],
    search_hints: SearchHints,
    orbits: Orbits,
    effort: float,
    sent_at: Mapping[str, GpsTime] | None = None,
) -> Fix | NoFix:
    hints = search_hints.request
    resolver = Resolver(
        orbits,
        prior=hints.prior,
        mirror_hz=None,
        guided_search=None,
        allowance=Allowance(effort * SOLVING_WORK_S),
        sent_at=sent_at,
        surface=surface_of(hints),
        date_prior=search_hints.date_prior,
        learned=search_hints.guess.prior if search_hints.guess else None,
    )
    dating = Dating(hints, orbits, None, effort)
    _search(resolver, dating, measurements, every_region(search_hints))
    if resolver.has_fix:
        resolver.candidates[0] = _at_chip_time(resolver.candidates[0], hints, resolver.learned)
    outcome = dating.noted_in(build_outcome(resolver, measurements, hints))
    if isinstance(outcome, Fix) or outcome.reason is Reason.AMBIGUOUS:
        return outcome
    is_too_few = outcome.reason is Reason.TOO_FEW_SATELLITES
    on_l1 = _on_l1(measurements)
    # Neither a surface nor another carrier may cost the rough fix that there would be without it.
    is_aided = resolver.surface or len(on_l1) < len(measurements)
    is_sparse = is_too_few or (is_aided and len(resolver.usable(on_l1)) <= MOST)
    rough = solve_mixed(on_l1, hints, orbits) if is_sparse else None
    checked = next((c for c in resolver.candidates if c.solution.variance_factor < _WORST_FIT), None)
    if rough and not (checked and _says_more(checked, rough)):
        return replace(fix_of(rough, measurements), rough=True)
    if checked:
        return replace(outcome, rough_position=rough_position_of(checked))
    if is_too_few and len(resolver.usable(measurements)) <= resolver.needed:
        usable = len(resolver.usable(measurements))
        count = f"{usable} of the {len(measurements)} satellites have a healthy orbit"
        cause = count if measurements else "No satellite was measured"
        message = (
            f"{cause}, and a fix needs {resolver.needed + 1}. "
            "Three will do for a rough one if the device is still, with Dopplers and a prior within 50 km."
        )
        return replace(outcome, message=message)
    return outcome


def _search(
    resolver: Resolver, dating: Dating, measurements: list[Measurement], regions: list[Region]
) -> None:
    """Quickly in each region, then over time, and then thoroughly in each region."""
    resolver.grid(regions[0])
    if all(m.has_doppler for m in measurements):
        for region in regions:
            if not resolver.has_fix:
                resolver.attempt(measurements, region)
    if not resolver.has_fix:
        for _ in dating.search(measurements, resolver):
            if resolver.is_done:
                break
    if dating.awaits_orbits and dating.rules_out_stated_time:
        return
    # Even while orbits are awaited, since a fast receiver's Dopplers can fit another time by chance.
    for region in regions:
        if not resolver.has_fix:
            resolver.attempt(measurements, region, thorough=True)


def _says_more(checked: Candidate, rough: Candidate) -> bool:
    """Whether a solution from all the ranges, though too poor for a fix, outdoes one from the few on L1."""
    apart_m = math.dist(rough.estimate.position_ecef_m, checked.estimate.position_ecef_m)
    return checked.accuracy_m < rough.accuracy_m and max(rough.accuracy_m, apart_m) > integrity.WRONG_M


def _on_l1(measurements: list[Measurement]) -> list[Measurement]:
    """For a rough position, which has too few ranges to find another carrier's bias."""
    return [each for each in measurements if signal_in(each).carrier_hz == L1_HZ]


def _at_chip_time(candidate: Candidate, hints: Hints, learned: Prior | None) -> Candidate:
    """This only sharpens a fix. Whether there is one was judged without the clock."""
    held = with_chip_time(candidate.solution, GpsTime.from_utc(hints.captured_at))
    if held is candidate.solution:
        return candidate
    estimate = with_learned_height(with_echoes(held), learned)
    # Nothing proves whose clock it was, so the time claims no more than the ranges alone showed.
    estimate.covariance[TIME, TIME] = candidate.solution.covariance[TIME, TIME]
    return replace(candidate, estimate=estimate, accuracy_m=integrity.radius_m(estimate.covariance, 0.68))


def _checked(observation: Observation) -> Observation:
    require_type("observations", observation, Observation, "a sequence of Observation")
    require_type("satellite", observation.satellite, str, "its RINEX name, such as 'G05'")
    require_number("code_phase_s", observation.code_phase_s)
    require_number("doppler_hz", observation.doppler_hz or 0.0)
    require_number("cn0_db_hz", observation.cn0_db_hz or 0.0)
    require_finite("ambiguity_s", observation.ambiguity_s or 0.0)
    if observation.signal is not None:
        check_signal(observation.satellite, observation.signal)
    return observation


def check_signal(satellite: str, name: str) -> None:
    names = [signal.name for signal in MEASURABLE.values() if satellite.startswith(signal.system)]
    if name not in names:
        remedy = f"Give {' or '.join(names)}." if names else "Leave it out."
        raise InputError(f"{satellite} cannot be solved by the signal {name!r:.40}. {remedy}", field="signal")


def _signal_of(observation: Observation) -> Signal:
    return MEASURABLE[observation.signal] if observation.signal else _USUAL_SIGNALS[observation.satellite[0]]


def measurement_of(observation: Observation, channel: int) -> Measurement:
    """Navigation takes every Doppler as it would be at L1."""
    signal = _signal_of(observation)
    doppler_hz = observation.doppler_hz
    if doppler_hz is not None:
        doppler_hz *= L1_HZ / (signal.carrier_hz + channel * GLONASS_CHANNEL_HZ)
    # GLONASS has chips twice as long, and each of its channels has a delay of its own.
    coarseness = 2.0 if signal is GLONASS_G1 else 1.0
    tracked = _TRACKED if signal.carrier_hz == L1_HZ else _TRACKED_BESIDE_L1
    cn0_db_hz = _USUAL_CN0_DB_HZ if observation.cn0_db_hz is None else observation.cn0_db_hz
    weakness = math.sqrt(10 ** ((40 - cn0_db_hz) / 10))
    code_rate = 1 + (doppler_hz or 0.0) / L1_HZ if observation.ambiguity_s else 1.0
    return Measurement(
        satellite=observation.satellite,
        code_phase_s=observation.code_phase_s / code_rate,
        doppler_hz=doppler_hz or 0.0,
        cn0_db_hz=cn0_db_hz,
        # A chip does not say how long it averaged. These are judged to suit a phone in the open.
        range_sigma_m=coarseness * math.hypot(2.0, 4.0 * weakness / len(signal.subchips)),
        doppler_sigma_hz=UNKNOWN_DOPPLER_SIGMA_HZ if doppler_hz is None else math.hypot(3.0, 3.0 * weakness),
        significance=tracked + cn0_db_hz / 100,  # so that the strongest are tried first
        ambiguity_ms=round((observation.ambiguity_s or 1e-3) * 1e3),
        signals=(signal.name,),
        sigma_is_bound=True,
    )


def _as_given(report: SatelliteReport, given: Observation) -> SatelliteReport:
    return replace(
        report, code_phase_s=given.code_phase_s, doppler_hz=given.doppler_hz, cn0_db_hz=given.cn0_db_hz
    )
