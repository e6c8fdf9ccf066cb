"""The search of one capture: its state, and the loop that runs a table of stages.

A capture is searched as a series of spans, each from its first sample. What a span gets does not depend on
how much follows it, so a capture is never worse than its own beginning.

From the top: `order` has the table, `steps` says what each of its stages does, `Search` runs them, and a
`SpanSearch` does the work on one span by acquiring satellites and solving for a position.
"""

from collections.abc import Callable, Sequence
from enum import Enum, StrEnum, auto
from functools import cached_property, partial
from itertools import compress
from typing import NamedTuple

from millifix.acquisition.backend import Backend
from millifix.acquisition.chunks import CHUNK_S, FOLLOWING_WORK_S, chunk_count, reading_work_s
from millifix.acquisition.other_bands import OtherBand
from millifix.acquisition.search import SpanAcquisition
from millifix.acquisition.search_grid import Depth
from millifix.acquisition.source import ShortSource
from millifix.effort import Allowance, Stopwatch
from millifix.hints import DataBits, Hints
from millifix.measurement import Measurement
from millifix.navigation.integrity import REQUIRED_LOG_ODDS
from millifix.orbits.sky import Orbits, Sky
from millifix.positioning.dating import Dating
from millifix.positioning.fine_time import PriorAssistance
from millifix.positioning.reception import TIMED_S, first_epoch
from millifix.positioning.regions import SOLVING_WORK_S, SearchHints, hinted_region
from millifix.positioning.span import SpanSearch, Steps
from millifix.receiver.epochs import Epoch
from millifix.samples.capture import Capture
from millifix.signals.catalog import L1
from millifix.weak.long_source import LongSource

# Allowances at an effort of one. They were chosen so that with the solver's they stay under 15 s.
_ACQUISITION_WORK_S = 1.2  # for 12 ms of samples, and more in proportion
_MOST_ACQUISITION_WORK_S = 2.5
_COLLECTIVE_WORK_S = 1.6  # likewise
_MOST_COLLECTIVE_WORK_S = 1.8
_LONG_SPANS_WORK_S = 8.0  # for all the longer spans together, and tracking
_OTHER_BANDS_SHARE = 2.5  # times the first two allowances, in a band that has no longer spans
_LONG_CODES_WORK_S = 0.8  # for long codes one by one, in the shortest of those spans

_SPANS = (3, 10, 30)  # in chunks of 100 ms. Any longer, and Doppler's rate would carry a peak out of its bin
_FINE_TIME_SPANS = (3, 10, 30, 100, 200)
_BLIND_SPANS = (3, 10)  # what the allowance covers

_DEEP_BLOCKS = 20  # from here on there is more than one coherent interval
_PLENTY = 10  # satellites, by judgement. If so many give no fix, a longer span will not help


class Scope(StrEnum):
    """How much of the search to make. A recording takes its snapshots through these in turn."""

    STRONG = auto()  # what fixes a good snapshot anywhere
    GUESS = auto()  # only what a guess or a close prior opens, for a faint snapshot too
    CHEAP = auto()  # both of those
    LISTEN = auto()  # only enough to tell how strong it is
    DATE = auto()  # only the search over time, for a snapshot whose own time is no help
    FULL = auto()


class Where(Enum):
    """The hints with which a stage runs. With no such hints it is skipped."""

    NEAR_EACH_PRIOR = auto()  # the guess and then the request's, each if it has a useful prior
    NEAR_CLOSEST_PRIOR = auto()  # the guess, or a prior that fits in one cell of the grid
    ANYWHERE = auto()  # the request's, whose prior is ignored
    LONG = auto()  # those chosen for the longer spans, which cannot afford to be searched twice


class Stage(NamedTuple):
    name: str
    scopes: frozenset[Scope]
    where: Where
    steps: Callable[["Search", Hints], Steps]
    condition: Callable[["Search"], bool] | None = None
    improves_a_fix: bool = False  # so it runs even after one
    is_fallback: bool = False  # it looks beyond the hints, so leaving it unfinished is no lack of effort
    precedes_waiting: bool = False  # it runs even if the Dopplers fit a time that has no orbits


