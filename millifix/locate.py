"""The one entrance: capture + hints + orbits -> a fix, or the reason for none."""

import math
from dataclasses import replace
from functools import partial

from millifix.acquisition.backend import Backend
from millifix.effort import Stopwatch
from millifix.errors import require_type
from millifix.geodesy.wgs84 import geodetic_from_ecef
from millifix.hints import DataBits, Hints, Prior, check_hints
from millifix.inspection.remedies import checked
from millifix.orbits.sky import Orbits
from millifix.outcome import Fix, NoFix, Reason
from millifix.positioning.multicarrier import locate_combs
from millifix.positioning.outcomes import no_orbits
from millifix.positioning.search import Scope
from millifix.positioning.single import SolvedCapture, solve_as_stated
from millifix.samples.capture import Capture
from millifix.signals.signal import CodeTables

_SHORT_BLOCKS = 20


def locate(
    capture: Capture,
    hints: Hints,
    orbits: Orbits,
    *,
    codes: CodeTables | None = None,
    guess: Hints | None = None,
    effort: float = 1.0,
    backend: Backend | None = None,
    data_bits: DataBits | None = None,
) -> Fix | NoFix:
    """Find where and when the capture's first sample was taken.

    `guess` is a narrower belief to try before the hints, such as a device's last fix suggests. When
    both lead nowhere the search widens by itself, up to an amount of work in proportion to `effort`.
    Satellites that are too faint to find one by one are searched for together.
    A capture of 100 ms or more is integrated for as long as a fix needs, across `data_bits` if time is fine.
    If the signal shows that the format is misstated, the fix uses the true one and lists its `corrections`.
    Galileo is used only if `codes` has its tables. The same arguments always give the same answer.

    >>> from datetime import UTC, datetime
    >>> noon = datetime(2024, 6, 1, 12, tzinfo=UTC)
    >>> orbits, place = simulate_orbits(noon), {"latitude_deg": 51.5, "longitude_deg": -0.1}
    >>> made = simulate(orbits, time=noon, format=resolve_format("rtl-sdr"), duration_s=0.012, **place)
    >>> fix = locate(made.capture, Hints(captured_at=noon), orbits)
    >>> round(fix.latitude_deg, 2), round(fix.longitude_deg, 2)
    (51.5, -0.1)
    """
    return locate_within(
        capture,
        hints,
        orbits,
        scope=Scope.FULL,
        codes=codes,
        guess=guess,
        effort=effort,
        backend=backend,
        data_bits=data_bits,
    )


def locate_within(
    capture: Capture,
    hints: Hints,
    orbits: Orbits,
    *,
    scope: Scope,
    codes: CodeTables | None = None,
    guess: Hints | None = None,
    effort: float = 1.0,
    backend: Backend | None = None,
    data_bits: DataBits | None = None,
) -> Fix | NoFix:
    """As `locate`, with only part of the search, which is how a recording is taken in passes."""
    require_type("capture", capture, Capture, "Capture(samples, format)")
    check_hints(hints, guess, data_bits)
    hint_sets = [guess, hints] if guess else [hints]
    if capture.is_constant:
        message = "Every sample is the same. Check that the radio is powered and its clock runs."
        return NoFix(reason=Reason.SAMPLES_CONSTANT, message=message)
    if refusal := no_orbits(orbits, hint_sets):
        return refusal
    stopwatch = Stopwatch()
    if capture.format.signal:
        outcome = stopwatch.timed("search", locate_combs)(capture, hints, orbits, effort)
        return replace(outcome, stage_times_s=stopwatch.times_s)
    solve = partial(
        solve_as_stated, orbits=orbits, codes=codes, effort=effort, backend=backend, stopwatch=stopwatch
    )
    solved = solve(capture, hint_sets, scope=scope, data_bits=data_bits)

    def solve_corrected(other: Capture) -> SolvedCapture:
        is_short = solved.layout.blocks <= _SHORT_BLOCKS  # a longer one has already had most of its effort
        return solve(
            other,
            [*_near(solved, hints), *hint_sets],
            scope=scope if is_short else Scope.CHEAP,
            effort=effort / 2,
        )

    outcome = stopwatch.timed("checking", checked)(capture, solved, solve_corrected)
    outcome.stage_times_s.update(stopwatch.times_s)
    return outcome


def _near(solved: SolvedCapture, hints: Hints) -> list[Hints]:
    """A solution under a wrong format is still a good guess of place and time."""
    if solved.candidate is None:
        return []
    solution = solved.candidate.solution
    latitude_deg, longitude_deg = map(math.degrees, geodetic_from_ecef(solution.position_ecef_m)[:2])
    prior = Prior(latitude_deg=latitude_deg, longitude_deg=longitude_deg, uncertainty_m=5_000.0)
    return [replace(hints, captured_at=solution.time.to_utc(), time_uncertainty_s=10.0, prior=prior)]
