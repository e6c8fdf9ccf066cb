"""The one entrance: capture + hints + orbits -> a fix, or the reason for none."""

import math
from dataclasses import replace
from functools import partial

from millifix.acquisition.backend import Backend
from millifix.acquisition.choice import BackendName, backend_of
from millifix.effort import Stopwatch, require_effort
from millifix.errors import require_type
from millifix.geodesy.wgs84 import geodetic_from_ecef
from millifix.hints import DataBits, Hints, Prior, check_hints
from millifix.inspection.parts import format_corrections
from millifix.inspection.remedies import checked
from millifix.orbits.sky import Orbits
from millifix.outcome import Fix, NoFix, Reason
from millifix.positioning.bands import BandPlan, SampledBand, sampled_bands
from millifix.positioning.multicarrier import locate_combs
from millifix.positioning.outcomes import concluded, may_be_dated, no_orbits
from millifix.positioning.regions import SearchHints
from millifix.positioning.search import Scope
from millifix.positioning.single import SolvedCapture, refusal, solve_as_stated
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
    backend: Backend | BackendName | None = None,
    data_bits: DataBits | None = None,
) -> Fix | NoFix:
    """Find where and when the first sample of a capture was taken.

    The search starts from the hints, and widens by itself. Satellites that are too faint to find one by one
    are searched for together. A capture of 100 ms or more is integrated for as long as a fix needs, though
    only the L1 band is integrated for longer than 120 ms. The same arguments always give the same answer.

    Every signal in the capture's band and in its `other_bands` is used. The band that is quickest to search
    is searched first, and guides the search of the others.

    Three kinds of mistake in the input are corrected:

    - If the clock is wrong, the true time is found from the satellites. The search covers 15 hours either
      way, or the hints' `time_uncertainty_s` up to a year. The fix then has a `clock_correction_s`.
    - If the signal shows that a field of the sample format is wrong, the fix uses the true value, and lists
      it in `corrections`.
    - If the radio lost samples, the fix is from the longer part of the capture, and `corrections` says which
      part.

    Args:
        capture: The samples and their format.
        hints: What is known beforehand. Only the time by the device's clock is required.
        orbits: The satellites' orbits for the time of the capture.
        codes: Galileo's code tables, from `read_code_tables`. Without them, Galileo is not used.
        guess: Narrower hints to try first, such as those that the device's last fix suggests. A wrong guess
            only costs time. A guess within 10 km, 5 s and 500 Hz is the quickest to search.
        effort: Multiplies the limit on the search's work. At 1, the limit is about 15 s on one core.
        backend: `"cpu"` (the default), `"cuda"`, or `"auto"`, which sends heavy searches to a GPU
            if there is one.
        data_bits: Known navigation bits. With these and an accurate time, a long capture can be integrated
            across the changes of bit.

    Returns:
        A `Fix`, or a `NoFix` whose message says what to try.

    Raises:
        InputError: An argument is invalid, such as a time with no time zone.

    Examples:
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
        backend=backend_of(backend),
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
    require_effort(effort)
    search_hints = SearchHints(hints, guess)
    bands = [each for each in sampled_bands(capture) if not each.capture.is_constant]
    if not bands:
        message = "Every sample is the same. Check that the radio is powered and its clock runs."
        return NoFix(reason=Reason.SAMPLES_CONSTANT, message=message)
    usable_orbits = BandPlan(bands[0].band, bands[1:]).orbits(orbits)
    if lacking := no_orbits(usable_orbits, search_hints):
        if capture.format.signal or not may_be_dated(orbits, hints):
            return lacking
        scope = scope if scope is Scope.LISTEN else Scope.DATE
    stopwatch = Stopwatch()
    if capture.format.signal:
        outcome = stopwatch.timed("search", locate_combs)(capture, hints, orbits, effort)
        return replace(outcome, stage_times_s=stopwatch.times_s)
    solve = partial(solve_as_stated, orbits=orbits, codes=codes, backend=backend, stopwatch=stopwatch)

    def led_by(leading: SampledBand, effort: float) -> Fix | NoFix:
        plan = BandPlan(leading.band, [each for each in bands if each is not leading])
        solved = solve(
            leading.capture, search_hints, scope=scope, effort=effort, data_bits=data_bits, plan=plan
        )

        def solve_corrected(other: Capture) -> SolvedCapture:
            is_short = solved.layout.blocks <= _SHORT_BLOCKS  # a longer one has had most of its effort
            return solve(
                other,
                SearchHints(hints, _near(solved, hints) or guess),
                scope=scope if is_short or scope is not Scope.FULL else Scope.CHEAP,
                effort=effort / 2,
                plan=BandPlan(leading.band, []),
            )

        checked_outcome = stopwatch.timed("checking", checked)(leading.capture, solved, solve_corrected)
        return _unless_misstated(solved.dating.noted_in(checked_outcome), leading)

    # The cheapest band leads. If it gives no fix, the others share as much effort again.
    outcome = led_by(bands[0], effort)
    for band in bands[1:]:
        if isinstance(outcome, NoFix):
            other = led_by(band, effort / (len(bands) - 1))
            if isinstance(other, Fix) or len(other.satellites) > len(outcome.satellites):
                outcome = other
    outcome.stage_times_s.update(stopwatch.times_s)
    return concluded(outcome, hints, lacking)


def _unless_misstated(outcome: Fix | NoFix, leading: SampledBand) -> Fix | NoFix:
    """A fix's corrections are taken to be of the first capture's format, so another's cannot be reported."""
    if leading.place is None or isinstance(outcome, NoFix) or not (changes := format_corrections(outcome)):
        return outcome
    fields = ", ".join(f"{name} = {value}" for name, value in changes.items())
    message = f"The format of other_bands[{leading.place}] is misstated. It gives a fix with {fields}."
    return refusal(outcome, Reason.FORMAT_MISMATCH, message)


def _near(solved: SolvedCapture, hints: Hints) -> Hints | None:
    """A solution under a wrong format is still a good guess of place and time."""
    if solved.candidate is None:
        return None
    solution = solved.candidate.solution
    latitude_deg, longitude_deg = map(math.degrees, geodetic_from_ecef(solution.position_ecef_m)[:2])
    prior = Prior(latitude_deg=latitude_deg, longitude_deg=longitude_deg, uncertainty_m=5_000.0)
    return replace(hints, captured_at=solution.time.to_utc(), time_uncertainty_s=10.0, prior=prior)
