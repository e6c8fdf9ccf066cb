"""One capture, searched and solved under its format as stated."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

from millifix.acquisition.backend import Backend
from millifix.acquisition.cpu import CpuBackend
from millifix.acquisition.source import open_source
from millifix.effort import Stopwatch
from millifix.hints import DataBits
from millifix.measurement import Measurement
from millifix.navigation.candidate import Candidate
from millifix.orbits.sky import Orbits
from millifix.outcome import Fix, NoFix, Reason
from millifix.positioning.bands import BandPlan
from millifix.positioning.dating import Dating
from millifix.positioning.order import STAGES
from millifix.positioning.outcomes import build_outcome, clipped, out_of_effort
from millifix.positioning.reception import fix_of_epoch
from millifix.positioning.regions import SearchHints
from millifix.positioning.rough import with_rough_position
from millifix.positioning.search import Scope, Search
from millifix.positioning.unexplained import StrongCount, count_strong
from millifix.samples.capture import Capture
from millifix.samples.conditioning import Layout
from millifix.signals.signal import CodeTables

_CLIPPED_SHARE = 0.5


class SolvedCapture(NamedTuple):
    """The outcome, and what is needed to test it against the signal."""

    outcome: Fix | NoFix
    candidate: Candidate | None  # the best solution that was validated, whether or not it is a fix
    certain: list[Measurement]
    layout: Layout
    dating: Dating


def solve_as_stated(
    capture: Capture,
    hints: SearchHints,
    orbits: Orbits,
    *,
    scope: Scope = Scope.FULL,
    codes: CodeTables | None = None,
    effort: float = 1.0,
    backend: Backend | None = None,
    data_bits: DataBits | None = None,
    stopwatch: Stopwatch | None = None,
    plan: BandPlan | None = None,
) -> SolvedCapture:
    """With no `plan`, only the capture's cheapest band is searched."""
    plan = plan or BandPlan(capture.format.bands[0], [])
    orbits = plan.orbits(orbits)
    codes = codes or {}
    backend = backend or CpuBackend()
    stopwatch = stopwatch or Stopwatch()
    source = stopwatch.timed("conditioning", open_source)(capture, plan.leading, codes, backend)
    search = Search(
        capture,
        source,
        hints,
        orbits,
        scope=scope,
        effort=effort,
        data_bits=data_bits,
        stopwatch=stopwatch,
        backend=backend,
        other_bands=partial(plan.other_bands, orbits, codes, effort, backend) if plan.guided else None,
    )
    stopwatch.timed("planning", search.run)(STAGES)
    resolver = search.best.resolver
    certain = search.best.certain
    outcome = stopwatch.timed("navigation", build_outcome)(resolver, certain, hints.request)
    if isinstance(outcome, Fix):
        count = stopwatch.timed("checking", count_strong)
        strong = count(resolver.candidates[0], resolver.usable(certain), source, orbits)
        outcome = _unless_unexplained(outcome, strong)
    elif outcome.reason is Reason.TOO_FEW_SATELLITES:
        if search.tracked and (fix := fix_of_epoch(search.tracked, orbits)):
            outcome = fix
        elif capture.clipped_share > _CLIPPED_SHARE:
            outcome = clipped(outcome, capture.clipped_share)
        elif search.ran_out_of_effort:
            outcome = out_of_effort(outcome, effort)
    outcome = with_rough_position(outcome, certain, hints, orbits, source.layout.mirror_hz)
    return SolvedCapture(
        outcome, next(iter(resolver.candidates), None), certain, source.layout, search.dating
    )


def refusal(outcome: Fix | NoFix, reason: Reason, message: str) -> NoFix:
    """Return a failure that lists the same satellites, with none of them used."""
    reports = tuple(replace(each, used=False, residual_m=None) for each in outcome.satellites)
    return NoFix(reason=reason, message=message, satellites=reports)


def _unless_unexplained(fix: Fix, strong: StrongCount) -> Fix | NoFix:
    if not strong.is_mostly_unexplained:
        return fix
    message = (
        f"The best solution explains {strong.explained} strong satellites, and leaves {strong.unexplained} "
        "unexplained. Check that the orbits are of that day. `millifix inspect` can find lost samples."
    )
    return refusal(fix, Reason.INCONSISTENT, message)
