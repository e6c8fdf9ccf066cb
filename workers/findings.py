"""Saying why a device's first snapshots fail, if the cause is their stated format."""

import logging
from dataclasses import replace

from millifix import Capture, NoFix, Reason
from millifix.deployment.attempt import AttemptResult
from millifix.inspection.finding import Finding, examine
from workers.messages import Job

log = logging.getLogger(__name__)

_EXPLAINED = (Reason.NO_EPHEMERIS, Reason.SAMPLES_CONSTANT, Reason.UNUSABLE_INPUT)


def explained(job: Job, capture: Capture, answer: AttemptResult, earlier: Finding | None) -> AttemptResult:
    """Add the device's finding to a failure's message. If it has none, make one and return that too."""
    outcome = answer.outcome
    reach_hz = job.hints.frequency_uncertainty_hz
    if not isinstance(outcome, NoFix) or outcome.reason in _EXPLAINED or capture.format.signal:
        return answer
    finding = earlier or _examined(capture, reach_hz)
    if advice := finding.advice_for(capture.format, reach_hz):
        outcome = replace(outcome, message=f"{outcome.message} {advice}")
    return replace(answer, outcome=outcome, finding=None if earlier else finding)


def _examined(capture: Capture, reach_hz: float) -> Finding:
    try:
        return examine(capture, reach_hz)
    except Exception:  # the snapshot keeps its own answer, and the device is not tried again
        log.exception("Inspecting a snapshot failed.")
        return Finding(format=capture.format, frequency_uncertainty_hz=reach_hz)
