"""Solving payloads whose last frames never came, and forgetting old frames."""

import logging
from datetime import UTC, datetime, timedelta

from app.core.errors import Overloaded
from app.core.periodic import Periodic
from app.fixes.context import FixContext
from app.uplinks import reassembly, service
from millifix import InputError

log = logging.getLogger(__name__)

LONGEST_PAUSE_S = 5.0
KEPT_DAYS = 7.0  # for a server that retries for days; a judgement
ROWS_A_SWEEP = 200


class FrameDeadlines:
    """Every replica sweeps, and a device's lock keeps two from solving one payload."""

    def __init__(self, runtime: FixContext) -> None:
        self._runtime = runtime
        retention_days = runtime.settings.sample_retention_days
        self._kept_for = timedelta(
            days=KEPT_DAYS if retention_days is None else min(retention_days, KEPT_DAYS)
        )
        self._kept_for += timedelta(seconds=runtime.settings.frame_wait_s)
        self.periodic = Periodic(
            "Solving payloads that lack frames",
            self._step,
            every_s=min(LONGEST_PAUSE_S, runtime.settings.frame_wait_s / 2),
        )

    def sweep(self, *, now: datetime) -> bool:
        """Return whether there may be more to do at once."""
        database = self._runtime.database
        with database.read() as db:
            due = reassembly.overdue(db, now=now, most=ROWS_A_SWEEP)
            old = reassembly.expired(db, before=now - self._kept_for, most=ROWS_A_SWEEP)
        for reassembly_id, device_id in due:
            self._solve(reassembly_id, device_id, now)
            self._runtime.dispatcher.wake()
        if old:
            with database.write(durable=False) as db:
                reassembly.forget(db, old)
        return ROWS_A_SWEEP in (len(due), len(old))

    def _solve(self, reassembly_id: str, device_id: str, now: datetime) -> None:
        with self._runtime.database.write() as db:
            reassembly.lock(db, device_id)
            payload = reassembly.find_overdue(db, reassembly_id, now=now)
            if payload is None:
                return
            try:
                service.solve_reassembled(self._runtime, db, payload)
            except InputError as error:
                log.warning("A payload that lacks frames cannot be solved. %s", error)
                reassembly.settle(db, payload, payload.fix_id)

    def _step(self) -> bool:
        try:
            return self.sweep(now=datetime.now(UTC))
        except Overloaded:
            log.warning("Payloads that lack frames are waiting for room in the backlog.")
            return False
