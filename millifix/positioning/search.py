"""The order of the searches: the cheapest that could work first, then wider and longer ones.

A capture is searched as a series of spans, each from its first sample. What a span gets does not depend on
how much follows it, so a capture is never worse than its own beginning.
"""

from collections.abc import Iterator, Sequence
from enum import StrEnum, auto
from functools import partial
from itertools import compress

from millifix.acquisition.backend import Baseband
from millifix.acquisition.chunks import chunk_count, conditioning_points
from millifix.acquisition.peak_statistics import SAMPLE_S
from millifix.acquisition.refinement import Target
from millifix.acquisition.search import Depth, Searcher
from millifix.collective.ranking import AT_REST, ON_THE_ROAD
from millifix.effort import POINTS_PER_S, Allowance, Stopwatch
from millifix.hints import DataBits, Guess, Hints
from millifix.measurement import Measurement
from millifix.navigation.integrity import REQUIRED_LOG_ODDS
from millifix.orbits.sky import Orbits
from millifix.positioning.fine_time import PriorAssistance
from millifix.positioning.reception import TIMED_S, first_epoch
from millifix.positioning.regions import SOLVING_WORK_S, offsets_of
from millifix.positioning.span import ANY_DYNAMICS, SpanSearch, Stage, hinted_region
from millifix.receiver.epochs import Epoch
from millifix.samples.capture import Capture
from millifix.samples.conditioning import BLOCK_S
from millifix.signals.catalog import signal_in
from millifix.signals.signal import CodeTables
from millifix.weak.long_search import LongSearcher

# Seconds of one core at an effort of one. Together with the grid's second they stay under 15 s.
_SEARCH_S, _LONGEST_SEARCH_S = 1.2, 2.5  # for 12 ms, and the most for the first span
_JOINT_S, _LONGEST_JOINT_S = 1.6, 1.8
_LONG_SPANS_S = 8.0  # for all the longer spans together, and tracking
_LONG_CODES_S = 0.8  # for long codes one by one, in the first of those

_SPANS = (3, 10, 30)  # in chunks. Longer, and Doppler's rate would carry a peak out of its bin
_FINE_TIME_SPANS = (3, 10, 30, 100, 200)
_BLIND_SPANS = (3, 10)

_USEFUL_PRIOR_M, _USEFUL_SPAN_S = 2_000_000.0, 2_400.0  # beyond these a window is no narrower than none
_WIDENED_OFFSET_HZ = 25_000.0  # 16 ppm, a crystal with no compensation
_DEEP_BLOCKS = 20  # from here on there is more than one coherent interval
_PLENTY = 10  # satellites. If so many give no fix, a longer span will not help
# Seconds of one core for trying a region's ranked hypotheses. Further down, the truth is seldom found.
_GUESS_S = 0.06
_PRIOR_S = 0.9
_WORLD_S = 0.3
_LONG_JOINT_S = 0.5


class Scope(StrEnum):
    """How much of the search to make. A recording takes its snapshots through these in turn."""

    CHEAP = auto()  # what fixes a good snapshot anywhere, and a faint one near a guess or a close prior
    GUESS = auto()  # only what the guess opens
    FULL = auto()


