"""What is wrong with a capture's stated format, and what its radio's clocks really do."""

import math
from dataclasses import dataclass, replace
from typing import Any

from millifix.constants import L1_HZ
from millifix.hints import Hints
from millifix.inspection import clocks, confusions
from millifix.inspection.parts import cut
from millifix.inspection.readings import DOPPLER_HZ, TrialReader, TrialReading
from millifix.inspection.tears import Tear, first_tear
from millifix.orbits.sky import Orbits
from millifix.outcome import Fix
from millifix.positioning.regions import SearchHints
from millifix.positioning.single import solve_as_stated
from millifix.receiver.code_drift import CodeDrift, code_drifts, common_excess_hz
from millifix.samples.capture import Capture
from millifix.samples.conditioning import lay_out
from millifix.samples.format import MAX_SAMPLE_RATE_HZ, MIN_SAMPLE_RATE_HZ, SampleFormat

HEAD_S = 0.5  # enough under any of the confusions, and keeps each trial from reading a long file

_STILL_DOPPLER_HZ = 5_000.0  # the most that a satellite shows a still receiver (Tsui 2000, 3.5)
_MIDDLE_SIGMA_HZ = 1_000.0  # of a sky's middle Doppler about zero; a judgement
_WORST_CRYSTAL_HZ = 50e-6 * L1_HZ
_FIELDS = ("encoding", "bit_order", "levels", "sample_rate_hz", "if_hz", "conjugate")


@dataclass(frozen=True, kw_only=True)
class Clocks:
    """The oscillator's offset at L1, and the rate at which the samples were really taken.

    Each comes with one deviation. Real samples at an IF of zero give the offset only with a fix.
    """

    frequency_offset_hz: float | None
    frequency_offset_sigma_hz: float | None
    sample_rate_hz: float | None
    sample_rate_sigma_hz: float | None


@dataclass(frozen=True, kw_only=True)
class Diagnosis:
    stated: TrialReading
    best: TrialReading
    rival: SampleFormat | None = None  # with every Doppler reversed, if nothing rules it out
    fix: Fix | None = None
    clocks: Clocks | None = None
    frequency_uncertainty_hz: float | None = None  # that the oscillator needs, if the stated one is too small
    tear: Tear | None = None  # if there is one, all the rest is of the capture's larger part
    is_restated: bool = False  # its formats are centred on the signal's carrier, unlike the one given

    @property
    def changes(self) -> dict[str, Any]:
        """The fields to correct."""
        changes = changed_fields(self.stated.format, self.best.format)
        if self.is_restated and "if_hz" in changes:
            changes["centre_frequency_hz"] = self.best.format.centre_frequency_hz
        if self.frequency_uncertainty_hz:
            changes["frequency_uncertainty_hz"] = self.frequency_uncertainty_hz
        return changes


def changed_fields(stated: SampleFormat, found: SampleFormat) -> dict[str, Any]:
    return {name: getattr(found, name) for name in _FIELDS if getattr(found, name) != getattr(stated, name)}


def diagnose(
    content: bytes,
    format: SampleFormat,
    oscillator_hz: float,
    known: tuple[Hints, Orbits] | None = None,
    *,
    searches: float = math.inf,
) -> Diagnosis:
    """With `known` time and orbits, a fix settles the Dopplers' sign and the oscillator's offset.

    `searches` bounds the work, as in `TrialReader`.
    """
    carrier_hz = format.bands[0].carrier_hz
    if format.centre_frequency_hz != carrier_hz:  # the trials take the IF to be the signal's own
        restated = replace(format, centre_frequency_hz=carrier_hz, if_hz=format.if_of(carrier_hz))
        return replace(diagnose(content, restated, oscillator_hz, known, searches=searches), is_restated=True)
    head = content[: round(HEAD_S * format.sample_rate_hz * format.bits_per_sample / 8)]
    reader = TrialReader(head, oscillator_hz, searches)
    stated = reader.read(format)
    best = reader.best(stated)
    if not best.power_hz:
        return Diagnosis(stated=stated, best=stated)
    capture = Capture(head, best.format)
    tear = first_tear(capture, best.satellites)
    if tear and (parts := tear.parts(capture.duration_s)):
        piece = cut(capture, parts[0], HEAD_S)[0].content
        part_reader = TrialReader(piece, oscillator_hz)
        part_best = part_reader.read(best.format)
        if part_best.power_hz:
            part_stated = part_reader.read(format)
            of_part = _with_clocks(part_reader, piece, part_stated, part_best, oscillator_hz, known)
            # A wrong sample rate can pass for a tear, but then it shows within the part too.
            if of_part.best.format.sample_rate_hz == best.format.sample_rate_hz:
                return replace(of_part, tear=tear)
    return _with_clocks(reader, head, stated, best, oscillator_hz, known)


