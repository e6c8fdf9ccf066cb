"""What every kind of worker does: a packed run in, a packed answer out."""

import json
import logging
import time
from dataclasses import replace
from functools import cache, lru_cache, partial
from pathlib import Path

from millifix import Capture, Fix, InputError, Observation, Orbits, RecordedSnapshot
from millifix.acquisition.backend import Backend
from millifix.acquisition.choice import open_backend, preloaded
from millifix.deployment.attempt import AttemptResult, SearchPlan, attempt, unusable
from millifix.deployment.state import DeviceState, Search, after, first_plan, search_live
from millifix.hints import with_terrain
from millifix.inspection.finding import Finding
from millifix.positioning.search import Scope
from millifix.samples.joined import split_capture
from millifix.signals.signal import CodeTables
from workers.digests import Parts, UnknownDigest
from workers.findings import explained
from workers.messages import POSTPONED, SEND_WHOLE, Failure, Job, Run, RunAnswer, pack, unpack_run

log = logging.getLogger(__name__)

_parts = Parts()


class GpuFault(Exception):
    """CUDA failed. That is no fault of the snapshot's, and the process's context may be spoilt for good."""


def solve(packed_run: bytes, backend: Backend | None = None, terrain_dir: Path | None = None) -> bytes:
    """Answer, unless the GPU fails: any other job that raises would raise again on a retry."""
    try:
        return pack(_solve_run(unpack_run(packed_run), backend or open_backend("cpu"), terrain_dir))
    except UnknownDigest:
        return pack(SEND_WHOLE)
    except Exception as error:
        if _is_from_cuda(error):
            raise GpuFault(type(error).__name__) from error
        log.exception("A run could not be read or answered.")
        return pack(_INTERNAL_ERROR)


def _solve_run(run: Run, backend: Backend, terrain_dir: Path | None) -> RunAnswer:
    began_s = time.monotonic()
    orbits = [_parts.content(part) for part in run.orbits]
    codes = {name: _parts.content(part) for name, part in run.codes.items()}
    captures = [_capture(job) for job in run.jobs]
    if len(captures) > 1:
        backend = preloaded(backend, [capture for capture in captures if capture])
    latest: dict[str | None, DeviceState | None] = {}
    findings: dict[str | None, Finding] = {}
    answers: list[AttemptResult | Failure] = []
    for job, capture in zip(run.jobs, captures, strict=True):
        if answers and time.monotonic() - began_s >= run.budget_s:
            break
        state = latest.get(job.device) or job.state
        placed = _with_terrain(job, terrain_dir) if job.hints.surface else job
        answer = _solve_job(
            placed,
            capture,
            orbits[job.orbits_index],
            codes,
            state,
            backend,
            postpones=run.postpones_full_search,
        )
        if isinstance(answer, AttemptResult) and job.is_first_pass and job.device is not None:
            state = latest[job.device] = after(state, job.hints, job.temperature_c, answer)
        if isinstance(answer, AttemptResult) and capture and job.never_fixed and not state:
            answer = explained(job, capture, answer, job.finding or findings.get(job.device))
            if answer.finding:
                findings[job.device] = answer.finding
        answers.append(answer)
    return RunAnswer(answers=tuple(answers), busy_s=time.monotonic() - began_s)


def _with_terrain(job: Job, terrain_dir: Path | None) -> Job:
    if terrain_dir is None and job.hints.surface and job.hints.surface.kind == "ground":
        _warn_of_no_terrain()
    return replace(job, hints=with_terrain(job.hints, terrain_dir))


@cache
def _warn_of_no_terrain() -> None:
    log.warning("A snapshot is declared on the ground, but this worker has no MILLIFIX_TERRAIN_DIR.")


def _solve_job(
    job: Job,
    capture: Capture | None,
    packed_orbits: bytes,
    codes: CodeTables,
    state: DeviceState | None,
    backend: Backend,
    *,
    postpones: bool,
) -> AttemptResult | Failure:
    try:
        snapshot = RecordedSnapshot(
            content=capture or _content(job),
            hints=job.hints,
            temperature_c=job.temperature_c,
            search_effort=job.effort,
            data_bits=job.data_bits,
            untimed=job.untimed,
        )
        search = partial(attempt, snapshot, _orbits(packed_orbits), codes=codes, backend=backend)
        if job.plan:
            return search(job.plan)
        if job.is_first_pass:
            return search(first_plan(state, job.hints, job.temperature_c))
        has_cheap_search = capture and not (capture.format.signal or job.untimed)
        if postpones and has_cheap_search:
            return _search_cheaply(search, state, job)
        return search_live(search, state, job.hints, job.temperature_c)
    except InputError as error:
        return AttemptResult(outcome=unusable(error))
    except Exception as error:
        if _is_from_cuda(error):
            raise
        log.exception("Solving a snapshot failed.")
        return _INTERNAL_ERROR


def _search_cheaply(search: Search, state: DeviceState | None, job: Job) -> AttemptResult | Failure:
    """As `search_live`, but where that would make the full search, make only the cheap one."""
    cheap: AttemptResult | None = None
    wants_full = False

    def search_once(plan: SearchPlan) -> AttemptResult:
        nonlocal cheap, wants_full
        if plan.scope not in (Scope.CHEAP, Scope.FULL):
            return search(plan)
        wants_full = plan.scope is Scope.FULL
        cheap = cheap or search(replace(plan, scope=Scope.CHEAP))
        return cheap

    result = search_live(search_once, state, job.hints, job.temperature_c)
    return POSTPONED if wants_full and not isinstance(result.outcome, Fix) else result


def _content(job: Job) -> Capture | tuple[Observation, ...]:
    if job.format:
        return split_capture(job.samples, job.format, job.other_bands)
    return tuple(Observation(**each) for each in json.loads(job.samples))


def _capture(job: Job) -> Capture | None:
    try:
        return split_capture(job.samples, job.format, job.other_bands) if job.format else None
    except InputError:  # reported when its turn comes
        return None


def _is_from_cuda(error: Exception) -> bool:
    """CuPy's errors (runtime, driver, cuFFT, memory) share no base, and CuPy may not be installed."""
    return type(error).__module__.partition(".")[0] in ("cupy", "cupy_backends")


_INTERNAL_ERROR = Failure(
    code="internal_error",
    message="The solver failed on this snapshot. Please report it, with the traceback in the service's log.",
)


@lru_cache(maxsize=16)
def _orbits(packed: bytes) -> Orbits:
    return Orbits.from_bytes(packed)
