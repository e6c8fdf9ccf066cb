"""Timing a back end on simulated captures, so that an owner can measure a machine with no data."""

import timeit
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median
from time import perf_counter

import numpy as np
import scipy.fft

from millifix.acquisition.backend import Backend
from millifix.acquisition.replicas import replicas_of
from millifix.acquisition.search_grid import Depth, grid_of
from millifix.locate import locate
from millifix.outcome import Fix
from millifix.samples.conditioning import lay_out
from millifix.samples.profiles import resolve_format
from millifix.signals.gps_l1ca import GPS_L1CA
from workers.warmup import HINTS, known_capture, known_orbits, warm_up

_HEAVY_BINS = range(-60, 60)  # 5 kHz at 12 ms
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


def heavy_times_s(backends: Sequence[Backend]) -> list[float]:
    """Each warm back end's time for a heavy sweep: every GPS satellite in 12 ms, at 120 frequencies.

    The back ends take turns, to meet the same load.
    """
    capture = known_capture(resolve_format("snappergps"))
    grid = grid_of(replicas_of(GPS_L1CA, {}), lay_out(capture), Depth.FULL)
    sweep = grid.sweep([(f"G{number:02}", bin_) for number in GPS_L1CA.numbers for bin_ in _HEAVY_BINS])
    times_s = np.empty((_ROUNDS, len(backends)))
    for turn, backend in np.ndindex(times_s.shape):
        start_s = perf_counter()
        backends[backend].load(capture).sweep(sweep)
        times_s[turn, backend] = perf_counter() - start_s
    quickest_s: list[float] = times_s.min(axis=0).tolist()
    return quickest_s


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
