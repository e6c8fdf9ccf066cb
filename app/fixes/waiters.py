"""Hands an answer from the thread that stored it to the requests that are waiting for it."""

import asyncio
import contextlib
from collections import deque
from collections.abc import Iterator

from app.fixes.schemas import FixRead


class Watch:
    """One request's wait."""

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._heard: deque[FixRead] = deque()
        self._asleep: asyncio.Future[None] | None = None

    def tell(self, fix: FixRead) -> None:
        self._heard.append(fix)
        with contextlib.suppress(RuntimeError):  # the loop closes before the last jobs drain
            self._loop.call_soon_threadsafe(self._wake)

    async def next(self, timeout_s: float) -> FixRead | None:
        if not self._heard:
            self._asleep, alarm = self._loop.create_future(), self._loop.call_later(timeout_s, self._wake)
            try:
                await self._asleep
            finally:
                alarm.cancel()
        return self._heard.popleft() if self._heard else None

    def _wake(self) -> None:
        if self._asleep and not self._asleep.done():
            self._asleep.set_result(None)


class Waiters:
    def __init__(self) -> None:
        # Changed only on the event loop, and by replacement, so that any thread may read it.
        self._watches: dict[str, frozenset[Watch]] = {}

    @contextlib.contextmanager
    def watch(self, fix_id: str) -> Iterator[Watch]:
        watch = Watch()
        self._watches[fix_id] = self._watches.get(fix_id, frozenset()) | {watch}
        try:
            yield watch
        finally:
            self._watches[fix_id] -= {watch}
            if not self._watches[fix_id]:
                del self._watches[fix_id]

    def announce(self, fix: FixRead) -> None:
        for watch in self._watches.get(fix.id, ()):
            watch.tell(fix)
