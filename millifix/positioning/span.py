"""The work of the search on one span of a capture: its first 120 ms, or its first so many chunks."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

from millifix.acquisition.antipodes import likeliest_senders
from millifix.acquisition.guided import GuidedAcquisition
from millifix.acquisition.other_bands import GuidedAcrossBands, OtherBand
from millifix.acquisition.refinement import Target
from millifix.acquisition.search import SpanAcquisition
from millifix.acquisition.search_grid import Depth, Window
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
from millifix.navigation.resolver import GUIDED_WORK_S, GuidedSearcher, Resolver
from millifix.navigation.surface import surface_of
from millifix.orbits.sky import Orbits, Sky
from millifix.orbits.time import GpsTime
from millifix.positioning.regions import (
    LONGEST_SPAN_S,
    WIDENED_SPAN_S,
    SearchHints,
    every_region,
    expected_state,
    hinted_region,
    offsets_of,
    world_region,
)
from millifix.receiver.epochs import Epoch
from millifix.signals.catalog import signal_in

Steps = Iterator[None]
"""Work in progress: a generator that pauses wherever stopping would be safe."""

ANY_DYNAMICS = (AT_REST, ON_THE_ROAD, IN_THE_AIR)

# These were tuned for speed on the park walk. A poor value costs time, and changes no answer's integrity.
_DOPPLER_PLACE_M = 250_000.0  # how far a place from a few Dopplers can be out
_WIDE_OFFSET_HZ = 1_000.0  # a wider window is worth narrowing by one satellite first
_SEEDS = 7  # satellites that nearly always give a solution, after which the guided search is cheaper
_FEW_ANCHORS = 3  # with fewer, the guided windows cost more than searching every bin for another
_SMALL_REGION = 1_000  # cells, in which a thorough attempt costs little

_HEIGHTS_ALOFT_M = (70_000.0, 130_000.0)  # the grid's test admits 45 km either side


class SpanSearch:
    """After any step, `resolver` holds what has been solved and `found` the satellites."""

    def __init__(
        self,
        acquisition: SpanAcquisition,
        hints: SearchHints,
        orbits: Orbits,
        *,
        collective_allowance: Allowance,
        solving_allowance: Allowance,
        stopwatch: Stopwatch,
        has_time: bool = True,
        tracked: Epoch | None = None,
        fine_time: GpsTime | None = None,
        other_bands: Callable[[Sky], Sequence[OtherBand]] | None = None,
    ) -> None:
        """`has_time` is false if the hints' time is only the middle of a window to be searched over."""
        self.acquisition = acquisition
        self._has_time = has_time
        self._hints = hints
        self._orbits = orbits
        acquisition.go_by(self._sky)
        guided: GuidedSearcher = GuidedAcquisition(acquisition)
        if other_bands:
            guided = GuidedAcrossBands(guided, other_bands(self._sky))
        self._mirror_hz = acquisition.layout.mirror_hz
        self._tracked = {each.satellite: each.measurement for each in tracked.pseudoranges} if tracked else {}
        surface = surface_of(hints.request)
        self.resolver = Resolver(
            orbits,
            prior=hints.request.prior,
            mirror_hz=self._mirror_hz,
            guided_search=stopwatch.timed("second_look", guided),
            allowance=solving_allowance,
            guided_work_s=GUIDED_WORK_S * max(acquisition.layout.duration_s / 0.02, 1),
            sent_at=tracked.sent_at if tracked else None,
            fine_time=fine_time,
            surface=surface,
            date_prior=hints.date_prior,
            learned=hints.guess.prior if hints.guess else None,
        )
        self._detector = CollectiveDetector(acquisition, collective_allowance, surface)
        self._stopwatch = stopwatch
        self._search = stopwatch.timed("search", acquisition.search)
        self._attempt = stopwatch.timed("navigation", self.resolver.attempt)

    @property
    def found(self) -> list[Measurement]:
        """A satellite that was tracked keeps its carrier-smoothed range."""
        if not self._tracked:
            return self.acquisition.found
        return list(({peak.satellite: peak for peak in self.acquisition.found} | self._tracked).values())

    @property
    def certain(self) -> list[Measurement]:
        return [peak for peak in self.acquisition.found if peak.significance > CERTAIN]

    @property
    def refusals(self) -> int:
        """How often some work has been left undone for want of effort."""
        return self.acquisition.allowance.refusals + self._detector.allowance.refusals

    @cached_property
    def world(self) -> Region:
        return world_region(self._hints.request)

    def anchored(self, guess: Hints) -> Steps:
        """Under a close guess, search for the highest few satellites, and let those place all the others."""
        state = expected_state(guess)
        if state is None or guess.prior is None:
            return
        sky = self._orbits.sky_at(GpsTime.from_utc(guess.captured_at))
        view = view_from(sky, state.position_ecef_m)
        expected = expected_in(view, sky, guess.prior.uncertainty_m, guess.time_uncertainty_s)
        names = self._wanted(expected, short_codes=True)
        self._seek(names[:_SEEDS], expected, offsets_of(guess), Depth.COARSE)
        if len(self.certain) < _FEW_ANCHORS:
            self._seek(names, expected, offsets_of(guess), Depth.FULL)
        self._stopwatch.timed("navigation", self.resolver.attempt_anchored)(state, self.certain, sky, view)
        yield

    def near(self, hints: Hints, depth: Depth, *, short_codes: bool) -> Steps:
        """Search for each satellite that is in view from the prior."""
        region = hinted_region(hints)
        yield from self._near(region, offsets_of(hints), depth, region, short_codes=short_codes)
        if region.size < _SMALL_REGION:
            self._attempt(self.found, region, thorough=True)

    def at_targets(self, targets: Sequence[Target]) -> Steps:
        """Measure satellites whose delay and Doppler are already known, and solve within the hints."""
        unfound = self.acquisition.unfound_by(target.satellite for target in targets)
        wanted = [target for target in targets if target.satellite in unfound]
        self._stopwatch.timed("search", self.acquisition.acquire)(wanted)
        for region in every_region(self._hints)[: len(self._hints.each)]:
            self.resolver.grid(region)
            self._attempt(self.found, region, thorough=True)
            yield

    def anywhere(self, offsets: Window, depth: Depth, *, short_codes: bool, is_brief: bool = False) -> Steps:
        """Search for every satellite, likeliest first, and follow the Dopplers once there are enough.

        A brief search ends if the likelier half show nothing, which a sky good for a fix very seldom does.
        """
        expected = expected_anywhere(self._sky)
        order = BlindOrder(self._sky)
        for peak in self.acquisition.found:
            if peak.satellite in expected:
                order.note(peak.satellite, peak.significance > CERTAIN)
        names = self._wanted(expected, short_codes)
        unlikely_count = len(names) // 2
        while names:
            some = []
            for _ in range(min(self.acquisition.source.satellites_at_once, len(names))):
                some.append(order.likeliest(names))
                names.remove(some[-1])
            found_any = self._seek(some, expected, offsets, depth)
            for name in some:
                order.note(name, self.acquisition.has_found(name))
            if is_brief and len(names) <= unlikely_count and not self.certain:
                return
            if (found_any or self.acquisition.band.has_channels) and len(self.acquisition.found) >= 4:
                yield from self._place_found(offsets, max(depth, Depth.FULL))

    def _place_found(self, offsets: Window, depth: Depth) -> Steps:
        """Solve if there are enough satellites, and otherwise seek more where their Dopplers point."""
        if self.acquisition.band.has_channels:
            self.acquisition.rename(likeliest_senders(self.certain, self._sky))
        if not self._has_time:
            return
        if len(self.found) >= self.resolver.needed:
            for region in self._hinted_regions:
                self._attempt(self.found, region)
                yield
        for region in self._doppler_regions(1):
            yield from self._near(region, offsets, depth, self.world, short_codes=True)

    def doubtful_peaks(self, offsets: Window) -> list[Measurement]:
        """The peaks of a blind search that are not certain, likeliest first. Most are noise."""
        expected = expected_anywhere(self._sky)
        windows = self._windows(self._wanted(expected, short_codes=True), expected, offsets)
        rejected = self.acquisition.measure(self.acquisition.best_cells(windows, Depth.DEEP))
        # One that is significant and yet was not found is a strong satellite's cross-correlation.
        peaks = [peak for peak in (*self.acquisition.found, *rejected) if peak.significance <= CERTAIN]
        return sorted(peaks, key=lambda peak: -peak.significance)

    def follow_doppler(self, offsets: Window, depth: Depth) -> Steps:
        """Too few satellites for a fix still give rough places, from which narrower windows follow."""
        regions = self._doppler_regions(4)
        for short_codes in (True, False):
            for region in regions:
                yield from self._near(region, offsets, depth, self.world, short_codes=short_codes)

    def collectively(
        self,
        region: Region,
        offsets: Window,
        *,
        work_s: float = math.inf,
        most_hypotheses: int | None = None,
        brief: bool = False,
        long_codes: bool = True,
        dynamics: Sequence[Dynamics] = ANY_DYNAMICS,
    ) -> Steps:
        """Collective detection over a region. The limits are those of `CollectiveDetector.detect`."""
        grid = self.resolver.grid(region)
        detections = self._detector.detect(
            grid,
            offsets,
            dynamics,
            work_s=work_s,
            most_hypotheses=most_hypotheses,
            brief=brief,
            long_codes=long_codes,
        )
        next_detection = self._stopwatch.timed("collective", lambda: next(detections, None))
        while detection := next_detection():
            measurements = [self._tracked.get(peak.satellite, peak) for peak in detection.measurements]
            self._stopwatch.timed("navigation", self.resolver.attempt_from)(
                measurements, detection.start, detection.evidence
            )
            if self.resolver.has_fix:
                break
        yield

    def exhaustive_solve(self) -> Steps:
        """With the satellites in hand, try every hinted region, then beyond the hints, then thoroughly."""
        for region in every_region(self._hints):
            self._attempt(self.found, region)
            yield
        if len(self.certain) >= _SEEDS:
            for height_m in _HEIGHTS_ALOFT_M:
                self._attempt(self.found, replace(self.world, height_m=height_m))
                yield
        for region in every_region(self._hints):
            self._attempt(self.found, region, thorough=True)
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
        return list(dict.fromkeys([*map(hinted_region, self._hints.each), self.world]))

    @cached_property
    def _sky(self) -> Sky:
        """At the hinted time if there are orbits for it, and otherwise at the fullest time nearby."""
        request = self._hints.request
        stated = GpsTime.from_utc(request.captured_at)
        times = [GpsTime.from_utc(self._hints.narrowest.captured_at)]
        if abs(stated.seconds_since(times[0])) > STEP_S:
            times.append(stated)
        span_s = min(request.time_uncertainty_s, LONGEST_SPAN_S)
        if span_s > WIDENED_SPAN_S:
            times += [times[-1].plus(-span_s), times[-1].plus(span_s)]
        sky = max(map(self._orbits.sky_at, times), key=len)
        if not len(sky) and (nearest := self._orbits.nearest_time(stated)):
            # It only says which satellites exist. The edge of a file has few, so look inward as well.
            hours = (nearest.plus(hour * 3600.0) for hour in (0, -3, 3))
            return max(map(self._orbits.sky_at, hours), key=len)
        return sky

    def _wanted(
        self, expected: dict[str, Expected], short_codes: bool, *, is_near: bool = False
    ) -> list[str]:
        acquisition = self.acquisition
        firsts = acquisition.unfound_by(expected)
        if is_near and not short_codes and not any(signal_in(peak).is_short for peak in self.certain):
            # The short codes may be jammed, so a satellite that has both kinds is tried by its long one.
            return [name for name in firsts if acquisition.long_signal(name)]
        return [
            name for name, signal in firsts.items() if acquisition.band.is_shortest(signal) == short_codes
        ]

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
    ) -> dict[str, Sequence[Window]]:
        offsets = oscillator_windows(hinted, expected, self.acquisition.found, self._mirror_hz)
        return {name: doppler_windows(expected[name], offsets) for name in names}

    def _near(
        self, region: Region, offsets: Window, depth: Depth, solve_in: Region, *, short_codes: bool
    ) -> Steps:
        """Search for what is in view from a region, highest first, and solve as satellites are found."""
        assert region.prior
        expected = expected_near(region.prior, self._orbits.sky_at(region.time), region.span_s)
        names = self._wanted(expected, short_codes, is_near=True)
        if short_codes:
            yield from self._near_by_short_codes(names, expected, offsets, depth, solve_in)
            return
        for first in range(0, len(names), 2):  # these are dear, so it solves after every two
            self._seek(names[first : first + 2], expected, offsets, depth, long_codes=True)
            self._attempt(self.found, solve_in)
            yield

    def _near_by_short_codes(
        self, names: list[str], expected: dict[str, Expected], offsets: Window, depth: Depth, solve_in: Region
    ) -> Steps:
        acquisition = self.acquisition
        needed = self.resolver.needed
        first_depth = Depth.COARSE if depth is Depth.FULL else depth  # a coarse search may find enough
        if offsets[1] - offsets[0] > _WIDE_OFFSET_HZ:
            # The first satellite found shows the oscillator, and leaves the others a few bins each.
            for name in names[:4]:
                if not self.certain:
                    self._seek([name], expected, offsets, first_depth)
        while names:
            count = max(_SEEDS - len(acquisition.found), 3)
            if acquisition.source.satellites_at_once > 1:
                count = len(names)
            some = names[:count]
            names = names[count:]
            self._seek(some, expected, offsets, first_depth)
            if first_depth is not depth and len(acquisition.found) <= needed:
                self._seek(some, expected, offsets, depth)
            if len(acquisition.found) > needed or not names:
                self._attempt(self.found, solve_in)
                yield

    def _doppler_regions(self, count: int) -> list[Region]:
        grid = self.resolver.grid(replace(self.world, span_s=0.0))
        certain = grid.usable(self.certain)
        if not 3 <= len(certain) <= _SEEDS:
            return []
        places = grid.doppler_places(certain, count, _DOPPLER_PLACE_M)
        return [replace(self.world, prior=place) for place in places]
