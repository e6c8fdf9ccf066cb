"""Compiling on several cores at the first start after an install or an upgrade.

Numba compiles one kernel at a time, when it is first called. While a process compiles the early steps of its
first fix, others here call the later steps on made-up data. They all share the cache on disk, in which each
kernel has a lock, so nothing is compiled twice. What a first fix does not need waits until it is called.
"""

import math
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from types import SimpleNamespace
from typing import cast

import numpy as np

from millifix.acquisition.backend import Baseband, Channels
from millifix.acquisition.peak_statistics import measure_peaks
from millifix.acquisition.refinement import FineEstimator, Target
from millifix.acquisition.replicas import untabled_replicas
from millifix.constants import SPEED_OF_LIGHT_M_PER_S
from millifix.geodesy.wgs84 import ecef_from_geodetic
from millifix.hints import Hints
from millifix.navigation.geometry import highest_first, view_from
from millifix.navigation.grid_kernels import fit_code_phases
from millifix.navigation.velocity import still_dopplers_hz
from millifix.numerics.arrays import Complexes
from millifix.numerics.compiling import is_compiled, lock_beside
from millifix.orbits.sky import Orbits
from millifix.orbits.time import GpsTime
from millifix.positioning.observations import Observation, locate_observed
from millifix.samples.capture import Capture
from millifix.samples.conditioning import BANDS, BLOCK_S, lay_out
from millifix.samples.profiles import resolve_format
from millifix.simulation.constellation import constellation


@contextmanager
def compiling_ahead(*, has_samples: bool = True) -> Iterator[bool]:
    """Keep helper processes compiling for as long as this lasts. Yield whether there is much to compile.

    With a full cache it starts nothing. Without `has_samples`, only a position is to be solved.
    """
    steps = []
    if has_samples and not is_compiled(measure_peaks):
        steps.append("peak")
    if not is_compiled(fit_code_phases):
        steps.append("position")
    with ExitStack() as stack:
        if steps and _core_count() > 1:
            _start_helpers(steps, stack)
        yield bool(steps)


def _start_helpers(steps: list[str], stack: ExitStack) -> None:
    """If they fail, or another process has already started some, this one compiles or waits as usual."""
    with suppress(OSError, NotImplementedError):
        stack.enter_context(lock_beside(measure_peaks, "helpers").acquire(blocking=False))
        for step in steps:
            helper = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, step],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            stack.callback(helper.wait)
            stack.callback(helper.kill)  # the cache's files are replaced whole, so this spoils none


def _core_count() -> int:
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _measure_a_peak() -> None:
    """With a stand-in for the back end, whose own kernels the main process is compiling."""

    def correlate(channels: Channels) -> Complexes:
        return np.ones((1, 1, channels.starts.shape[1], channels.lags), np.complex64)

    layout = lay_out(Capture(bytes(6138), resolve_format("snappergps")))
    baseband = SimpleNamespace(layout=layout, band_powers=np.full(BANDS, 1 / BANDS), correlate=correlate)
    FineEstimator(cast(Baseband, baseband), untabled_replicas("G01")).measure([Target("G01", 0, 0, 1e-7, 50)])


def _solve_a_position() -> None:
    """From exact ranges, with no prior."""
    noon = datetime(2024, 6, 1, 12, tzinfo=UTC)
    orbits = Orbits.from_bytes(Orbits(constellation(noon)).to_bytes())  # as a job brings them
    sky = orbits.sky_at(GpsTime.from_utc(noon))
    view = view_from(sky, ecef_from_geodetic(math.radians(48), math.radians(11), 0.0))
    phases_s = (view.pseudorange_m / SPEED_OF_LIGHT_M_PER_S % BLOCK_S).tolist()
    dopplers_hz = still_dopplers_hz(view).tolist()
    observations = [
        Observation(satellite=sky.satellites[row], code_phase_s=phases_s[row], doppler_hz=dopplers_hz[row])
        for row in highest_first(view.elevation_rad, math.radians(10)).tolist()
        if sky.satellites[row].startswith("G")
    ]
    locate_observed(observations, Hints(captured_at=noon), orbits)


STEPS: dict[str, Callable[[], None]] = {"peak": _measure_a_peak, "position": _solve_a_position}

if __name__ == "__main__":
    STEPS[sys.argv[1]]()
