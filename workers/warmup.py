"""Loading every kernel and replica before the first real capture has to wait for it."""

import math
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache

import numpy as np

from millifix.acquisition.backend import Backend
from millifix.acquisition.replicas import replicas_of
from millifix.acquisition.search import SpanAcquisition
from millifix.acquisition.search_grid import Depth
from millifix.acquisition.source import CorrelationSource, open_source
from millifix.constants import SPEED_OF_LIGHT_M_PER_S
from millifix.effort import Allowance
from millifix.geodesy.wgs84 import ecef_from_geodetic
from millifix.hints import Guess, Hints, Prior, SteadyClock
from millifix.locate import locate
from millifix.orbits.sky import Orbits
from millifix.orbits.time import GpsTime
from millifix.outcome import Fix, NoFix
from millifix.samples.capture import Capture
from millifix.samples.format import SampleFormat
from millifix.samples.profiles import resolve_format
from millifix.signals.catalog import L5, SIGNALS
from millifix.simulation.captures import Simulated, simulate
from millifix.simulation.constellation import constellation
from millifix.weak.long_source import LongSource
from workers.compiling_ahead import compiling_ahead

_TIME = datetime(2024, 6, 1, 12, tzinfo=UTC)
_PLACE = Prior(latitude_deg=48.0, longitude_deg=11.0, uncertainty_m=10_000.0)
_BLIND = Hints(captured_at=_TIME, time_uncertainty_s=30.0, frequency_uncertainty_hz=1800.0)
HINTS = {
    "known_device": Guess(
        clock=SteadyClock(sigma_s=0.01, probability=0.9),
        captured_at=_TIME,
        time_uncertainty_s=1.0,
        frequency_uncertainty_hz=100.0,
        prior=replace(_PLACE, uncertainty_m=1000.0),
    ),
    "prior": replace(_BLIND, prior=_PLACE),
    "no_prior": _BLIND,
}
AGREEMENT_M = 3.0  # far above rounding, and within a fix's own error
_CHECKED_SATELLITES = 3


@cache
def known_orbits() -> Orbits:
    return Orbits.from_bytes(Orbits(constellation(_TIME)).to_bytes())  # as a job brings them


def known_capture(format: SampleFormat, *, seed: int = 0, cn0_db_hz: float | None = None) -> Capture:
    """Simulate 12 ms at the time and place of `HINTS`."""
    return _simulated(format, 0.012, cn0_db_hz, seed).capture


def _simulated(format: SampleFormat, duration_s: float, cn0_db_hz: float | None, seed: int = 0) -> Simulated:
    return simulate(
        known_orbits(),
        time=_TIME,
        latitude_deg=_PLACE.latitude_deg,
        longitude_deg=_PLACE.longitude_deg,
        format=format,
        duration_s=duration_s,
        cn0_db_hz=cn0_db_hz,
        seed=seed,
    )


def warm_up(backend: Backend | None = None) -> list[Fix]:
    """Solve known captures in each way. The first call after installing also compiles."""
    fixes = []
    with compiling_ahead():
        for capture, hints in _trials():
            outcome = locate(capture, hints, known_orbits(), backend=backend)
            if isinstance(outcome, NoFix):
                raise RuntimeError(
                    f"A simulated capture gave no fix, so this installation is faulty: {outcome.message}"
                )
            fixes.append(outcome)
        _load_collective_detection(backend)
        _fill_replicas()
    return fixes


def warm_up_selection() -> None:
    """Load the one kernel that the service itself runs, to choose a job's orbits."""
    known_orbits().around(GpsTime.from_utc(_TIME), 60.0)


def disagreement(expected: list[Fix], found: list[Fix]) -> str | None:
    """Say how two back ends' answers from `warm_up` differ, if they do."""
    for ours, theirs in zip(expected, found, strict=True):
        if differing := _used(ours) ^ _used(theirs):
            return f"only one of them used {', '.join(sorted(differing))}"
        apart_m = math.dist(_position_ecef_m(ours), _position_ecef_m(theirs))
        if not apart_m <= AGREEMENT_M:
            return f"their fixes are {apart_m:.0f} m apart"
    return None


def heavy_disagreement(cpu: Backend, gpu: Backend) -> str | None:
    """Say how two back ends' ranges differ at L5 or over a long span, if they do. `warm_up` tries neither."""
    l5 = _simulated(
        SampleFormat(encoding="c2", sample_rate_hz=12e6, centre_frequency_hz=L5.carrier_hz), 0.004, 48.0
    )
    long = _simulated(SampleFormat(encoding="c2", sample_rate_hz=2.048e6), 0.2, 40.0)
    ranges_m = []
    for backend in cpu, gpu:
        own = _ranges_m("at L5", open_source(l5.capture, L5, {}, backend), l5)
        source = LongSource(long.capture, 2, {}, {}, lambda _: None, backend)
        ranges_m.append(own | _ranges_m("over a long span", source, long))
    expected, found = ranges_m
    if differing := expected.keys() ^ found.keys():
        return f"only one of them found {', '.join(sorted(differing))}"
    for name, range_m in expected.items():
        if not abs(found[name] - range_m) <= AGREEMENT_M:
            return f"their ranges to {name} are {abs(found[name] - range_m):.0f} m apart"
    return None


def _ranges_m(label: str, source: CorrelationSource, simulated: Simulated) -> dict[str, float]:
    """Search for a few satellites in turn, so that a long span cancels the earlier ones."""
    acquisition = SpanAcquisition(source, Allowance(math.inf))
    truths = [truth for truth in simulated.truths.values() if truth.satellite.startswith("G")]
    for truth in truths[:_CHECKED_SATELLITES]:
        acquisition.search({truth.satellite: [(truth.doppler_hz - 100, truth.doppler_hz + 100)]}, Depth.FULL)
    return {
        f"{peak.satellite} {label}": peak.code_phase_s * SPEED_OF_LIGHT_M_PER_S for peak in acquisition.found
    }


@cache
def _trials() -> list[tuple[Capture, Hints]]:
    """Signals are strong, so that rounding cannot decide which satellites are found."""
    real = known_capture(resolve_format("snappergps"), cn0_db_hz=45.0)
    quadrature = known_capture(SampleFormat(encoding="c2", sample_rate_hz=4e6), cn0_db_hz=45.0)
    return [(real, HINTS["known_device"]), (real, HINTS["prior"]), (quadrature, HINTS["no_prior"])]


def _load_collective_detection(backend: Backend | None) -> None:
    """Too faint for satellites one by one. Back ends may differ on it, so its answer is not compared."""
    faint = known_capture(resolve_format("snappergps"), cn0_db_hz=32.0)
    locate(faint, HINTS["known_device"], known_orbits(), backend=backend)


def _fill_replicas() -> None:
    for signal in SIGNALS:
        is_tabled = any(component.table for component in signal.components)  # tables come with a job
        if not (is_tabled or signal.is_guided_only or signal.records_may_miss_it):  # those are seldom swept
            replicas_of(signal, {}).spectra(np.array(signal.numbers))


def _used(fix: Fix) -> set[str]:
    return {report.satellite for report in fix.satellites if report.used}


def _position_ecef_m(fix: Fix) -> list[float]:
    return list(
        ecef_from_geodetic(math.radians(fix.latitude_deg), math.radians(fix.longitude_deg), fix.height_m)
    )
