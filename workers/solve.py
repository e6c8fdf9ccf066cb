"""What every kind of worker does: a packed job in, a packed answer out."""

import logging
import time
from functools import lru_cache

from millifix import Capture, Fix, InputError, Orbits, locate
from workers.learning.state import Learned, guess, learn, nearest
from workers.messages import Answer, Failure, Job, Run, RunAnswer, Step, StepAnswer, pack, unpack_job

log = logging.getLogger(__name__)


def solve(packed_job: bytes) -> bytes:
    """Always answer: a job that raises would raise again, so there is no point in a retry."""
    try:
        job = unpack_job(packed_job)
        return pack(_solve_run(job) if isinstance(job, Run) else _solve_one(job))
    except Exception:
        log.exception("A job could not be read or answered.")
        return pack(_INTERNAL_ERROR)


def _solve_one(job: Job) -> Answer:
    try:
        capture = Capture(job.samples, job.format)
        orbits = _orbits(job.orbits)
        return locate(capture, job.hints, orbits, codes=job.codes, guess=job.guess, effort=job.effort)
    except InputError as error:
        return Failure(code="unusable_input", message=str(error))
    except Exception:
        log.exception("Solving a snapshot failed.")
        return _INTERNAL_ERROR


def _solve_run(run: Run) -> RunAnswer:
    began_s = time.monotonic()
    latest: dict[str, Learned] = {}
    answers = []
    for step in run.steps:
        answers.append(_solve_step(run, step, latest))
        if time.monotonic() - began_s >= run.budget_s:
            break
    return RunAnswer(steps=tuple(answers), busy_s=time.monotonic() - began_s)


def _solve_step(run: Run, step: Step, latest: dict[str, Learned]) -> StepAnswer:
    """Borrow from the fix nearest in time, stored or of this run, and add this one to `latest`."""
    read_at = step.hints.captured_at
    stored = Learned.model_validate_json(step.lender) if step.lender else None
    lender = None if step.source is None else nearest([latest.get(step.source), stored], read_at)
    job = Job(
        samples=step.samples,
        format=step.format,
        hints=step.hints,
        guess=guess(lender, step.hints, step.temperature_c) if lender else None,
        orbits=run.orbits[step.orbits_index],
        codes=run.codes,
        effort=run.effort,
    )
    answer, learned = _solve_one(job), None
    if isinstance(answer, Fix) and step.source is not None:
        latest[step.source] = learn(lender, answer, step.hints, step.temperature_c)
        learned = latest[step.source].model_dump_json()
    return StepAnswer(answer=answer, learned=learned, lender_gap_s=lender.gap_s(read_at) if lender else None)


_INTERNAL_ERROR = Failure(
    code="internal_error",
    message="The solver failed on this snapshot. Please report it, with the traceback in the service's log.",
)


@lru_cache(maxsize=16)
def _orbits(packed: bytes) -> Orbits:
    return Orbits.from_bytes(packed)
