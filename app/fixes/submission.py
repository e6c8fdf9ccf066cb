"""Committing a snapshot, then holding its request until the answer comes."""

import asyncio
import time

from app.fixes import service
from app.fixes.schemas import FixRead
from app.fixes.snapshot import Snapshot
from app.runtime import Runtime

# An answer stored by this process wakes its request at once. Looking is for one stored by another.
LOOK_AGAIN_S = 1.0


async def submit(runtime: Runtime, snapshot: Snapshot, *, wait_s: float) -> tuple[FixRead, bool]:
    """Return the fix as it stands when answered or after `wait_s`, and whether it is new."""
    deadline = time.monotonic() + wait_s
    with runtime.waiters.watch(snapshot.id) as watch:
        is_new = await asyncio.to_thread(_accept, runtime, snapshot)
        pause_s = LOOK_AGAIN_S if is_new else 0.0
        while True:
            fix = await watch.next(min(pause_s, deadline - time.monotonic()))
            if fix is None or not is_new:  # what a resend hears may be the answer to the earlier request
                fix = await asyncio.to_thread(_read, runtime, snapshot.id)
            if fix.status.is_answered or runtime.is_closing or time.monotonic() >= deadline:
                return fix, is_new
            pause_s = LOOK_AGAIN_S


def _accept(runtime: Runtime, snapshot: Snapshot) -> bool:
    with runtime.database.write() as db:
        is_new = service.accept(db, snapshot)
    runtime.dispatcher.wake()
    return is_new


def _read(runtime: Runtime, fix_id: str) -> FixRead:
    with runtime.database.read() as db:
        fix = service.find_fix(db, fix_id)
    assert fix is not None
    return fix