class Search:
    """After `run`, `best` is the span with the fix, or else that which found most."""

    def __init__(
        self,
        capture: Capture,
        baseband: Baseband,
        hint_sets: Sequence[Hints],
        orbits: Orbits,
        *,
        codes: CodeTables,
        effort: float,
        data_bits: DataBits | None,
        stopwatch: Stopwatch,
    ) -> None:
        """`hint_sets` run from the narrowest to what the request itself said."""
        self._capture, self._hint_sets, self._orbits, self._codes = capture, hint_sets, orbits, codes
        self._effort, self._data_bits, self._stopwatch = effort, data_bits, stopwatch
        length = max(baseband.layout.blocks / 12, 1)
        self.best = self._first = SpanSearch(
            Searcher(baseband, codes, self._allowance(min(_SEARCH_S * length, _LONGEST_SEARCH_S))),
            hint_sets,
            orbits,
            joint_allowance=self._allowance(min(_JOINT_S * length, _LONGEST_JOINT_S)),
            solving_allowance=self._allowance(SOLVING_WORK_S),
            stopwatch=stopwatch,
        )
        self._aided = [
            hints
            for hints in hint_sets
            if hints.prior
            and hints.prior.uncertainty_m <= _USEFUL_PRIOR_M
            and hints.time_uncertainty_s <= _USEFUL_SPAN_S
        ]
        self._offsets, self._is_deep = offsets_of(hint_sets[-1]), baseband.layout.blocks >= _DEEP_BLOCKS
        self.ran_out_of_effort = False  # before what the hints allow had been searched
        self.tracked: Epoch | None = None

    def run(self, scope: Scope) -> None:
        first = self._first
        aided = self._aided[:1] if scope is Scope.GUESS else self._aided
        is_close = bool(aided) and (len(self._hint_sets) > 1 or hinted_region(aided[0]).cell_count == 1)
        self._run(first, self._near_stages(aided))
        if scope is not Scope.GUESS:
            # Where a device's own guess showed nothing, the snapshot is far likelier empty than elsewhere.
            is_brief = scope is Scope.CHEAP and bool(aided) and isinstance(aided[0], Guess)
            self._run(
                first, [first.anywhere(self._offsets, Depth.COARSE, short_codes=True, is_brief=is_brief)]
            )
        if scope is Scope.FULL:
            self._run_the_rest()
        elif is_close:
            self._run(first, self._faint_stages(aided[:1], most_s=_GUESS_S))
            self._run_long_spans(aided[0])

    def _run_the_rest(self) -> None:
        first = self._first
        # The request's own hints if they have a prior, since a long search cannot afford to be made twice.
        long_hints = self._hint_sets[-1] if self._hint_sets[-1].prior else self._hint_sets[0]
        # With a prior, a longer span is likelier to help than doubting the prior is.
        is_aided_and_long = bool(self._aided) and chunk_count(self._capture) >= _SPANS[0]
        if is_aided_and_long:
            self._run(first, self._faint_stages(self._aided, most_s=0.0, long_codes=False))
            self._run_long_spans(long_hints)
        self._run(first, self._faint_stages(self._aided, most_s=_PRIOR_S))
        self.ran_out_of_effort |= first.refusals > 0
        if not first.resolver.is_placed:
            self._run(first, self._blind_stages())
            self.ran_out_of_effort |= first.refusals > 0 and not self._aided
            self._run(first, self._last_stages())
        if not is_aided_and_long:
            self._run_long_spans(long_hints)

    def _allowance(self, seconds: float) -> Allowance:
        return Allowance(self._effort * seconds)

    def _run(self, span: SpanSearch, stages: Iterator[Stage] | list[Stage]) -> None:
        """Run stages until there is a fix. The first span has nothing to add to a longer one's."""
        if span.resolver.has_fix or (span is self._first and self.best.resolver.has_fix):
            return
        for stage in stages:
            for _ in stage:
                if span.resolver.is_done:
                    break
            # A fix with little redundancy lets its stage finish, in case more satellites contradict it.
            if span.resolver.has_fix:
                self.best = span
                return
        if not self.best.resolver.has_fix and _progress(span) > _progress(self.best):
            self.best = span

    def _near_stages(self, aided: Sequence[Hints]) -> Iterator[Stage]:
        for hints in aided:
            yield self._first.anchored(hints)
            yield self._first.near(hints, Depth.FULL, short_codes=True)

    def _faint_stages(
        self, aided: Sequence[Hints], *, most_s: float, long_codes: bool = True
    ) -> Iterator[Stage]:
        span = self._first
        for hints in aided:
            if self._is_deep:
                yield span.near(hints, Depth.DEEP, short_codes=True)
            yield span.jointly(hinted_region(hints), offsets_of(hints), most_s=most_s, long_codes=long_codes)

    def _blind_stages(self) -> Iterator[Stage]:
        span = self._first
        yield span.anywhere(self._offsets, Depth.FULL, short_codes=True)
        yield span.exhaustive_solve()
        if self._is_deep:
            yield span.anywhere(self._offsets, Depth.DEEP, short_codes=True)

    def _last_stages(self) -> Iterator[Stage]:
        """For a false prior, an oscillator outside its hint, or a sky with no short codes."""
        span, offsets = self._first, self._offsets
        yield span.jointly(span.world, offsets, most_s=_WORLD_S)
        if span.resolver.is_placed:
            return
        for depth in (Depth.FULL, Depth.DEEP)[: 1 + self._is_deep]:
            for hints in self._aided:
                yield span.near(hints, depth, short_codes=False)
            yield span.follow_doppler(offsets, depth)
        if len(span.certain) < 5:
            wide = (min(offsets[0], -_WIDENED_OFFSET_HZ), max(offsets[1], _WIDENED_OFFSET_HZ))
            yield span.anywhere(wide, Depth.COARSE, short_codes=True)
        yield span.anywhere(offsets, Depth.COARSE, short_codes=False)
        yield span.follow_doppler(offsets, Depth.FULL)
        yield span.exhaustive_solve()

    def _run_long_spans(self, hints: Hints) -> None:
        capture, first = self._capture, self._first
        # Tracking improves on a fix with little redundancy. Integration is for when there is none.
        is_wanted = (
            not first.resolver.is_done if capture.duration_s >= TIMED_S else not first.resolver.has_fix
        )
        if not is_wanted or not chunk_count(capture) or len(first.certain) >= _PLENTY:
            return
        allowance, known = self._allowance(_LONG_SPANS_S), first.certain
        self.tracked = self._tracked(allowance)
        assistance = PriorAssistance(hints, self._orbits, self._data_bits)
        counts = _FINE_TIME_SPANS if assistance.fine_time else _SPANS if hints.prior else _BLIND_SPANS
        shortest = None
        for count in sorted({min(count, chunk_count(capture)) for count in counts}):
            signs_of = partial(assistance.signs, chunks=count)
            span = SpanSearch(
                LongSearcher(capture, count, self._codes, allowance, assistance.rates_hz_per_s, signs_of),
                self._hint_sets,
                self._orbits,
                joint_allowance=allowance,
                solving_allowance=self._allowance(SOLVING_WORK_S / 5),
                stopwatch=self._stopwatch,
                tracked=self.tracked,
                fine_time=assistance.fine_time,
            )
            self._run(span, self._long_stages(span, hints, known, assistance))
            if span.resolver.has_fix and _is_settled(span):
                return
            shortest, known = shortest or span, span.certain or known
        self.ran_out_of_effort |= allowance.refusals > 0
        if shortest and hints.prior and not self.best.resolver.has_fix:
            shortest.searcher.allowance = self._allowance(_LONG_CODES_S)
            self._run(shortest, [shortest.near(hints, Depth.DEEP, short_codes=False)])

    def _tracked(self, allowance: Allowance) -> Epoch | None:
        """The strong satellites' ranges and decoded times, where the capture lasts long enough."""
        certain, capture = self._first.certain, self._capture
        cost = TIMED_S / 0.1 * (conditioning_points(capture) + len(certain) * 2e5)
        if capture.duration_s < TIMED_S or not certain or not allowance.take(cost / POINTS_PER_S):
            return None
        return self._stopwatch.timed("decoding", first_epoch)(
            capture, certain, self._hint_sets[-1].captured_at
        )

    def _long_stages(
        self, span: SpanSearch, hints: Hints, known: Sequence[Measurement], assistance: PriorAssistance
    ) -> Iterator[Stage]:
        # Measured afresh over the longer span, so that the strong ones can be cancelled throughout it.
        yield span.at_targets([_again(peak) for peak in known if signal_in(peak).is_short])
        if assistance.fine_time:
            yield span.at_targets(assistance.targets())
        elif hints.prior:
            yield span.near(hints, Depth.DEEP, short_codes=True)
            dynamics = ANY_DYNAMICS if span.seems_fast(hints) else (AT_REST, ON_THE_ROAD)
            yield span.jointly(
                hinted_region(hints), offsets_of(hints), most_s=_LONG_JOINT_S, dynamics=dynamics
            )
        else:
            yield span.anywhere(offsets_of(hints), Depth.DEEP, short_codes=True)
            yield span.at_targets([])
            yield span.jointly(
                span.world, offsets_of(hints), most_s=_LONG_JOINT_S, dynamics=(AT_REST, ON_THE_ROAD)
            )


def _again(peak: Measurement) -> Target:
    """A window of a sample and 40 Hz, whose false-alarm rate is still that of a blind search."""
    return Target(peak.satellite, peak.code_phase_s, peak.doppler_hz, SAMPLE_S, 40.0, (BLOCK_S, 1e4))


def _progress(span: SpanSearch) -> tuple[bool, int]:
    return bool(span.resolver.candidates), len(span.certain)


def _is_settled(span: SpanSearch) -> bool:
    """A peak that may be noise can pull a fix of few satellites far, and a longer span would expose it."""
    candidate = span.resolver.candidates[0]
    used = compress(candidate.solution.measurements, candidate.solution.used)
    return candidate.is_conclusive or all(peak.significance > REQUIRED_LOG_ODDS for peak in used)
