"""Solving payloads whose last frames never came or whose format now has, and forgetting old ones."""

import logging
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import partial

from app.core.errors import Forbidden, Overloaded, OverShare
from app.core.periodic import Periodic
from app.fixes.context import FixContext
from app.keys import service as keys
from app.uplinks import held, reassembly, refusals, service
from app.uplinks.schemas import RefusalReason
from millifix import InputError

log = logging.getLogger(__name__)

LONGEST_PAUSE_S = 5.0
KEPT_DAYS = 7.0  # for a server that retries for days; a judgement
ROWS_A_SWEEP = 200
EXPIRE_EVERY = timedelta(hours=1)


class UplinkSweeper:
    """Every replica sweeps, and a device's lock keeps two from solving one payload."""

    def __init__(self, runtime: FixContext) -> None:
        self._runtime = runtime
        retention_days = runtime.settings.sample_retention_days
        self._kept_for = timedelta(
            days=KEPT_DAYS if retention_days is None else min(retention_days, KEPT_DAYS)
        )
        self._kept_for += timedelta(seconds=runtime.settings.frame_wait_s)
        self._expired_at: datetime | None = None
        self.periodic = Periodic(
            "Solving uplinks that had to wait",
            self._step,
            every_s=min(LONGEST_PAUSE_S, runtime.settings.frame_wait_s / 2),
        )

    def sweep(self, *, now: datetime) -> bool:
        """Return whether there may be more to do at once."""
        database = self._runtime.database
        with database.read() as db:
            due = reassembly.overdue(db, now=now, most=ROWS_A_SWEEP)
            old = reassembly.expired(db, before=now - self._kept_for, most=ROWS_A_SWEEP)
            readable = held.due(db, most=ROWS_A_SWEEP)
        done = 0
        for work in (
            *(partial(self._solve, *each, now) for each in due),
            *(partial(self._read, each) for each in readable),
        ):
            with suppress(OverShare):  # it stays due, and holds up no other device's
                work()
                done += 1
                self._runtime.dispatcher.wake()
        if old:
            with database.write(durable=False) as db:
                reassembly.forget(db, old)
        if self._expired_at is None or now - self._expired_at > EXPIRE_EVERY:
            with database.write(durable=False) as db:
                held.expire(db, now=now)
                refusals.expire(db, now=now)
            self._expired_at = now
        return max(done, len(old)) >= ROWS_A_SWEEP

    def _solve(self, reassembly_id: str, device_id: str, now: datetime) -> None:
        with self._runtime.database.write(durable=False) as db:  # if it is lost, the payload is due again
            reassembly.lock(db, device_id)
            payload = reassembly.find_overdue(db, reassembly_id, now=now)
            if payload is None:
                return
            payload = reassembly.with_late_frames(db, payload, now=now)
            try:
                service.solve_reassembled(self._runtime, db, payload)
            except InputError as error:
                refusals.note(db, "frames", device_id, RefusalReason.INCOMPLETE, refusals.explain(error)[1])
                reassembly.settle(db, payload, payload.fix_id)

    def _read(self, held_id: str) -> None:
        """One that the format cannot read stays held, since the format may be what is wrong."""
        with self._runtime.database.write(durable=False) as db:
            row = held.claim(db, held_id)
            if row is None:
                return
            refusals.forget(db, row.device_id, RefusalReason.NO_FORMAT)
            uplink, caller = held.as_sent(row)
            try:
                with db.begin_nested():
                    uplink = service.as_registered(db, uplink, caller)
                    keys.admit_device(db, caller, uplink.device_id)
                    service.store_payload(self._runtime, db, uplink, caller)
                    held.drop(db, held_id)
            except (InputError, Forbidden) as error:
                refusals.note(db, row.source, row.device_id, *refusals.explain(error))

    def _step(self) -> bool:
        try:
            return self.sweep(now=datetime.now(UTC))
        except Overloaded:
            log.warning("Uplinks are waiting for room in the backlog.")
            return False
