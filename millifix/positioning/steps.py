"""What each stage of `order` does to the current span. Those with arguments return the stage's function."""

from collections.abc import Callable, Sequence

from millifix.acquisition.peak_statistics import SAMPLE_S
from millifix.acquisition.refinement import Target
from millifix.acquisition.search_grid import Depth
from millifix.collective.ranking import AT_REST, ON_THE_ROAD
from millifix.hints import Hints
from millifix.measurement import Measurement
from millifix.navigation.time_search import FEWEST
from millifix.positioning.regions import hinted_region, offsets_of
from millifix.positioning.search import Scope, Search, Stage
from millifix.positioning.span import ANY_DYNAMICS, Steps
from millifix.samples.conditioning import BLOCK_S
from millifix.signals.catalog import signal_in

StageSteps = Callable[[Search, Hints], Steps]

_WIDENED_OFFSET_HZ = 25_000.0  # 16 ppm, a crystal with no compensation
_MOST_FIFTHS = 3  # by judgement, as each costs a search over time and later peaks are seldom satellites
_SLOW = (AT_REST, ON_THE_ROAD)


def anchors(search: Search, hints: Hints) -> Steps:
    if hints is search.hints.guess:
        yield from search.span.anchored(hints)


def near(depth: Depth) -> StageSteps:
    return lambda search, hints: search.span.near(hints, depth, short_codes=True)


def long_codes(depth: Depth) -> StageSteps:
    return lambda search, hints: search.span.near(hints, depth, short_codes=False)


def blind(depth: Depth) -> StageSteps:
    return lambda search, hints: search.span.anywhere(offsets_of(hints), depth, short_codes=True)


def blind_coarse(search: Search, hints: Hints) -> Steps:
    # In a recording, or where a device's own guess showed nothing, the snapshot is most likely empty.
    is_brief = search.scope is Scope.STRONG or (search.scope is Scope.CHEAP and search.hints.has_aided_guess)
    return search.span.anywhere(offsets_of(hints), Depth.COARSE, short_codes=True, is_brief=is_brief)


def blind_with_any_offset(search: Search, hints: Hints) -> Steps:
    lowest_hz, highest_hz = offsets_of(hints)
    offsets = (min(lowest_hz, -_WIDENED_OFFSET_HZ), max(highest_hz, _WIDENED_OFFSET_HZ))
    return search.span.anywhere(offsets, Depth.COARSE, short_codes=True)


def blind_by_long_codes(search: Search, hints: Hints) -> Steps:
    return search.span.anywhere(offsets_of(hints), Depth.COARSE, short_codes=False)


def doppler_places(depth: Depth) -> StageSteps:
    return lambda search, hints: search.span.follow_doppler(offsets_of(hints), depth)


def over_time(search: Search, _: Hints) -> Steps:
    span = search.span
    peaks = span.certain if len(span.certain) >= FEWEST else span.found  # one false peak spoils the fit
    is_thorough = search.scope in (Scope.FULL, Scope.DATE)
    return _timed_dating(
        search, search.dating.search(peaks, span.resolver, FEWEST - 1 if is_thorough else FEWEST)
    )


def over_time_with_a_fifth(search: Search, hints: Hints) -> Steps:
    span = search.span
    doubtful = search.stopwatch.timed("search", span.doubtful_peaks)(offsets_of(hints))[:_MOST_FIFTHS]
    return _timed_dating(search, search.dating.search_with_each(span.certain, doubtful, span.resolver))


def _timed_dating(search: Search, times: Steps) -> Steps:
    is_over = search.stopwatch.timed("dating", lambda: next(times, True))
    while not is_over():
        yield


def solve_everywhere(search: Search, _: Hints) -> Steps:
    return search.span.exhaustive_solve()


def solve_within_hints(search: Search, _: Hints) -> Steps:
    return search.span.at_targets([])


def collective(work_s: float, *, brief: bool = False) -> StageSteps:
    return lambda search, hints: search.span.collectively(
        hinted_region(hints), offsets_of(hints), work_s=work_s, brief=brief
    )


def collective_once(search: Search, hints: Hints) -> Steps:
    """The likeliest hypothesis alone, by the short codes."""
    return search.span.collectively(
        hinted_region(hints), offsets_of(hints), most_hypotheses=1, brief=True, long_codes=False
    )


def collective_world(work_s: float) -> StageSteps:
    return lambda search, hints: search.span.collectively(search.span.world, offsets_of(hints), work_s=work_s)


def collective_long(work_s: float) -> StageSteps:
    """A fast receiver's hypotheses are dear in a long span, so they need Dopplers that suggest one."""

    def steps(search: Search, hints: Hints) -> Steps:
        span = search.span
        region = hinted_region(hints) if hints.prior else span.world
        dynamics = ANY_DYNAMICS if hints.prior and span.seems_fast(hints) else _SLOW
        return span.collectively(region, offsets_of(hints), work_s=work_s, dynamics=dynamics)

    return steps


def longer_spans(stages: Sequence[Stage]) -> StageSteps:
    def steps(search: Search, _: Hints) -> Steps:
        search.run_longer_spans(stages)
        yield

    return steps


def remeasure(search: Search, _: Hints) -> Steps:
    """Measure the known satellites over the longer span, so that they can be cancelled throughout it."""
    return search.span.at_targets([_target_at(peak) for peak in search.known if signal_in(peak).is_short])


def at_fine_time(search: Search, _: Hints) -> Steps:
    return search.span.at_targets(search.assistance.targets())


def _target_at(peak: Measurement) -> Target:
    """A window of a sample and 40 Hz, whose false-alarm rate is still that of a blind search."""
    return Target(peak.satellite, peak.code_phase_s, peak.doppler_hz, SAMPLE_S, 40.0, (BLOCK_S, 1e4))
