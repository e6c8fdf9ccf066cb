"""The one way in which the service repeats work in the background."""

import logging
import threading
from collections.abc import Callable

from sqlalchemy.exc import InterfaceError, OperationalError

log = logging.getLogger(__name__)

OUTAGES = (OperationalError, InterfaceError)  # a lost connection, a full disk, a deadlock

# All are judgements.
BETWEEN_ROUNDS_S = 0.01  # while there is more to do, so that other writers get the database
AFTER_FAULT_S = 5.0
STOP_WITHIN_S = 2.0


class Periodic:
    """Calls `step` on a thread of its own: every `every_s`, and sooner when woken.

    A step that returns true has more to do, and is called again at once. One that raises is logged, and
    called again after `after_fault_s`. Stopping waits briefly for a step in progress and then abandons it, so
    a step must be safe to repeat. `name` begins a sentence of the log, as in "Deleting old samples".
    """

    def __init__(
        self,
        name: str,
        step: Callable[[], bool | None],
        *,
        every_s: float,
        after_fault_s: float = AFTER_FAULT_S,
        gather_s: float = 0.0,
    ) -> None:
        """`gather_s` is a pause after waking, so that a burst of wakes causes one step."""
        self._name = name
        self._step = step
        self._every_s = every_s
        self._after_fault_s = after_fault_s
        self._gather_s = gather_s
        self._woken = threading.Event()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)

    @property
    def is_stopping(self) -> bool:
        """A long step should look at this now and then."""
        return self._stopping.is_set()

    def start(self, *, at_once: bool = False) -> None:
        if at_once:
            self.wake()
        self._thread.start()

    def wake(self) -> None:
        self._woken.set()

    def stop(self) -> None:
        self._stopping.set()
        self.wake()
        if self._thread.is_alive():
            self._thread.join(STOP_WITHIN_S)

    def _run(self) -> None:
        while not self.is_stopping:
            if self._woken.wait(self._every_s):
                self._stopping.wait(self._gather_s)
            while not self.is_stopping and (pause_s := self._take_step()) is not None:
                self._stopping.wait(pause_s)

    def _take_step(self) -> float | None:
        """Return the pause before the next step, or None if there is no more to do."""
        self._woken.clear()
        try:
            return BETWEEN_ROUNDS_S if self._step() else None
        except Exception as error:
            if self.is_stopping:  # the database may have closed under it
                return None
            if isinstance(error, OUTAGES):
                log.warning("%s will be tried again. The database failed: %s", self._name, error.orig)
            else:
                log.exception("%s failed, and will be tried again.", self._name)
            return self._after_fault_s
