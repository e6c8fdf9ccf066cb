"""One search of one snapshot, as a plan says, and what it teaches of the device."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial

from millifix.acquisition.backend import Backend
from millifix.deployment.history import DeviceReading, PastFix, ProvenFormat
from millifix.errors import InputError
from millifix.hints import Guess, Hints, check_hints
from millifix.inspection.diagnosis import changed_fields
from millifix.inspection.finding import Finding
from millifix.inspection.parts import TEAR_FIELDS, format_corrections
from millifix.locate import locate_within
from millifix.orbits.sky import Orbits
from millifix.outcome import Fix, NoFix, Reason
from millifix.positioning.observations import locate_observed
from millifix.positioning.outcomes import with_clock_correction
from millifix.positioning.reception import UNAIDED_S, receive
from millifix.positioning.regions import has_no_date, time_reach_s
from millifix.positioning.search import Scope
from millifix.recordings.snapshot import RecordedSnapshot
from millifix.samples.capture import Capture
from millifix.signals.signal import CodeTables

# The failures that another search can cure.
RETRYABLE = (
    Reason.TOO_FEW_SATELLITES,
    Reason.INCONSISTENT,
    Reason.AMBIGUOUS,
    Reason.POOR_GEOMETRY,
    Reason.SAMPLES_CLIPPED,
    Reason.EFFORT_EXHAUSTED,
)

UNKNOWN_OFFSET_HZ = 1e9  # a guess's bound where it knows nothing. JSON cannot hold infinity

_PARTLY_SEARCHED = (
    "To save time, only some of a device's failures get the widest search, and this one did not."
)
_SKY_BLOCKED = (
    "No satellite was found. This device has had fixes with the same format, so its sky was probably "
    "blocked: it may have been under water, under ground or indoors."
)


@dataclass(frozen=True, kw_only=True)
class DecodedTime:
    """Untimed samples gave their time but no fix, so they are worth solving with that time's orbits."""

    captured_at: datetime


@dataclass(frozen=True, kw_only=True)
class SearchPlan:
    """How to search one snapshot."""

    scope: Scope = Scope.FULL
    guess: Guess | None = None
    # In place of the snapshot's own time and its uncertainty, where its clock is known or feared to be wrong.
    time: datetime | None = None
    time_uncertainty_s: float = 60.0
    format: ProvenFormat | None = None

    def request(self, hints: Hints) -> Hints:
        if self.time is None:
            return hints
        return replace(hints, captured_at=self.time, time_uncertainty_s=self.time_uncertainty_s)

    def guess_within(self, hints: Hints) -> Guess | None:
        """The guess, with whatever the snapshot's own hints state more closely."""
        guess = self.guess
        if guess is None:
            return None
        if hints.frequency_uncertainty_hz < guess.frequency_uncertainty_hz:
            is_known = guess.frequency_uncertainty_hz < UNKNOWN_OFFSET_HZ
            offset_hz = guess.frequency_offset_hz if is_known else hints.frequency_offset_hz
            guess = replace(
                guess, frequency_offset_hz=offset_hz, frequency_uncertainty_hz=hints.frequency_uncertainty_hz
            )
        if hints.prior and guess.prior and hints.prior.uncertainty_m <= guess.prior.uncertainty_m:
            guess = replace(guess, prior=replace(hints.prior, height_uncertainty_m=None))
        return guess


@dataclass(frozen=True, kw_only=True)
class AttemptResult:
    outcome: Fix | NoFix | DecodedTime
    fix: PastFix | None = None  # what it teaches, if it was fixed at a time that the device's clock read
    format: ProvenFormat | None = None  # likewise
    read_at_s: float | None = None  # its stamp in Unix time, if that is a reading of the device's clock
    has_scopes: bool = False  # whether a wider scope would search it further
    has_prior: bool = False
    time_doubt_s: float = 0.0  # its own `time_uncertainty_s`, if that leaves its date unknown
    finding: Finding | None = None  # if its samples were inspected

    @property
    def final_outcome(self) -> Fix | NoFix:
        """For a result of `attempt_to_the_end`."""
        assert not isinstance(self.outcome, DecodedTime)
        return self.outcome


