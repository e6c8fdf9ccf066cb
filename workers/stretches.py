"""Searches stretches of a recording, in this process or in several."""

import multiprocessing
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, NamedTuple

from millifix import InputError, Orbits, RecordedSnapshot
from millifix.acquisition.backend import Backend
from millifix.acquisition.choice import open_backend
from millifix.deployment.attempt import AttemptResult, SearchPlan, attempt_to_the_end
from millifix.deployment.state import after, first_plan
from millifix.signals.signal import CodeTables
from workers.loading import loading
from workers.local import THREAD_VARIABLES
from workers.process import follow_parent
from workers.specs import WorkerSpec, start_backend


class StretchSearch(NamedTuple):
    snapshot: RecordedSnapshot
    plan: SearchPlan | None  # None is the first pass, in which each fix guides the snapshots after it


Results = list[AttemptResult]
# Starts on some searches, and returns a function that waits for their results.
Start = Callable[[Sequence[StretchSearch], Orbits, CodeTables], Callable[[], Results]]

_POLL_S = 0.2  # Windows notices Ctrl-C only between waits

_process: dict[str, WorkerSpec] = {}  # in a worker: its `spec`


def start_here(backend: Backend) -> Start:
    """The searches are made when their results are asked for."""
    return lambda searches, orbits, codes: partial(_solve, searches, orbits, codes, backend)


@contextmanager
def start_in_processes(specs: Sequence[WorkerSpec]) -> Iterator[Start]:
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))  # read when a child first imports NumPy
    context = multiprocessing.get_context("spawn")
    started = context.Value("q", 0)
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(len(specs), context, _enter_worker, (specs, started))

    def start(searches: Sequence[StretchSearch], orbits: Orbits, codes: CodeTables) -> Callable[[], Results]:
        future = pool.submit(_solve_in_worker, searches, orbits.to_bytes(), dict(codes))

        def results() -> Results:
            while not future.done():
                wait([future], _POLL_S)
            return future.result()

        return results

    try:
        yield start
    except BaseException as error:
        for process in set(multiprocessing.active_children()) - others:
            process.kill()  # or Ctrl-C would wait for whole stretches
        if isinstance(error, BrokenProcessPool):
            remedy = "If memory ran out, give fewer --workers."
            raise InputError(f"A worker process died. {remedy}") from None
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _solve(searches: Sequence[StretchSearch], orbits: Orbits, codes: CodeTables, backend: Backend) -> Results:
    """The searches are of one device."""
    results = []
    state = None
    for snapshot, plan in searches:
        hints = snapshot.hints
        own = plan or first_plan(None if snapshot.untimed else state, hints, snapshot.temperature_c)
        results.append(attempt_to_the_end(snapshot, orbits, own, codes=codes, backend=backend))
        if plan is None:
            state = after(state, hints, snapshot.temperature_c, results[-1])
    return results


def _enter_worker(specs: Sequence[WorkerSpec], started: Any) -> None:
    follow_parent()
    with started.get_lock():
        _process["spec"] = specs[started.value]
        started.value += 1


@cache
def _own_backend() -> Backend:
    """Not in `_enter_worker`, whose errors never reach the parent."""
    spec = _process["spec"]
    if spec.backend == "cpu":  # warming up would compile much that this recording may never need
        return open_backend("cpu")
    with loading():
        return start_backend(spec)


def _solve_in_worker(searches: Sequence[StretchSearch], orbits: bytes, codes: CodeTables) -> Results:
    return _solve(searches, Orbits.from_bytes(orbits), codes, _own_backend())
