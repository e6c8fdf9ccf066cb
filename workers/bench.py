"""Timing a back end on simulated captures, so that an owner can measure a machine with no data."""

import timeit
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median
from time import perf_counter
from typing import NamedTuple

import numpy as np
import scipy.fft

from millifix.acquisition.backend import Backend
from millifix.locate import locate
from millifix.outcome import Fix
from millifix.samples.profiles import resolve_format
from workers.warmup import HINTS, known_capture, known_orbits, warm_up


class _Kind(NamedTuple):
    hints: str
    cn0_db_hz: float | None  # by default, that of an open sky
    share: float


# Most snapshots are a known device's and good, some are a device's first, and some are faint. A judgement.
_FLEET = (_Kind("known_device", None, 0.8), _Kind("no_prior", None, 0.1), _Kind("known_device", 32.0, 0.1))
_ROUNDS = 3  # of which the quickest counts


@dataclass(frozen=True, kw_only=True)
class Timing:
    """Medians over the snapshots of one case, solved one at a time."""

    backend: str
    case: str
    snapshots: int
    fixed: int
    stage_times_s: dict[str, float]
    time_s: float
    time_ffts: float
    fixes_per_s: float


def fft_s() -> float:
    """The unit that carries from machine to machine: one complex64 transform of 4096 points on the CPU."""
    rows = np.ones((64, 4096), np.complex64)
    return min(timeit.repeat(lambda: scipy.fft.fft(rows), number=1, repeat=30)) / len(rows)


def usual_times_s(backends: Sequence[Backend]) -> list[float]:
    """Each warm back end's mean time for a snapshot of a fleet. They take turns, to meet the same load."""
    radio = resolve_format("snappergps")
    cases = [(known_capture(radio, cn0_db_hz=each.cn0_db_hz), HINTS[each.hints]) for each in _FLEET]
    times_s = np.empty((_ROUNDS, len(cases), len(backends)))
    for turn, case, backend in np.ndindex(times_s.shape):
        start_s = perf_counter()
        locate(*cases[case], known_orbits(), backend=backends[backend])
        times_s[turn, case, backend] = perf_counter() - start_s
    means_s: list[float] = ([each.share for each in _FLEET] @ times_s.min(axis=0)).tolist()
    return means_s


def time_backend(backend: Backend, snapshots: int, unit_s: float) -> list[Timing]:
    warm_up(backend)
    captures = [known_capture(resolve_format("snappergps"), seed=seed) for seed in range(snapshots)]
    timings = []
    for case, hints in HINTS.items():
        outcomes = []
        times_s = []
        for capture in captures:
            start_s = perf_counter()
            outcomes.append(locate(capture, hints, known_orbits(), backend=backend))
            times_s.append(perf_counter() - start_s)
        stages = dict.fromkeys(stage for outcome in outcomes for stage in outcome.stage_times_s)
        fixed = sum(isinstance(outcome, Fix) for outcome in outcomes)
        timing = Timing(
            backend=backend.name,
            case=case,
            snapshots=snapshots,
            fixed=fixed,
            stage_times_s={
                stage: median(o.stage_times_s.get(stage, 0.0) for o in outcomes) for stage in stages
            },
            time_s=median(times_s),
            time_ffts=median(times_s) / unit_s,
            fixes_per_s=fixed / sum(times_s),
        )
        timings.append(timing)
    return timings
