"""Hands an answer from the thread that stored it to the requests that are waiting for it."""

import asyncio
import contextlib
from collections.abc import Iterator

from app.fixes.schemas import FixRead


class Waiters:
    def __init__(self) -> None:
        self._loop: asyncio.AbstractEventLoop | None = None
        self._queues: dict[str, list[asyncio.Queue[FixRead]]] = {}  # by fix; changed only on the event loop

    @contextlib.contextmanager
    def watch(self, fix_id: str) -> Iterator[asyncio.Queue[FixRead]]:
        """Yield a queue that receives each answer that this process stores for the fix."""
        self._loop = asyncio.get_running_loop()
        answers: asyncio.Queue[FixRead] = asyncio.Queue()
        self._queues.setdefault(fix_id, []).append(answers)
        try:
            yield answers
        finally:
            self._queues[fix_id].remove(answers)
            if not self._queues[fix_id]:
                del self._queues[fix_id]

    def announce(self, fix: FixRead) -> None:
        """Any thread may call this."""
        if self._loop and fix.id in self._queues:
            with contextlib.suppress(RuntimeError):  # the loop closes before the last jobs drain
                self._loop.call_soon_threadsafe(self._deliver, fix)

    def _deliver(self, fix: FixRead) -> None:
        for answers in self._queues.get(fix.id, ()):
            answers.put_nowait(fix)
