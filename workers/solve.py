"""What every kind of worker does: a packed job in, a packed answer out."""

import logging
from functools import lru_cache

from millifix import Capture, InputError, Orbits, locate
from workers.messages import Answer, Failure, pack, unpack_job

log = logging.getLogger(__name__)


def solve(packed_job: bytes) -> bytes:
    """Always answer: a job that raises would raise again, so there is no point in a retry."""
    answer: Answer
    try:
        job = unpack_job(packed_job)
        capture = Capture(job.samples, job.format)
        orbits = _orbits(job.orbits)
        answer = locate(capture, job.hints, orbits, codes=job.codes, guess=job.guess, effort=job.effort)
    except InputError as error:
        answer = Failure(code="unusable_input", message=str(error))
    except Exception:
        log.exception("Solving a snapshot failed.")
        answer = _INTERNAL_ERROR
    return pack(answer)


_INTERNAL_ERROR = Failure(
    code="internal_error",
    message="The solver failed on this snapshot. Please report it, with the traceback in the service's log.",
)


@lru_cache(maxsize=16)
def _orbits(packed: bytes) -> Orbits:
    return Orbits.from_bytes(packed)
