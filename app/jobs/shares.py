"""Whose job goes next: that of the sender for whom the workers have done least.

This is start-time fair queueing (Goyal, Vin and Cheng, 1996), with the workers' time as the cost. The
accounts are in memory: replicas that are each fair are fair together, and a restart only forgives debts.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import Connection

from app.fixes import queue
from app.fixes.queue import BACKLOG, FULL_SEARCH, LIVE, Claim

BUDGET_S = 0.5  # of one run. A live request may wait this long for a worker, and for one snapshot more
# The queues that have jobs share the workers' time in these proportions; a judgement.
WEIGHTS = {LIVE: 4.0, FULL_SEARCH: 2.0, BACKLOG: 1.0}
SENDERS_COMPARED = 32  # for one claim. When more are waiting, each claim compares the next so many
LONGEST_RUN = 32
_USUAL_JOB_S = 0.01  # until a sender's own is known
_MOST_ACCOUNTS = 10_000


@dataclass
class _Account:
    served_until_s: float = 0.0  # on its ledger's clock
    job_s: float = _USUAL_JOB_S


class _Ledger:
    """Its clock is the start of the latest turn. Nobody starts before that, so idleness earns no credit."""

    def __init__(self) -> None:
        self._clock_s = 0.0
        self._accounts: dict[object, _Account] = {}  # the least recently served first

    def start_s(self, name: object) -> float:
        account = self._accounts.get(name)
        return max(self._clock_s, account.served_until_s) if account else self._clock_s

    def has_been_idle(self, name: object) -> bool:
        account = self._accounts.get(name)
        return account is None or account.served_until_s < self._clock_s

    def job_s(self, name: object) -> float:
        account = self._accounts.get(name)
        return account.job_s if account else _USUAL_JOB_S

    def limit_debt(self, account: _Account, most_s: float) -> None:
        account.served_until_s = min(account.served_until_s, self._clock_s + most_s)

    def begin_turn(self, name: object) -> _Account:
        self._clock_s = self.start_s(name)
        account = self._accounts.pop(name, _Account())
        self._accounts[name] = account
        account.served_until_s = self._clock_s
        if len(self._accounts) > _MOST_ACCOUNTS:
            del self._accounts[next(iter(self._accounts))]
        return account


@dataclass
class Turn:
    """A claim, and what has been charged for it."""

    claim: Claim
    sender: _Account
    lane: _Account
    charged_s: float = 0.0
    others_wait: bool = False  # for their first search, so that this job should have only its cheap one


class Shares:
    def __init__(self) -> None:
        self._lanes = _Ledger()
        self._senders = {priority: _Ledger() for priority in WEIGHTS}
        self._compared_up_to = dict.fromkeys(WEIGHTS, "")
        self._lock = threading.Lock()

    def claim_next(self, db: Connection, *, now: datetime, backlog: bool = True) -> Turn | None:
        live = self._in_order(db, LIVE, now)
        # What the live queue owes the others is not held against a sender that had no part in it.
        is_new = bool(live) and self._senders[LIVE].has_been_idle(live[0])
        priorities = [LIVE, FULL_SEARCH, BACKLOG] if backlog else [LIVE, FULL_SEARCH]
        for priority in priorities if is_new else sorted(priorities, key=self._lanes.start_s):
            senders = live if priority == LIVE else self._in_order(db, priority, now)
            for sender in senders:  # another thread may have taken the first one's last job
                job_s = self._senders[priority].job_s(sender)
                length = min(int(BUDGET_S / job_s) + 1, LONGEST_RUN) if priority == BACKLOG else 1
                if claim := queue.claim(db, priority, sender, now=now, run_length=length):
                    turn = self.begin(claim)
                    turn.others_wait = priority == LIVE and len(live) > 1
                    return turn
        return None

    def begin(self, claim: Claim) -> Turn:
        """Charge an estimate at once, or one sender would get every worker that is free."""
        with self._lock:
            sender = self._senders[claim.priority].begin_turn(claim.sender)
            turn = Turn(claim, sender, self._lanes.begin_turn(claim.priority))
            _charge(turn, sender.job_s * len(claim.fix_ids))
        return turn

    def end(self, turn: Turn, *, busy_s: float, answered: int) -> None:
        """Replace the estimate with the time that the worker took."""
        with self._lock:
            _charge(turn, busy_s)
            turn.sender.job_s = max(busy_s / max(answered, 1), 1e-4)
            if turn.claim.priority == LIVE:  # one sender's long search must not hold up every other's request
                self._lanes.limit_debt(turn.lane, BUDGET_S)

    def _in_order(self, db: Connection, priority: int, now: datetime) -> list[str]:
        """The least served first, and of equals the one that has waited longest."""
        after = self._compared_up_to[priority]
        waiting = queue.waiting_senders(db, priority, now=now, after=after, most=SENDERS_COMPARED)
        if after and (room := SENDERS_COMPARED - len(waiting)):
            waiting |= queue.waiting_senders(db, priority, now=now, after="", most=room)
        self._compared_up_to[priority] = next(reversed(waiting)) if len(waiting) == SENDERS_COMPARED else ""
        ledger = self._senders[priority]
        return sorted(waiting, key=lambda sender: (ledger.start_s(sender), waiting[sender]))


def _charge(turn: Turn, total_s: float) -> None:
    more_s = total_s - turn.charged_s
    turn.charged_s = total_s
    turn.sender.served_until_s += more_s
    turn.lane.served_until_s += more_s / WEIGHTS[turn.claim.priority]


class Throttle:
    """Limits how much batch work is out at once, so that live requests find a worker soon.

    It follows what the workers get through, since a broker's pool has more places than there are workers.
    """

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._allowed = min(capacity, 2)
        self._out = 0
        self._lock = threading.Lock()

    @contextmanager
    def turn(self) -> Iterator[bool]:
        """Yield whether a run may be sent."""
        with self._lock:
            has_turn = self._out < self._allowed
            if has_turn:
                self._out += 1
        try:
            yield has_turn
        finally:
            if has_turn:
                with self._lock:
                    self._out -= 1

    def note(self, *, busy_s: float, round_trip_s: float) -> None:
        with self._lock:
            if round_trip_s - busy_s > BUDGET_S:  # it waited for a worker
                self._allowed = max(self._allowed - 1, 1)
            else:
                self._allowed = min(self._allowed + 1, self._capacity)
