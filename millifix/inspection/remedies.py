"""Solving around a fault that the signal shows, a tear or a misstated format, or else refusing the fix."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from millifix.constants import L1_HZ
from millifix.errors import InputError
from millifix.inspection import bit_order, clocks, confusions
from millifix.inspection.diagnosis import changed_fields
from millifix.inspection.parts import fix_from_a_part, is_mixed, tear_in
from millifix.inspection.symptoms import Symptoms, may_be_alias, symptoms_of
from millifix.outcome import Fix, NoFix, Reason
from millifix.positioning.single import SolvedCapture, refusal
from millifix.samples.capture import Capture
from millifix.samples.conditioning import BLOCK_S, LONGEST_BLOCKS
from millifix.samples.format import SampleFormat

# Both are judgements.
_MOST_TRIALS = 4  # other formats that are solved. An alias, then the tuner's remainder, can take three
_TUNER_SIGMA_HZ = 1_500.0  # of an offset about the tuner's error: the oscillator's own, and the sky's middle


def checked(
    capture: Capture, solved: SolvedCapture, solve: Callable[[Capture], SolvedCapture]
) -> Fix | NoFix:
    """Return the outcome to report. `solved` is of the capture as stated, and `solve` searches another."""
    tear = tear_in(capture, solved)
    if tear and (fix := fix_from_a_part(capture, tear, solve)):
        return fix
    outcome = _with_true_format(capture, solved, solve)
    if not tear or (isinstance(outcome, Fix) and (outcome.corrections or not tear.edge.is_mixed)):
        return outcome
    if isinstance(outcome, Fix):
        message = f"{tear.description} Neither part gave a fix alone."
        return refusal(outcome, Reason.INCONSISTENT, message)
    if tear.lost_samples and outcome.reason is not Reason.FORMAT_MISMATCH:
        return replace(outcome, message=f"{tear.description} {outcome.message}")
    return outcome


def _with_true_format(
    capture: Capture, solved: SolvedCapture, solve: Callable[[Capture], SolvedCapture]
) -> Fix | NoFix:
    symptoms = symptoms_of(capture, solved)
    is_unexplained = isinstance(solved.outcome, NoFix) and solved.outcome.reason is Reason.INCONSISTENT
    # The last two are only suspicions, so the outcome stands if no other format does better.
    if symptoms:
        others = _remedies(capture, solved, symptoms)
    elif may_be_alias(solved):
        others = reversed(confusions.aliases(capture.format, 0.0))
    elif is_unexplained and solved.layout.mirror_hz is None:
        others = iter([confusions.mirrored(capture.format)])
    else:
        return solved.outcome
    # Only as much as is searched at once, which bounds the trials' work.
    format = capture.format
    head = capture.content[
        : round(LONGEST_BLOCKS * BLOCK_S * format.sample_rate_hz * format.bits_per_sample / 8)
    ]
    latest = symptoms
    for _ in range(_MOST_TRIALS):
        try:
            other = Capture(head, next(others))
        except (StopIteration, InputError):  # as for a rate beyond the limits
            break
        trial = solve(other)
        if remaining := symptoms_of(other, trial):
            if _is_another(remaining, latest):
                others = _remedies(other, trial, remaining)
                latest = remaining
        elif isinstance(trial.outcome, Fix) and not may_be_alias(trial) and not is_mixed(trial):
            return replace(trial.outcome, corrections=changed_fields(format, other.format))
    if symptoms:
        return _format_refusal(solved, symptoms)
    return solved.outcome


def _is_another(remaining: Symptoms, before: Symptoms) -> bool:
    """Whether a remedy has cured one fault and shown the next, or has at least lessened a slide."""
    if remaining.excess_hz:
        return not before.excess_hz or abs(remaining.excess_hz) < abs(before.excess_hz)
    return remaining.is_mirrored and not before.is_mirrored


def _remedies(capture: Capture, solved: SolvedCapture, symptoms: Symptoms) -> Iterator[SampleFormat]:
    """The formats that would explain the symptoms, likeliest first."""
    format = capture.format
    offset_hz = _offset_hz(solved)
    if symptoms.turn_rad_per_chip:
        if abs(offset_hz) <= 4 * _TUNER_SIGMA_HZ:  # the oscillator's own error, and not the tuner's
            offset_hz = 0.0
        aliases = confusions.aliases(format, offset_hz)
        aliases.sort(key=lambda other: (other.if_hz - format.if_hz) * symptoms.turn_rad_per_chip < 0)
        yield from (replace(other, if_hz=clocks.rounded(other.if_hz, _TUNER_SIGMA_HZ)) for other in aliases)
    elif symptoms.is_reversed:
        # At an IF of a quarter of the rate, reversing the bytes also mirrors the spectrum.
        yield bit_order.turned(format)
        yield confusions.mirrored(bit_order.turned(format))
    elif symptoms.is_mirrored:
        yield confusions.mirrored(format)
    else:
        excess_hz = symptoms.excess_hz
        sigma_hz = symptoms.excess_sigma_hz
        # Of codes and carriers, those that are further from where they belong are the misstated ones.
        if abs(offset_hz - excess_hz) < abs(offset_hz):
            yield replace(
                format,
                if_hz=clocks.rounded(format.if_hz + excess_hz * solved.layout.doppler_scale, sigma_hz / 3),
            )
        rate_hz = format.sample_rate_hz
        yield replace(
            format,
            sample_rate_hz=clocks.rounded(rate_hz * (1 + excess_hz / L1_HZ), rate_hz * sigma_hz / L1_HZ / 3),
        )


def _offset_hz(solved: SolvedCapture) -> float:
    """The carriers' common offset: by the fix, or else the middle of the sky."""
    if solved.candidate and solved.candidate.motion:
        return solved.candidate.motion.frequency_offset_hz
    dopplers_hz = sorted(peak.doppler_hz for peak in solved.certain) or [0.0]
    return dopplers_hz[len(dopplers_hz) // 2]


def _format_refusal(solved: SolvedCapture, symptoms: Symptoms) -> NoFix:
    if symptoms.turn_rad_per_chip:
        fault = "The satellites' peaks are aliases, as when if_hz is wrong by about a megahertz or two."
    elif symptoms.is_reversed:
        fault = "The samples in each byte are in the other order. Change bit_order."
    elif symptoms.is_mirrored:
        fault = "Every Doppler is reversed. Change conjugate, or for real samples the sign of if_hz."
    else:
        fault = (
            f"The codes slide against their carriers by {abs(symptoms.excess_hz) / L1_HZ * 1e6:.0f} ppm, so "
            f"sample_rate_hz is about that much out, or if_hz by {abs(symptoms.excess_hz) / 1e3:.0f} kHz."
        )
    message = f"{fault} No corrected format gave a fix. `millifix inspect` can measure the true one."
    return refusal(solved.outcome, Reason.FORMAT_MISMATCH, message)