def _with_clocks(
    reader: TrialReader,
    head: bytes,
    stated: TrialReading,
    best: TrialReading,
    oscillator_hz: float,
    known: tuple[Hints, Orbits] | None,
) -> Diagnosis:
    """Complete a diagnosis from the format that shows most, by the codes' drift and then by a fix."""
    # Real samples at an IF of zero show both signs anyway, and no carrier's offset.
    is_signed = lay_out(Capture(head, best.format), signal=best.format.bands[0].signals[0]).mirror_hz is None
    if is_signed:
        best, drifts, is_sure = _signed(reader, head, best, stated.format)
    else:
        best, drifts = _unsigned(reader, head, best, oscillator_hz)
        is_sure = True

    needed_hz = _needed_uncertainty_hz(best, oscillator_hz)
    fix = None
    if known:
        known = replace(known[0], frequency_uncertainty_hz=needed_hz or oscillator_hz), known[1]
        fix = _fix(Capture(head, best.format), *known)
        if not fix and is_signed and (fix := _fix(Capture(head, confusions.mirrored(best.format)), *known)):
            best = _mirrored(best)
            drifts = clocks.reversed_drifts(drifts)
    return Diagnosis(
        stated=stated,
        best=best,
        rival=confusions.mirrored(best.format) if not is_sure and not fix else None,
        fix=fix,
        clocks=_clocks(best, drifts, fix, is_signed=is_signed),
        frequency_uncertainty_hz=needed_hz,
    )


def _mirrored(reading: TrialReading) -> TrialReading:
    satellites = [peak.with_doppler(-peak.doppler_hz) for peak in reading.satellites]
    return TrialReading(confusions.mirrored(reading.format), satellites)


def _signed(
    reader: TrialReader, head: bytes, best: TrialReading, stated: SampleFormat
) -> tuple[TrialReading, list[CodeDrift], bool]:
    """Correct the sign, and then the rate or the IF, so that codes and carriers agree.

    Also return the codes' drifts, and whether the sign is sure.
    """
    best = max(reader.around(best.format, best.middle_hz), best, key=lambda each: len(each.satellites))
    drifts = code_drifts(Capture(head, best.format), best.satellites, HEAD_S)
    usual_hz = _usual_if_hz(best, stated)
    if_hz = usual_hz
    if if_hz is None:
        if_hz = best.format.if_hz + best.middle_hz * best.format.doppler_scale
    best, drifts = _at_if(best, drifts, if_hz)
    is_mirrored = clocks.is_mirrored(drifts)
    if is_mirrored:
        best = _mirrored(best)
        drifts = clocks.reversed_drifts(drifts)

    excess_hz = clocks.harmful_excess_hz(drifts)
    codes_hz = best.middle_hz - excess_hz
    # Of codes and carriers, those that are further from where they belong are the misstated ones.
    if excess_hz and usual_hz is not None and abs(codes_hz) > abs(best.middle_hz):
        best, drifts = _at_true_rate(reader, best, drifts, excess_hz)
    elif excess_hz or usual_hz is None:
        # The codes place the IF better than the middle of the sky does, if the capture is long enough.
        shift_hz, sigma_hz = common_excess_hz(drifts)
        if_hz = best.format.if_hz
        if excess_hz or sigma_hz < _MIDDLE_SIGMA_HZ:
            if_hz += shift_hz * best.format.doppler_scale
        if not excess_hz:
            sigma_hz = _MIDDLE_SIGMA_HZ
        best, drifts = _at_if(best, drifts, clocks.rounded(if_hz, sigma_hz))
    return best, drifts, is_mirrored is not None


def _unsigned(
    reader: TrialReader, head: bytes, best: TrialReading, oscillator_hz: float
) -> tuple[TrialReading, list[CodeDrift]]:
    """With no sign to the carriers, only a rate that no Doppler could explain shows."""
    measured = code_drifts(Capture(head, best.format), best.satellites, HEAD_S)
    drifts = [CodeDrift(0.0, each.excess_hz - each.doppler_hz, each.sigma_hz) for each in measured]
    excess_hz = clocks.harmful_excess_hz(drifts, oscillator_hz + DOPPLER_HZ)
    if excess_hz:
        return _at_true_rate(reader, best, drifts, excess_hz)
    return best, drifts


