"""Solving a whole recording, as a stream."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from millifix.acquisition.backend import Backend
from millifix.acquisition.choice import BackendName, backend_of
from millifix.deployment.attempt import AttemptResult, DecodedTime, at_decoded_time, attempt
from millifix.deployment.neighbours import (
    RETRYABLE,
    deserves_full_search,
    full_searches_due,
    is_worth_retrying,
    scope_for,
)
from millifix.deployment.state import DeviceState
from millifix.effort import require_effort
from millifix.orbits.sky import Orbits
from millifix.outcome import Fix, NoFix, Reason
from millifix.positioning.search import Scope
from millifix.recordings.entries import Rejected, Skipped
from millifix.recordings.snapshot import RecordedSnapshot
from millifix.samples.capture import Capture
from millifix.signals.signal import CodeTables

# Bounds on what is held back while a failure waits for a later fix. Chosen for memory, not tuned.
MOST_HELD = 1000
MOST_HELD_BYTES = 64 << 20


@dataclass
class _Held:
    snapshot: RecordedSnapshot | Rejected
    outcome: Fix | NoFix
    is_settled: bool = True
    neighbour: DeviceState | None = None  # the nearest that it has been tried with
    neighbour_gap_s: float | None = None
    strength: float | None = None
    is_full: bool = False  # whether it has had the full search

    @property
    def may_retry(self) -> bool:
        is_timed = isinstance(self.snapshot, RecordedSnapshot) and not self.snapshot.untimed
        return is_timed and isinstance(self.outcome, NoFix) and self.outcome.reason in RETRYABLE

    @property
    def size_bytes(self) -> int:
        content = self.snapshot.content if isinstance(self.snapshot, RecordedSnapshot) else None
        return len(content.content) if isinstance(content, Capture) else 0


_Solve = Callable[[RecordedSnapshot, DeviceState | None, Scope], tuple[Fix | NoFix, AttemptResult]]


def locate_many(
    snapshots: Iterable[RecordedSnapshot | Rejected | Skipped],
    orbits: Orbits,
    *,
    codes: CodeTables | None = None,
    effort: float = 1.0,
    backend: Backend | BackendName | None = None,
) -> Iterator[tuple[RecordedSnapshot | Rejected, Fix | NoFix]]:
    """Yield each snapshot with its outcome, in the order given, which should be that of capture.

    Each snapshot gets a cheap search, which its device's last fix narrows in place, time and oscillator
    offset. Failures are tried again with the next fix, and the strongest get the full search, so they are
    held back meanwhile: at most 1,000 snapshots or 64 MiB.
    `effort` is for snapshots that state no `search_effort` of their own.
    A `Rejected` entry, or any that cannot be used, gives a `NoFix`, and the rest are still solved. `Skipped`
    entries are left out. Snapshots with the same `device_id`, or with none, are taken to be of one device.

    >>> orbits = Orbits.from_files("brdc.rnx.gz")
    >>> for snapshot, outcome in locate_many(read_recording("deployment.jsonl"), orbits):
    ...     if isinstance(outcome, Fix):
    ...         print(snapshot.name, round(outcome.latitude_deg, 2), round(outcome.longitude_deg, 2))
    line 1 51.5 -0.1
    """
    require_effort(effort)
    opened = backend_of(backend)

    def solve(
        snapshot: RecordedSnapshot, neighbour: DeviceState | None, scope: Scope
    ) -> tuple[Fix | NoFix, AttemptResult]:
        task = replace(snapshot, search_effort=snapshot.search_effort or effort)
        neighbour = None if task.untimed else neighbour
        result = attempt(task, orbits, neighbour, scope=scope, codes=codes, backend=opened)
        while isinstance(outcome := result.outcome, DecodedTime):
            task = replace(task, hints=at_decoded_time(task.hints, outcome.captured_at), untimed=False)
            # The decoded time is not the device's clock, so nothing is learned from it.
            result = AttemptResult(outcome=attempt(task, orbits, None, codes=codes, backend=opened).outcome)
        return outcome, result

    passes = _Passes(solve)
    held: deque[_Held] = deque()
    held_bytes = 0
    for snapshot in snapshots:
        if isinstance(snapshot, Skipped):
            continue
        if isinstance(snapshot, Rejected):
            held.append(_Held(snapshot, NoFix(reason=Reason.UNUSABLE_INPUT, message=snapshot.message)))
        else:
            held.append(passes.begin(snapshot))
        held_bytes += held[-1].size_bytes
        if len(held) > MOST_HELD or held_bytes > MOST_HELD_BYTES:
            passes.settle_all()
        while held and held[0].is_settled:
            first = held.popleft()
            held_bytes -= first.size_bytes
            yield first.snapshot, first.outcome
    passes.settle_all()
    yield from ((each.snapshot, each.outcome) for each in held)


class _Passes:
    """Keeps each device's last fix, and its failures since."""

    def __init__(self, solve: _Solve) -> None:
        self._solve = solve
        self._latest: dict[str | None, DeviceState] = {}
        self._waiting: dict[str | None, list[_Held]] = {}
        self._failures = 0
        self._full_failures = 0
        self._full_fixes = 0

    def begin(self, snapshot: RecordedSnapshot) -> _Held:
        device_id = snapshot.device_id
        neighbour = self._latest.get(device_id)
        outcome, result = self._solve(snapshot, neighbour, Scope.CHEAP)
        held = _Held(snapshot, outcome, True, neighbour, result.neighbour_gap_s, result.strength)
        if result.state:
            self._latest[device_id] = result.state
            if waiting := self._waiting.pop(device_id, None):
                self._lend(result.state, reversed(waiting))
                self._settle([waiting])
        elif held.may_retry:
            held.is_settled = False
            self._failures += 1
            self._waiting.setdefault(device_id, []).append(held)
        return held

    def settle_all(self) -> None:
        self._settle(list(self._waiting.values()))
        self._waiting.clear()

    def _settle(self, runs: Sequence[list[_Held]]) -> None:
        """Search the strongest of these runs of failures fully, and lend what that finds to the rest."""
        places = [(run, k) for run in runs for k in range(len(run))]
        for run, k in sorted(places, key=lambda place: -(place[0][place[1]].strength or 0.0)):
            held = run[k]
            if held.strength is None or not deserves_full_search(held.strength, held.neighbour_gap_s):
                continue
            if not full_searches_due(self._failures, self._full_failures, self._full_fixes):
                break
            held.is_full = True
            if state := self._retry(held, held.neighbour):
                self._full_fixes += 1
                self._lend(state, reversed(run[:k]))
                self._lend(state, run[k + 1 :])
            else:
                self._full_failures += 1
        for run, k in places:
            run[k].is_settled = True

    def _lend(self, state: DeviceState, outward: Iterable[_Held]) -> None:
        """Nearest first, so that each failure that is rescued guides the one beyond it."""
        for held in outward:
            assert isinstance(held.snapshot, RecordedSnapshot)
            gap_s = state.gap_s(held.snapshot.hints.captured_at)
            if held.may_retry and is_worth_retrying(gap_s, held.neighbour_gap_s):
                state = self._retry(held, state) or state

    def _retry(self, held: _Held, neighbour: DeviceState | None) -> DeviceState | None:
        snapshot = held.snapshot
        assert isinstance(snapshot, RecordedSnapshot)
        scope = scope_for(held.strength, is_full=held.is_full)
        held.outcome, result = self._solve(snapshot, neighbour, scope)
        held.neighbour, held.neighbour_gap_s, held.strength = (
            neighbour,
            result.neighbour_gap_s,
            result.strength,
        )
        if result.state:
            self._failures -= 1
            known = self._latest.get(snapshot.device_id)
            if known is None or known.clock.read_at < result.state.clock.read_at:
                self._latest[snapshot.device_id] = result.state
        return result.state
