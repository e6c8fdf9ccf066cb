"""Committing a snapshot or a correction, then holding its request until the answer comes."""

import asyncio
import contextlib
import time
from datetime import UTC, datetime, timedelta
from typing import Any

from app.core.errors import Deleted
from app.fixes import corrections, service, waiting
from app.fixes.context import FixContext
from app.fixes.schemas import FixRead, Status
from app.fixes.service import Receipt
from app.fixes.snapshot import Snapshot
from app.keys import service as keys
from app.keys.access import Caller

# An answer stored by this process wakes its request at once. Polling finds one stored by another.
POLL_S = 1.0


async def submit(
    runtime: FixContext, snapshot: Snapshot, *, caller: Caller, wait_s: float
) -> tuple[FixRead, bool]:
    """Return the fix as it stands when answered or after `wait_s`, and whether it is new."""

    def accept() -> Receipt:
        with runtime.dispatcher.receiving() as reception, runtime.database.write() as db:
            keys.admit_device(db, caller, snapshot.device_id)
            runtime.admission.count_if_stale(db)
            receipt = service.accept(
                db, snapshot, key_id=caller.key_id, append_only=caller.append_only, enqueue=reception.enqueue
            )
            if receipt is not Receipt.REPEATED and not reception.is_claimed:
                runtime.admission.defer_if_excess(db, snapshot.id, snapshot.device_id)
            return receipt

    deadline = time.monotonic() + wait_s
    with runtime.waiters.watch(snapshot.id) as answers:
        await runtime.admission.require_room()  # it may have filled while the body came
        with runtime.admission.entering(snapshot.device_id):
            receipt = await asyncio.to_thread(accept)
        return await _hold(runtime, answers, snapshot.id, receipt, deadline), receipt is Receipt.NEW


async def resubmit(
    runtime: FixContext, fix_id: str, changes: dict[str, Any], *, caller: Caller
) -> FixRead | None:
    """Solve a stored snapshot again. Return None if there is no such fix for this caller."""

    def correct() -> float | None:
        with runtime.database.write() as db:
            fix = service.find_fix(db, fix_id)
            if fix is None or not caller.may_see(fix.device_id):
                return None
            wait_s = corrections.solve_again(db, fix_id, changes).wait_s
            runtime.admission.defer_if_excess(db, fix_id, fix.device_id)
        runtime.dispatcher.wake()
        return wait_s

    with runtime.waiters.watch(fix_id) as answers:
        await runtime.admission.require_room()
        with runtime.admission.entering(caller.device_id):
            wait_s = await asyncio.to_thread(correct)
        if wait_s is None:
            return None
        return await _hold(runtime, answers, fix_id, Receipt.CHANGED, time.monotonic() + wait_s)


async def _hold(
    runtime: FixContext, answers: asyncio.Queue[FixRead], fix_id: str, receipt: Receipt, deadline: float
) -> FixRead:
    is_new = receipt is Receipt.NEW
    pause_s = POLL_S if is_new else 0.0
    while True:
        fix = None
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(min(pause_s, deadline - time.monotonic())):
                fix = await answers.get()
        if fix is None or not is_new:  # a resend may be woken by the earlier request's answer
            fix = await asyncio.to_thread(_read, runtime, fix_id)
        left_s = deadline - time.monotonic()
        is_answered = fix.status.is_answered and not (fix.solving_again and receipt is Receipt.CHANGED)
        if is_answered or runtime.is_closing or left_s <= 0:
            return fix
        is_waiting = fix.status is Status.WAITING_FOR_EPHEMERIS
        if is_waiting and not await asyncio.to_thread(_orbits_may_come, runtime, fix_id, left_s):
            return await asyncio.to_thread(_read, runtime, fix_id)  # with what the feed has just said
        pause_s = POLL_S


def _orbits_may_come(runtime: FixContext, fix_id: str, within_s: float) -> bool:
    if runtime.settings.offline:
        return False
    with runtime.database.read() as db:
        expected = waiting.expectations(db, [fix_id]).get(fix_id)
    if expected is None:  # the feed has yet to try
        return True
    return expected.at is not None and expected.at < datetime.now(UTC) + timedelta(seconds=within_s)


def _read(runtime: FixContext, fix_id: str) -> FixRead:
    with runtime.database.read() as db:
        fix = service.find_fix(db, fix_id)
    if fix is None:
        raise Deleted("The fix was deleted with its device before it was answered.")
    return fix