class Search:
    """After `run`, `best` is the span with the fix, or else the span that found most."""

    def __init__(
        self,
        capture: Capture,
        source: ShortSource,
        hints: SearchHints,
        orbits: Orbits,
        *,
        scope: Scope,
        effort: float,
        data_bits: DataBits | None,
        stopwatch: Stopwatch,
        backend: Backend,
        other_bands: Callable[[Sky], Sequence[OtherBand]] | None = None,
    ) -> None:
        self.hints = hints
        self.scope = scope
        self._capture = capture
        self._backend = backend
        self._orbits = orbits
        self._codes = source.tables
        self._effort = effort
        self._data_bits = data_bits
        self.stopwatch = stopwatch
        length = max(source.layout.blocks / 12, 1)
        # Only L1 has longer spans, so another band's first span gets what they would have had.
        is_l1 = source.band.name == L1.name
        self._chunk_count = chunk_count(capture) if is_l1 else 0
        share = 1.0 if is_l1 else _OTHER_BANDS_SHARE
        acquisition = self._allowance(share * min(_ACQUISITION_WORK_S * length, _MOST_ACQUISITION_WORK_S))
        self._first = SpanSearch(
            SpanAcquisition(source, acquisition),
            hints,
            orbits,
            collective_allowance=self._allowance(
                share * min(_COLLECTIVE_WORK_S * length, _MOST_COLLECTIVE_WORK_S)
            ),
            solving_allowance=self._allowance(SOLVING_WORK_S),
            stopwatch=stopwatch,
            has_time=scope not in (Scope.LISTEN, Scope.DATE),
            other_bands=other_bands,
        )
        self.span = self._first  # the one that stages work on
        self.best = self._first
        self.is_deep = source.layout.blocks >= _DEEP_BLOCKS
        self.known: Sequence[Measurement] = ()  # the satellites that shorter spans found
        self.tracked: Epoch | None = None
        self.dating = Dating(hints.request, orbits, source.layout.mirror_hz, effort)
        self.ran_out_of_effort = False  # before what the hints allow had been searched

    @property
    def is_long(self) -> bool:
        return self._chunk_count >= _SPANS[0]

    @cached_property
    def long_hints(self) -> Hints:
        if self.scope is Scope.FULL:
            return self.hints.request if self.hints.request.prior else self.hints.narrowest
        return self.hints.aided[0]

    @cached_property
    def assistance(self) -> PriorAssistance:
        return PriorAssistance(self.long_hints, self._orbits, self._data_bits)

    def run(self, stages: Sequence[Stage]) -> None:
        """Run each stage that applies to the current span, in order, until there is a fix."""
        span = self.span
        for stage in stages:
            if span.resolver.is_done:
                return
            if self.dating.awaits_orbits and not stage.precedes_waiting:
                continue
            if self.scope not in stage.scopes or (stage.condition and not stage.condition(self)):
                continue
            for hints in self._hints_for(stage.where):
                if stage.improves_a_fix or not self._is_fixed(span):
                    self._run_stage(stage, span, hints)

    def _is_fixed(self, span: SpanSearch) -> bool:
        """The first span has nothing to add to a longer span's fix."""
        return span.resolver.has_fix or (span is self._first and self.best.resolver.has_fix)

    def _hints_for(self, where: Where) -> Sequence[Hints]:
        aided = self.hints.aided
        if where is Where.NEAR_EACH_PRIOR:
            return aided[:1] if self.scope is Scope.GUESS else aided
        if where is Where.NEAR_CLOSEST_PRIOR:
            is_close = bool(aided) and (bool(self.hints.guess) or hinted_region(aided[0]).cell_count == 1)
            return aided[:1] if is_close else []
        if where is Where.LONG:
            return [self.long_hints]
        return [self.hints.request]

    def _run_stage(self, stage: Stage, span: SpanSearch, hints: Hints) -> None:
        refusals = span.refusals
        # A fix with little redundancy lets its stage finish, in case more satellites contradict it.
        for _ in stage.steps(self, hints):
            if span.resolver.is_done:
                break
        is_beyond_prior = stage.where is Where.ANYWHERE and bool(self.hints.aided)
        if span.refusals > refusals and not stage.is_fallback and not is_beyond_prior:
            self.ran_out_of_effort = True
        if not stage.improves_a_fix:
            self._keep_if_best(span)

    def _keep_if_best(self, span: SpanSearch) -> None:
        if span.resolver.has_fix or (
            not self.best.resolver.has_fix and _progress(span) > _progress(self.best)
        ):
            self.best = span

    def _allowance(self, work_s: float) -> Allowance:
        return Allowance(self._effort * work_s)

    def run_longer_spans(self, stages: Sequence[Stage]) -> None:
        """Run these stages on longer and longer spans, until one gives a fix that is beyond doubt."""
        if not self._wants_longer_spans():
            return
        allowance = self._allowance(_LONG_SPANS_WORK_S)
        self.known = self._first.certain
        self.tracked = self._tracked(allowance)
        spans = []
        for count in self._span_lengths():
            self.span = self._longer_span(count, allowance)
            spans.append(self.span)
            self.run(stages)
            if self.span.resolver.has_fix and _is_settled(self.span):
                break
            self.known = self.span.certain or self.known
        self.span = self._first
        self.ran_out_of_effort |= allowance.refusals > 0
        if self.long_hints.prior and not self.best.resolver.has_fix:
            self._try_long_codes(spans[0])

    def _wants_longer_spans(self) -> bool:
        first = self._first
        if not self._chunk_count or len(first.certain) >= _PLENTY:
            return False
        # Tracking improves on a fix with little redundancy. Integration is for when there is no fix.
        return self._capture.duration_s >= TIMED_S or not first.resolver.has_fix

    def _span_lengths(self) -> list[int]:
        if self.assistance.fine_time:
            counts: Sequence[int] = _FINE_TIME_SPANS
        elif self.long_hints.prior:
            counts = _SPANS
        else:
            counts = _BLIND_SPANS
        return sorted({min(count, self._chunk_count) for count in counts})

    def _longer_span(self, count: int, allowance: Allowance) -> SpanSearch:
        assistance = self.assistance
        signs_of = partial(assistance.signs, chunks=count)
        rates = assistance.rates_hz_per_s
        source = LongSource(self._capture, count, self._codes, rates, signs_of, self._backend)
        return SpanSearch(
            SpanAcquisition(source, allowance),
            self.hints,
            self._orbits,
            collective_allowance=allowance,
            solving_allowance=self._allowance(SOLVING_WORK_S / 5),
            stopwatch=self.stopwatch,
            tracked=self.tracked,
            fine_time=assistance.fine_time,
        )

    def _try_long_codes(self, span: SpanSearch) -> None:
        span.acquisition.allowance = self._allowance(_LONG_CODES_WORK_S)
        for _ in span.near(self.long_hints, Depth.DEEP, short_codes=False):
            if span.resolver.is_done:
                break
        self._keep_if_best(span)

    def _tracked(self, allowance: Allowance) -> Epoch | None:
        """The strong satellites' ranges and decoded times, where the capture lasts long enough."""
        certain = self._first.certain
        if self._capture.duration_s < TIMED_S or not certain:
            return None
        chunk_work_s = reading_work_s(self._capture) + len(certain) * FOLLOWING_WORK_S
        if not allowance.take(TIMED_S / CHUNK_S * chunk_work_s):
            return None
        decode = self.stopwatch.timed("decoding", first_epoch)
        return decode(self._capture, certain, self.hints.request.captured_at)


def _progress(span: SpanSearch) -> tuple[bool, int]:
    return bool(span.resolver.candidates), len(span.certain)


def _is_settled(span: SpanSearch) -> bool:
    """A peak that may be noise can pull a fix of few satellites far, and a longer span would expose it."""
    candidate = span.resolver.candidates[0]
    used = compress(candidate.solution.measurements, candidate.solution.used)
    return candidate.is_conclusive or all(peak.significance > REQUIRED_LOG_ODDS for peak in used)
