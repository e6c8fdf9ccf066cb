"""Where threads with nothing to do wait to be woken, or to be handed work."""

import threading
from collections.abc import Callable
from queue import Empty, SimpleQueue
from typing import Generic, TypeVar

Work = TypeVar("Work")


class Standby(Generic[Work]):
    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._waiting: list[SimpleQueue[Work | None]] = []
        self._missed_wakes = 0
        self._lock = threading.Lock()

    def wait(self, timeout_s: float) -> Work | None:
        """Return what this thread was handed, or None if it was only woken or the time is up."""
        inbox: SimpleQueue[Work | None] = SimpleQueue()
        with self._lock:
            if self._missed_wakes:
                self._missed_wakes -= 1
                return None
            self._waiting.append(inbox)
        try:
            return inbox.get(timeout=timeout_s)
        except Empty:
            with self._lock:
                if inbox in self._waiting:
                    self._waiting.remove(inbox)
                    return None
            return inbox.get()  # it has been reserved

    def wake(self) -> None:
        """Wake one thread, or else the next that comes to wait."""
        with self._lock:
            if self._waiting:
                self._waiting.pop().put(None)
            else:
                self._missed_wakes = min(self._missed_wakes + 1, self._threads)

    def reserve(self) -> Callable[[Work | None], None] | None:
        """Set a waiting thread aside, if there is one. It waits until what is returned is called."""
        with self._lock:
            return self._waiting.pop().put if self._waiting else None
