"""Solving a whole recording, as a stream."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial

from millifix.acquisition.backend import Backend
from millifix.acquisition.choice import BackendName, backend_of
from millifix.deployment.attempt import AttemptResult, SearchPlan, attempt_to_the_end
from millifix.deployment.clocks import Period
from millifix.deployment.policy import Tally, next_round
from millifix.deployment.progress import Entry, Progress
from millifix.deployment.state import DeviceState, after, first_plan
from millifix.effort import require_effort
from millifix.errors import InputError
from millifix.hints import check_hints
from millifix.orbits.sky import Orbits
from millifix.outcome import Fix, NoFix, Reason
from millifix.recordings.entries import Rejected, Skipped
from millifix.recordings.snapshot import RecordedSnapshot
from millifix.samples.capture import Capture
from millifix.samples.joined import joined_samples
from millifix.signals.signal import CodeTables

# Bounds on what is held back while failures wait for later fixes. Chosen for memory, not tuned.
MOST_HELD = 1000
MOST_HELD_BYTES = 64 << 20
_MOST_REMEMBERED = 300  # fixes of a device that have been yielded, from which its habits are still learned
_WELL_KNOWN = 50  # fixes, by judgement, after which waiting for more would teach little


@dataclass
class _Held:
    snapshot: RecordedSnapshot | Rejected
    outcome: Fix | NoFix
    progress: Progress = Progress()  # noqa: RUF009 (it is immutable)
    is_settled: bool = True

    @property
    def entry(self) -> Entry:
        snapshot = self.snapshot
        assert isinstance(snapshot, RecordedSnapshot)
        read_at_s = snapshot.hints.captured_at.timestamp()
        return Entry(snapshot.device_id, read_at_s, snapshot.temperature_c, self.progress)

    @property
    def size_bytes(self) -> int:
        content = self.snapshot.content if isinstance(self.snapshot, RecordedSnapshot) else None
        return len(joined_samples(content)) if isinstance(content, Capture) else 0


def locate_many(
    snapshots: Iterable[RecordedSnapshot | Rejected | Skipped],
    orbits: Orbits,
    *,
    codes: CodeTables | None = None,
    effort: float = 1.0,
    backend: Backend | BackendName | None = None,
    not_before: datetime | None = None,
    not_after: datetime | None = None,
) -> Iterator[tuple[RecordedSnapshot | Rejected, Fix | NoFix]]:
    """Solve a whole recording, and yield each snapshot with its outcome, in the order given.

    This gets more fixes from a recording than calling `locate` on each snapshot, and takes less time. The
    strong snapshots are solved first. Their fixes show how the device moves and how its clock and oscillator
    drift, so the faint snapshots can be searched for in a small region. A failed snapshot is held in memory
    until there are enough fixes around it, up to 1,000 snapshots or 64 MiB in all.

    If the device's clock restarted or jumped, the true time is found from the satellites, and each affected
    fix has a `clock_correction_s`.

    Args:
        snapshots: The entries, in order of capture, as `read_recording` yields them. Snapshots with the same
            `device_id`, or with none, are treated as coming from one device. A `Rejected` entry, or any other
            that cannot be used, gives a `NoFix`, and the rest are still solved. `Skipped` entries are left
            out.
        orbits: Orbits for all the days of the recording.
        codes: Galileo's code tables, as for `locate`.
        effort: As for `locate`. It applies to snapshots that have no `search_effort` of their own.
        backend: As for `locate`.
        not_before: The earliest time at which the device can have been recording. This and `not_after` are
            needed only if the device's clock was never right.
        not_after: The latest time at which the device can have been recording.

    Examples:
        >>> orbits = Orbits.from_files("brdc.rnx.gz")
        >>> for snapshot, outcome in locate_many(read_recording("deployment.jsonl"), orbits):
        ...     if isinstance(outcome, Fix):
        ...         print(snapshot.name, round(outcome.latitude_deg, 2), round(outcome.longitude_deg, 2))
        line 1 51.5 -0.1
    """
    require_effort(effort)
    solver = _Solver(orbits, codes, effort, backend_of(backend), Period.of(not_before, not_after))
    held: deque[_Held] = deque()
    held_bytes = 0
    for snapshot in snapshots:
        if isinstance(snapshot, Skipped):
            continue
        held.append(solver.begin(snapshot))
        held_bytes += held[-1].size_bytes
        if len(held) > MOST_HELD or held_bytes > MOST_HELD_BYTES:
            solver.settle_all()
        while held and held[0].is_settled:
            first = held.popleft()
            held_bytes -= first.size_bytes
            yield first.snapshot, first.outcome
    solver.settle_all()
    yield from ((each.snapshot, each.outcome) for each in held)


class _Solver:
    """Keeps for the policy each device's latest fixes, and its snapshots from its first unsettled failure."""

    def __init__(
        self, orbits: Orbits, codes: CodeTables | None, effort: float, backend: Backend | None, period: Period
    ) -> None:
        self._attempt = partial(attempt_to_the_end, orbits=orbits, codes=codes, backend=backend)
        self._effort = effort
        self._period = period
        self._states: dict[str | None, DeviceState | None] = {}
        self._remembered: dict[str | None, deque[Entry]] = {}
        self._waiting: dict[str | None, list[_Held]] = {}
        self._tally = Tally()

    def begin(self, snapshot: RecordedSnapshot | Rejected) -> _Held:
        """Give a snapshot its first pass."""
        if isinstance(snapshot, Rejected):
            return _Held(snapshot, NoFix(reason=Reason.UNUSABLE_INPUT, message=snapshot.message))
        try:
            check_hints(snapshot.hints)
        except InputError as error:
            return _Held(snapshot, NoFix(reason=Reason.UNUSABLE_INPUT, message=str(error)))
        device_id = snapshot.device_id
        state = None if snapshot.untimed else self._states.get(device_id)
        result = self._search(snapshot, first_plan(state, snapshot.hints, snapshot.temperature_c))
        if not snapshot.untimed:
            self._states[device_id] = after(state, snapshot.hints, snapshot.temperature_c, result)
        held = _Held(snapshot, result.final_outcome, Progress().after(result), is_settled=False)
        waiting = self._waiting.setdefault(device_id, [])
        waiting.append(held)
        is_open = held.progress.may_retry or held.progress.lacks_orbits
        is_well_known = len(self._remembered.get(device_id, ())) >= _WELL_KNOWN
        if not is_open and len(waiting) == 1:
            self._release(device_id)
        elif result.fix and is_well_known:
            self._settle([device_id])
        return held

    def settle_all(self) -> None:
        self._settle(list(self._waiting))

    def _search(self, snapshot: RecordedSnapshot, plan: SearchPlan) -> AttemptResult:
        return self._attempt(
            replace(snapshot, search_effort=snapshot.search_effort or self._effort), plan=plan
        )

    def _settle(self, device_ids: list[str | None]) -> None:
        earlier = [entry for device_id in device_ids for entry in self._remembered.get(device_id, ())]
        held = [each for device_id in device_ids for each in self._waiting[device_id]]
        while plans := next_round([*earlier, *(each.entry for each in held)], self._period, self._tally):
            for index, planned in plans.items():
                each = held[index - len(earlier)]
                assert isinstance(each.snapshot, RecordedSnapshot)
                result = self._search(each.snapshot, planned.plan)
                each.outcome = result.final_outcome
                each.progress = each.progress.after(result, planned)
        for device_id in device_ids:
            self._release(device_id)

    def _release(self, device_id: str | None) -> None:
        held = self._waiting.pop(device_id)
        self._tally = self._tally.plus(each.entry for each in held)
        remembered = self._remembered.setdefault(device_id, deque(maxlen=_MOST_REMEMBERED))
        for each in held:
            each.is_settled = True
            if each.progress.fix:  # without what was spent on it, which the tally now has
                remembered.append(each.entry._replace(progress=replace(each.progress, tried=())))
        if any(each.progress.fix and each.progress.tried for each in held):
            fixes = [entry.progress.fix for entry in remembered if entry.progress.fix]
            self._states[device_id] = DeviceState.of(fixes, remembered[-1].progress.format)
