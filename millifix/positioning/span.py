"""The stages of the search over one span of a capture: its first 120 ms, or its first so many chunks."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

from millifix.acquisition.guided import GuidedSearch
from millifix.acquisition.refinement import Target
from millifix.acquisition.repertoire import repertoire_of
from millifix.acquisition.search import Depth, Searcher
from millifix.acquisition.search_grid import Window
from millifix.acquisition.windows import (
    CERTAIN,
    BlindOrder,
    Expected,
    doppler_windows,
    expected_anywhere,
    expected_in,
    expected_near,
    oscillator_windows,
)
from millifix.collective.detector import CollectiveDetector
from millifix.collective.ranking import AT_REST, IN_THE_AIR, ON_THE_ROAD, Dynamics
from millifix.effort import Allowance, Stopwatch
from millifix.hints import Hints
from millifix.measurement import Measurement
from millifix.navigation.geometry import view_from
from millifix.navigation.grid import STEP_S, Region
from millifix.navigation.resolver import GUIDED_WORK_S, Resolver
from millifix.navigation.surface import surface_of
from millifix.orbits.sky import Orbits, Sky
from millifix.orbits.time import GpsTime
from millifix.positioning.regions import (
    LONGEST_SPAN_S,
    WIDENED_SPAN_S,
    belief_of,
    every_region,
    offsets_of,
    region_of,
)
from millifix.receiver.epochs import Epoch
from millifix.signals.catalog import signal_in

Stage = Iterator[None]
"""A generator that pauses wherever stopping would be safe."""

ANY_DYNAMICS = (AT_REST, ON_THE_ROAD, IN_THE_AIR)

_DOPPLER_PLACE_M = 250_000.0  # how far a place from a few Dopplers can be out
_WIDE_OFFSET_HZ = 1_000.0  # a wider window is worth narrowing by one satellite first
_SEEDS = 7  # satellites that nearly always give a solution, after which the guided search is cheaper
_FEW_ANCHORS = 3  # with fewer, the guided windows cost more than searching every bin for another
_HEIGHTS_ALOFT_M = (70_000.0, 130_000.0)  # the grid's test admits 45 km either side
_SMALL_REGION = 1_000  # cells, in which a thorough attempt costs little


class SpanSearch:
    """After any stage, `resolver` holds what has been solved and `found` the satellites."""

    def __init__(
        self,
        searcher: Searcher,
        hint_sets: Sequence[Hints],
        orbits: Orbits,
        *,
        joint_allowance: Allowance,
        solving_allowance: Allowance,
        stopwatch: Stopwatch,
        tracked: Epoch | None = None,
        fine_time: GpsTime | None = None,
    ) -> None:
        """`hint_sets` run from the narrowest to what the request itself said."""
        self.searcher, self._hint_sets = searcher, hint_sets
        self._orbits = orbits
        searcher.repertoire = repertoire_of(searcher.tables, self._sky)
        self._mirror_hz = searcher.layout.mirror_hz
        self._tracked = {each.satellite: each.measurement for each in tracked.pseudoranges} if tracked else {}
        self.resolver = Resolver(
            orbits,
            prior=hint_sets[-1].prior,
            mirror_hz=self._mirror_hz,
            guided_search=stopwatch.timed("second_look", GuidedSearch(searcher)),
            allowance=solving_allowance,
            guided_work_s=GUIDED_WORK_S * max(searcher.layout.duration_s / 0.02, 1),
            sent_at=tracked.sent_at if tracked else None,
            fine_time=fine_time,
            surface=surface_of(hint_sets[-1]),
        )
        self._detector = CollectiveDetector(searcher, joint_allowance, surface_of(hint_sets[-1]))
        self._stopwatch = stopwatch
        self._search = stopwatch.timed("search", searcher.search)
        self._attempt = stopwatch.timed("navigation", self.resolver.attempt)

    @property
    def found(self) -> list[Measurement]:
        """A satellite that was tracked keeps its carrier-smoothed range."""
        if not self._tracked:
            return self.searcher.found
        return list(({peak.satellite: peak for peak in self.searcher.found} | self._tracked).values())

    @property
    def certain(self) -> list[Measurement]:
        return [peak for peak in self.searcher.found if peak.significance > CERTAIN]

    @property
    def refusals(self) -> int:
        """How often some work has been left undone for want of effort."""
        return self.searcher.allowance.refusals + self._detector.allowance.refusals

    @cached_property
    def world(self) -> Region:
        hints = self._hint_sets[-1]
        return region_of(hints, None, min(hints.time_uncertainty_s, WIDENED_SPAN_S))

    def anchored(self, hints: Hints) -> Stage:
        """Under a close guess, search for the highest few satellites, and let those place all the others."""
        if not (hints.prior and (belief := belief_of(hints))):
            return
        sky = self._orbits.sky_at(GpsTime.from_utc(hints.captured_at))
        view = view_from(sky, belief.position_ecef_m)
        expected = expected_in(view, sky, hints.prior.uncertainty_m, hints.time_uncertainty_s)
        names = self._wanted(expected, short_codes=True)
        self._seek(names[:_SEEDS], expected, offsets_of(hints), Depth.COARSE)
        if len(self.certain) < _FEW_ANCHORS:
            self._seek(names, expected, offsets_of(hints), Depth.FULL)
        self._stopwatch.timed("navigation", self.resolver.attempt_anchored)(belief, self.certain, sky, view)
        yield

    def near(self, hints: Hints, depth: Depth, *, short_codes: bool) -> Stage:
        """Search for each satellite that is in view from the prior."""
        return self._near(hinted_region(hints), offsets_of(hints), depth, short_codes=short_codes)

    def at_targets(self, targets: Sequence[Target]) -> Stage:
        """Measure satellites whose delay and Doppler are already known, and solve within the hints."""
        searcher = self.searcher
        unfound = searcher.unfound_by(target.satellite for target in targets)
        wanted = [target for target in targets if target.satellite in unfound]
        self._stopwatch.timed("search", searcher.acquire)(wanted)
        for region in every_region(self._hint_sets)[: len(self._hint_sets)]:
            self.resolver.grid(region)
            self._attempt(self.found, region, thorough=True)
            yield

    def anywhere(self, offsets: Window, depth: Depth, *, short_codes: bool, is_brief: bool = False) -> Stage:
        """Search for every satellite, likeliest first, and follow the Dopplers once there are enough.

        A brief search ends if the likelier half show nothing, which a sky good for a fix very seldom does.
        """
        expected, order = expected_anywhere(self._sky), BlindOrder(self._sky)
        unlikely_count = len(self._wanted(expected, short_codes)) // 2 if is_brief else 0
        for peak in self.searcher.found:
            if peak.satellite in expected:
                order.note(peak.satellite, peak.significance > CERTAIN)
        names = self._wanted(expected, short_codes)
        while names:
            some = []
            for _ in range(min(self.searcher.satellites_at_once, len(names))):
                some.append(order.likeliest(names))
                names.remove(some[-1])
            found_any = self._seek(some, expected, offsets, depth)
            for name in some:
                order.note(name, self.searcher.has_found(name))
            if is_brief and len(names) <= unlikely_count and not self.certain:
                return
            if found_any and len(self.searcher.found) >= 4:
                if len(self.found) >= self.resolver.needed:
                    for region in self._hinted_regions:
                        self._attempt(self.found, region)
                        yield
                for region in self._doppler_regions(1):
                    yield from self._near(
                        region, offsets, max(depth, Depth.FULL), short_codes=True, solve_in=self.world
                    )

    def follow_doppler(self, offsets: Window, depth: Depth) -> Stage:
        """Too few satellites for a fix still give rough places, from which narrower windows follow."""
        regions = self._doppler_regions(4)
        for short_codes in (True, False):
            for region in regions:
                yield from self._near(region, offsets, depth, short_codes=short_codes, solve_in=self.world)

    def jointly(
        self,
        region: Region,
        offsets: Window,
        *,
        most_s: float,
        long_codes: bool = True,
        dynamics: Sequence[Dynamics] = ANY_DYNAMICS,
    ) -> Stage:
        """Collective detection over a region."""
        grid = self.resolver.grid(region)
        detections = self._detector.detect(grid, offsets, dynamics, most_s=most_s, long_codes=long_codes)
        next_detection = self._stopwatch.timed("collective", lambda: next(detections, None))
        while detection := next_detection():
            measurements = [self._tracked.get(peak.satellite, peak) for peak in detection.measurements]
            self._stopwatch.timed("navigation", self.resolver.attempt_from)(
                measurements, detection.start, detection.evidence
            )
            if self.resolver.has_fix:
                break
        yield

    def exhaustive_solve(self) -> Stage:
        """With the satellites in hand, try every hinted region thoroughly, and then beyond the hints."""
        for thorough in (False, True):
            for region in every_region(self._hint_sets):
                self._attempt(self.found, region, thorough=thorough)
                yield
            for height_m in _HEIGHTS_ALOFT_M if len(self.certain) >= _SEEDS and not thorough else ():
                self._attempt(self.found, replace(self.world, height_m=height_m))
                yield

    def seems_fast(self, hints: Hints) -> bool:
        """Whether the satellites found have Dopplers that no slow receiver would see."""
        assert hints.prior
        expected = expected_near(hints.prior, self._sky, 0.0)
        offsets_hz = [
            p.doppler_hz - expected[p.satellite].doppler_hz for p in self.certain if p.satellite in expected
        ]
        return len(offsets_hz) > 1 and max(offsets_hz) - min(offsets_hz) > ON_THE_ROAD.spread_hz / 2

    @cached_property
    def _hinted_regions(self) -> list[Region]:
        return list(dict.fromkeys([*map(hinted_region, self._hint_sets), self.world]))

    @cached_property
    def _sky(self) -> Sky:
        """At the hinted time if there are orbits for it, and otherwise at the fullest time nearby."""
        first, *others = (GpsTime.from_utc(hints.captured_at) for hints in self._hint_sets)
        times = [first, *(time for time in others if abs(time.seconds_since(first)) > STEP_S)]
        span_s = min(self._hint_sets[-1].time_uncertainty_s, LONGEST_SPAN_S)
        if span_s > WIDENED_SPAN_S:
            times += [times[-1].plus(-span_s), times[-1].plus(span_s)]
        return max(map(self._orbits.sky_at, times), key=len)

    def _wanted(
        self, expected: dict[str, Expected], short_codes: bool, *, is_near: bool = False
    ) -> list[str]:
        searcher = self.searcher
        firsts = searcher.unfound_by(expected)
        if is_near and not short_codes and not any(signal_in(peak).is_short for peak in self.certain):
            # The short codes may be jammed, so a satellite that has both kinds is tried by its long one.
            return [name for name in firsts if searcher.long_signal(name)]
        return [name for name, signal in firsts.items() if signal.is_short == short_codes]

    def _seek(
        self,
        names: Sequence[str],
        expected: dict[str, Expected],
        hinted: Window,
        depth: Depth,
        long_codes: bool = False,
    ) -> bool:
        return self._search(self._windows(names, expected, hinted), depth, long_codes)

    def _windows(
        self, names: Sequence[str], expected: dict[str, Expected], hinted: Window
    ) -> dict[str, list[Window]]:
        offsets = oscillator_windows(hinted, expected, self.searcher.found, self._mirror_hz)
        return {name: doppler_windows(expected[name], offsets) for name in names}

    def _near(
        self,
        region: Region,
        offsets: Window,
        depth: Depth,
        *,
        short_codes: bool,
        solve_in: Region | None = None,
    ) -> Stage:
        """Search for what is in view from a region, highest first."""
        assert region.prior
        expected = expected_near(region.prior, self._orbits.sky_at(region.time), region.span_s)
        names, searcher = self._wanted(expected, short_codes, is_near=True), self.searcher
        is_quick = short_codes and depth is Depth.FULL  # so a coarse search may find enough
        is_wide = short_codes and offsets[1] - offsets[0] > _WIDE_OFFSET_HZ
        if is_wide:
            # The first satellite found shows the oscillator, and leaves the others a few bins each.
            for name in names[:4]:
                if not self.certain:
                    self._seek([name], expected, offsets, Depth.COARSE if is_quick else depth)
        while names:
            count = max(_SEEDS - len(searcher.found), 3) if short_codes else 2
            if short_codes and searcher.satellites_at_once > 1:
                count = len(names)
            some, names = names[:count], names[count:]
            if is_quick:
                self._seek(some, expected, offsets, Depth.COARSE)
            if not is_quick or len(searcher.found) <= self.resolver.needed:
                self._seek(some, expected, offsets, depth, long_codes=not short_codes)
            if len(searcher.found) > self.resolver.needed or not names or not short_codes:
                self._attempt(self.found, solve_in or region)
                yield
        if solve_in is None and region.size < _SMALL_REGION:
            self._attempt(self.found, region, thorough=True)

    def _doppler_regions(self, count: int) -> list[Region]:
        grid = self.resolver.grid(replace(self.world, span_s=0.0))
        certain = grid.usable(self.certain)
        if not 3 <= len(certain) <= _SEEDS:
            return []
        places = grid.doppler_places(certain, count, _DOPPLER_PLACE_M)
        return [replace(self.world, prior=place) for place in places]


def hinted_region(hints: Hints) -> Region:
    return region_of(hints, hints.prior, hints.time_uncertainty_s)
