"""Runs the library's policy over a spooled recording, in as many processes as are worthwhile."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from app.standalone.spool import Slot, Spool
from app.standalone.supply import OrbitStore, Supply
from millifix import Hints, Orbits
from millifix.acquisition.choice import BackendName
from millifix.deployment.attempt import AttemptResult, SearchPlan
from millifix.deployment.clocks import Period, WrongClock, device_clocks
from millifix.deployment.policy import next_round
from millifix.deployment.progress import Planned, Progress, Purpose
from millifix.deployment.state import first_plan
from millifix.positioning.more_orbits import WantedOrbits, with_more_orbits
from workers.specs import backend_here, plan_workers
from workers.stretches import Start, StretchSearch, start_here, start_in_processes

Advance = Callable[[int], None]  # is told how many more snapshots have been answered

# A stretch is long enough to be worth a message, and short enough for it and its orbits to be held whole.
MOST_SNAPSHOTS = 64
MOST_BYTES = 16 << 20
LONGEST_SPAN = timedelta(days=2)
_OVER_TIME = (Purpose.LISTEN, Purpose.DATE)
_MOST_PLANNED = 16  # in one message, since each takes ten times as long as a first search


class _Work(NamedTuple):
    """Snapshots of one stretch, with what is planned for each. None is the first pass."""

    stretch: int
    slots: Sequence[tuple[Slot, Planned | None]]


def solve_spool(
    spool: Spool, supply: Supply, backend: BackendName, workers: int, advance: Advance, period: Period
) -> list[WrongClock]:
    """Record an outcome for every snapshot. Those that already have one go on from where they were."""
    stretches = cut(spool)
    specs = plan_workers(backend, workers)[: len(stretches)]
    if len(specs) < 2:
        return Solver(spool, stretches, supply, start_here(backend_here(backend)), 1, advance).run(period)
    with start_in_processes(specs) as start:
        return Solver(spool, stretches, supply, start, 2 * len(specs), advance).run(period)


def cut(spool: Spool) -> list[list[Slot]]:
    """Each device's stretches, in order of time so that each day's orbits are read once."""
    devices: dict[str | None, list[Slot]] = {}
    for slot in sorted(spool.slots, key=lambda slot: slot.captured_at):
        devices.setdefault(slot.device_id, []).append(slot)
    stretches = (stretch for slots in devices.values() for stretch in _stretches(slots))
    return sorted(stretches, key=lambda stretch: stretch[0].captured_at)


def _stretches(slots: Sequence[Slot]) -> Iterator[list[Slot]]:
    stretch: list[Slot] = []
    size_bytes = 0
    for slot in slots:
        size_bytes += slot.size_bytes
        is_full = len(stretch) == MOST_SNAPSHOTS or size_bytes > MOST_BYTES
        if stretch and (is_full or slot.captured_at - stretch[0].captured_at > LONGEST_SPAN):
            yield stretch
            stretch = []
            size_bytes = slot.size_bytes
        stretch.append(slot)
    yield stretch


class Solver:
    """Neither the stretches nor the rounds depend on the number of processes, so the fixes do not either."""

    def __init__(
        self,
        spool: Spool,
        stretches: Sequence[Sequence[Slot]],
        supply: Supply,
        start: Start,
        at_once: int,
        advance: Advance,
    ) -> None:
        self._spool = spool
        self._stretches = stretches
        self._supply = supply
        self._orbits = OrbitStore(supply, spool)
        self._start = start
        self._at_once = at_once
        self._advance = advance
        self._counted = 0

    def run(self, period: Period) -> list[WrongClock]:
        slots = self._spool.slots
        self._count(sum(map(_is_answered, slots)))
        unsearched = [
            [(slot, None) for slot in stretch if slot.progress is None] for stretch in self._stretches
        ]
        self._make((_Work(number, own) for number, own in enumerate(unsearched) if own), period)
        while plans := next_round([slot.entry for slot in slots], period):
            self._make(self._by_stretch({slots[index]: planned for index, planned in plans.items()}), period)
        self._count(len(slots) - self._counted)
        corrections = []
        for clock in device_clocks([slot.entry for slot in slots], period):
            for correction in clock.corrections():
                corrections.append(correction)
                for index in correction.indexes:
                    slots[index].true_time = datetime.fromtimestamp(clock.true_time_s(index), UTC)
        return corrections

    def _by_stretch(self, plans: Mapping[Slot, Planned]) -> Iterator[_Work]:
        for number, stretch in enumerate(self._stretches):
            alike: dict[object, list[tuple[Slot, Planned | None]]] = {}
            for slot in stretch:
                if planned := plans.get(slot):
                    key = planned.plan.time if planned.purpose in _OVER_TIME else _shift(slot, planned.plan)
                    alike.setdefault(key, []).append((slot, planned))
            for own in alike.values():
                yield from (
                    _Work(number, own[k : k + _MOST_PLANNED]) for k in range(0, len(own), _MOST_PLANNED)
                )

    def _make(self, works: Iterable[_Work], period: Period) -> None:
        pending: deque[Callable[[], None]] = deque()
        for work in works:
            pending.append(self._begin(work, period))
            if len(pending) == self._at_once:
                pending.popleft()()
        while pending:
            pending.popleft()()

    def _begin(self, work: _Work, period: Period) -> Callable[[], None]:
        """Start the searches, and return what waits for them and records their outcomes."""
        searches = [
            StretchSearch(self._spool.snapshot(slot), planned.plan if planned else None)
            for slot, planned in work.slots
        ]
        orbits = self._orbits_for(work, period)
        results = self._start(searches, orbits, self._supply.codes)

        def finish() -> None:
            for (slot, planned), search, result in zip(work.slots, searches, results(), strict=True):
                if planned or period.allows(slot.captured_at.timestamp()):
                    result = self._with_more_orbits(search, result, orbits)
                was_answered = _is_answered(slot)
                self._spool.record(
                    slot, result.final_outcome, (slot.progress or Progress()).after(result, planned)
                )
                self._count(_is_answered(slot) and not was_answered)

        return finish

    def _orbits_for(self, work: _Work, period: Period) -> Orbits:
        slot, planned = work.slots[0]
        if planned and planned.purpose in _OVER_TIME:
            assert planned.plan.time
            return self._supply.orbits_for([Hints(captured_at=planned.plan.time)])
        moved = timedelta(0)
        if planned and planned.plan.time:
            moved = planned.plan.time - slot.captured_at
        key = (work.stretch, _shift(slot, planned.plan) if planned else 0)
        return self._orbits.of_stretch(key, self._stretches[work.stretch], moved, period)

    def _with_more_orbits(
        self, search: StretchSearch, result: AttemptResult, orbits: Orbits
    ) -> AttemptResult:
        plan = search.plan or first_plan(None, search.snapshot.hints, None)

        def solve_with(wanted: Sequence[WantedOrbits]) -> AttemptResult | None:
            nonlocal orbits
            if not (added := list(filter(None, map(self._orbits.near, wanted)))):
                return None
            orbits = added[0].joined([*added[1:], orbits])
            return self._start([StretchSearch(search.snapshot, plan)], orbits, self._supply.codes)()[0]

        request = plan.request(search.snapshot.hints)
        return with_more_orbits(result, lambda each: each.outcome, request, datetime.now(UTC), solve_with)

    def _count(self, more: int) -> None:
        self._counted += more
        self._advance(more)


def _shift(slot: Slot, plan: SearchPlan) -> int:
    """By how many hours a plan's time differs from its snapshot's stamp."""
    return round((plan.time - slot.captured_at) / timedelta(hours=1)) if plan.time else 0


def _is_answered(slot: Slot) -> bool:
    """For the count of progress. Most failures get just one search after their first."""
    progress = slot.progress
    return progress is not None and (
        bool(progress.tried) or not (progress.may_retry or progress.lacks_orbits)
    )