def attempt(
    snapshot: RecordedSnapshot,
    orbits: Orbits,
    plan: SearchPlan,
    *,
    codes: CodeTables | None = None,
    backend: Backend | None = None,
) -> AttemptResult:
    """Input that cannot be used is an outcome and not an error, since other snapshots follow."""
    content = snapshot.content
    try:
        check_hints(snapshot.hints)
        planned = replace(snapshot, hints=plan.request(snapshot.hints)) if plan.time else snapshot
        guess = plan.guess_within(snapshot.hints)
        solve = partial(_solve, orbits=orbits, guessed=guess, codes=codes, backend=backend)
        outcome = _with_proven_format(planned, plan, solve) or solve(planned, scope=plan.scope)
    except InputError as error:
        return AttemptResult(outcome=unusable(error))
    read_at_s = snapshot.hints.captured_at.timestamp()
    if isinstance(outcome, DecodedTime) or snapshot.untimed:
        return AttemptResult(outcome=outcome)
    if isinstance(outcome, Fix):
        return AttemptResult(
            read_at_s=read_at_s,
            outcome=with_clock_correction(outcome, snapshot.hints.captured_at),
            fix=PastFix.of(outcome, DeviceReading(read_at_s, snapshot.temperature_c)),
            format=ProvenFormat.of(content.format, format_corrections(outcome))
            if isinstance(content, Capture)
            else None,
        )
    has_scopes = isinstance(content, Capture) and not content.format.signal
    if isinstance(content, Capture) and has_scopes and outcome.reason in RETRYABLE:
        outcome = _explained(outcome, content, plan)
    return AttemptResult(
        outcome=outcome,
        read_at_s=read_at_s,
        has_scopes=has_scopes,
        has_prior=snapshot.hints.prior is not None,
        time_doubt_s=time_reach_s(snapshot.hints) if has_no_date(snapshot.hints) else 0.0,
    )


def attempt_to_the_end(
    snapshot: RecordedSnapshot,
    orbits: Orbits,
    plan: SearchPlan,
    *,
    codes: CodeTables | None = None,
    backend: Backend | None = None,
) -> AttemptResult:
    """As `attempt`, for a caller whose orbits also cover whatever time untimed samples may give."""
    result = attempt(snapshot, orbits, plan, codes=codes, backend=backend)
    if isinstance(result.outcome, DecodedTime):
        timed = replace(
            snapshot, hints=at_decoded_time(snapshot.hints, result.outcome.captured_at), untimed=False
        )
        outcome = attempt(timed, orbits, SearchPlan(), codes=codes, backend=backend).outcome
        return AttemptResult(outcome=outcome)
    return result


def unusable(error: InputError) -> NoFix:
    return NoFix(reason=Reason.UNUSABLE_INPUT, message=str(error))


def at_decoded_time(hints: Hints, captured_at: datetime) -> Hints:
    return replace(hints, captured_at=captured_at, time_uncertainty_s=1.0)


def _explained(failure: NoFix, capture: Capture, plan: SearchPlan) -> NoFix:
    is_empty = failure.reason is Reason.TOO_FEW_SATELLITES and not failure.satellites
    if is_empty and plan.format and plan.format.proves(capture.format):
        return replace(failure, message=_SKY_BLOCKED)
    if plan.scope is not Scope.FULL:
        return replace(failure, message=f"{failure.message} {_PARTLY_SEARCHED}")
    return failure


def _with_proven_format(
    snapshot: RecordedSnapshot, plan: SearchPlan, solve: Callable[..., Fix | NoFix | DecodedTime]
) -> Fix | None:
    """A device that misstated its format will likely do so again, and the guess suits the true one."""
    capture = snapshot.content
    if not (plan.format and isinstance(capture, Capture) and plan.format.corrects(capture.format)):
        return None
    corrected = replace(capture, format=replace(capture.format, **plan.format.corrections))
    scope = Scope.CHEAP if plan.scope is Scope.FULL else plan.scope
    fix = solve(replace(snapshot, content=corrected), scope=scope)
    if not isinstance(fix, Fix):
        return None
    used = replace(corrected.format, **format_corrections(fix))
    of_a_tear = {name: value for name, value in fix.corrections.items() if name in TEAR_FIELDS}
    return replace(fix, corrections=changed_fields(capture.format, used) | of_a_tear)


def _solve(
    snapshot: RecordedSnapshot,
    *,
    orbits: Orbits,
    guessed: Hints | None,
    scope: Scope,
    codes: CodeTables | None,
    backend: Backend | None,
) -> Fix | NoFix | DecodedTime:
    content = snapshot.content
    hints = snapshot.hints
    effort = snapshot.search_effort or 1.0
    if not isinstance(content, Capture):
        return locate_observed(content, hints, orbits, guess=guessed, effort=effort)
    if snapshot.untimed:
        return _decode(content, hints)
    return locate_within(
        content,
        hints,
        orbits,
        scope=scope,
        codes=codes,
        guess=guessed,
        effort=effort,
        backend=backend,
        data_bits=snapshot.data_bits,
    )


def _decode(capture: Capture, hints: Hints) -> Fix | NoFix | DecodedTime:
    """The orbits that it decodes stay here: one user's samples must not steer another's fixes."""
    near = hints.captured_at if capture.duration_s < UNAIDED_S else None
    reception = receive(capture, near=near, frequency_uncertainty_hz=hints.frequency_uncertainty_hz)
    if reception.fixes or not reception.epochs:
        return reception.outcome
    first = reception.epochs[0]
    return DecodedTime(captured_at=first.time.plus(-first.elapsed_s).to_utc())