def _usual_if_hz(best: TrialReading, stated: SampleFormat) -> float | None:
    """The stated IF, or else a usual one, if an oscillator's error could have put the carriers there."""
    carriers_hz = best.format.if_hz + best.middle_hz * best.format.doppler_scale
    if abs(stated.if_hz - carriers_hz) < _STILL_DOPPLER_HZ:
        return stated.if_hz
    usual_hz = [each.if_hz for each in confusions.tunings(replace(best.format, if_hz=stated.if_hz))]
    nearest_hz = min(usual_hz, key=lambda hz: abs(hz - carriers_hz))
    if abs(nearest_hz - carriers_hz) < _WORST_CRYSTAL_HZ:
        return nearest_hz
    return None


def _at_if(
    reading: TrialReading, drifts: list[CodeDrift], if_hz: float
) -> tuple[TrialReading, list[CodeDrift]]:
    shift_hz = (reading.format.if_hz - if_hz) / reading.format.doppler_scale
    satellites = [peak._replace(doppler_hz=peak.doppler_hz + shift_hz) for peak in reading.satellites]
    drifts = [CodeDrift(d.doppler_hz + shift_hz, d.excess_hz + shift_hz, d.sigma_hz) for d in drifts]
    return TrialReading(replace(reading.format, if_hz=if_hz), satellites), drifts


def _at_true_rate(
    reader: TrialReader, reading: TrialReading, drifts: list[CodeDrift], excess_hz: float
) -> tuple[TrialReading, list[CodeDrift]]:
    stated_hz = reading.format.sample_rate_hz
    sigma_hz = stated_hz * common_excess_hz(drifts)[1] / L1_HZ
    rate_hz = clocks.rounded(stated_hz * (1 + excess_hz / L1_HZ), sigma_hz)
    rate_hz = min(max(rate_hz, MIN_SAMPLE_RATE_HZ), MAX_SAMPLE_RATE_HZ)
    better = reader.around(replace(reading.format, sample_rate_hz=rate_hz), reading.middle_hz)
    taken_hz = (rate_hz / stated_hz - 1) * L1_HZ
    drifts = [each._replace(excess_hz=each.excess_hz - taken_hz) for each in drifts]
    if not better.power_hz:
        better = replace(reading, format=better.format)
    return better, drifts


def _needed_uncertainty_hz(best: TrialReading, oscillator_hz: float) -> float | None:
    furthest_hz = max(abs(peak.doppler_hz) for peak in best.satellites)
    if furthest_hz <= oscillator_hz + DOPPLER_HZ:
        return None
    return 1e3 * math.ceil((abs(best.middle_hz) + 3 * _MIDDLE_SIGMA_HZ) / 1e3)


def _clocks(best: TrialReading, drifts: list[CodeDrift], fix: Fix | None, *, is_signed: bool) -> Clocks:
    offset_hz = None
    offset_sigma_hz = None
    if is_signed:
        offset_hz = best.middle_hz
        offset_sigma_hz = _MIDDLE_SIGMA_HZ
    if fix:
        offset_hz = fix.frequency_offset_hz
        offset_sigma_hz = 10.0
    rate_hz = None
    rate_sigma_hz = None
    if drifts:
        # A slow sampler makes every code seem fast.
        excess_hz, sigma_hz = common_excess_hz(drifts)
        code_hz = -excess_hz
        if is_signed and offset_hz:
            code_hz += offset_hz
        sigma_hz = math.hypot(sigma_hz, offset_sigma_hz or 0.0)
        rate_hz = best.format.sample_rate_hz * (1 - code_hz / L1_HZ)
        rate_sigma_hz = best.format.sample_rate_hz * sigma_hz / L1_HZ
    return Clocks(
        frequency_offset_hz=offset_hz,
        frequency_offset_sigma_hz=offset_sigma_hz,
        sample_rate_hz=rate_hz,
        sample_rate_sigma_hz=rate_sigma_hz,
    )


def _fix(capture: Capture, hints: Hints, orbits: Orbits) -> Fix | None:
    """Code phases give a place under either sign, but only true Dopplers fit a velocity."""
    outcome = solve_as_stated(capture, SearchHints(hints), orbits, effort=0.3).outcome
    if isinstance(outcome, Fix) and outcome.frequency_offset_hz is not None:
        return outcome
    return None
