"""Results that come down together, and searches that take turns so that they can wait together."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from greenlet import getcurrent, greenlet
from numpy.typing import NDArray

from millifix.acquisition.cuda.device import Device, DeviceArray

Result = TypeVar("Result")


class Pending:
    """An array that comes with the next download, whoever asks for that."""

    def __init__(self, transfers: "Transfers") -> None:
        self._transfers = transfers
        self.outcome: NDArray[Any] | Exception | None = None

    def result(self) -> NDArray[Any]:
        while self.outcome is None:
            self._transfers.wait()
        if isinstance(self.outcome, Exception):
            raise self.outcome
        return self.outcome


class _Launch(NamedTuple):
    """One call that serves several requests, each with some rows of its result."""

    launch: Callable[[list[Any]], DeviceArray]
    requests: list[Any]
    rows: list[int]
    pendings: list[Pending]


class Transfers:
    """What one capture, or one run of them, has yet to download. For one thread at a time."""

    def __init__(self, device: Device) -> None:
        self._device = device
        self._due: dict[Hashable, _Launch] = {}
        self._conductor: greenlet | None = None

    def later(self, array: DeviceArray) -> Pending:
        return self.merged(object(), lambda _: array, None, array.shape[0])

    def merged(
        self, kind: Hashable, launch: Callable[[list[Any]], DeviceArray], request: object, rows: int
    ) -> Pending:
        """All the requests of one kind go to one `launch`, which returns their rows in order."""
        due = self._due.setdefault(kind, _Launch(launch, [], [], []))
        due.requests.append(request)
        due.rows.append(rows)
        due.pendings.append(Pending(self))
        return due.pendings[-1]

    def wait(self) -> None:
        if self._conductor is None:
            self._download()
        else:
            self._conductor.switch()

    def in_step(self, tasks: Sequence[Callable[[], Result]]) -> list[Result]:
        """Run each task until it needs a result, download for them all, and so on until all have ended."""
        results: dict[int, Result] = {}

        def turn(index: int) -> greenlet:
            return greenlet(lambda: results.update({index: tasks[index]()}))

        turns, self._conductor = list(map(turn, range(len(tasks)))), getcurrent()
        try:
            while True:
                for each in turns:
                    each.switch()
                if not (turns := [each for each in turns if not each.dead]):
                    return [results[index] for index in range(len(tasks))]
                self._download()
        finally:
            self._conductor = None

    def _download(self) -> None:
        """A fault is raised to each who asks for a result that it has spoilt."""
        due, self._due = list(self._due.values()), {}
        try:
            self._device.select()
            arrays = self._device.download_together([each.launch(each.requests) for each in due])
        except Exception as error:
            for each in due:
                for pending in each.pendings:
                    pending.outcome = error
            return
        for each, array in zip(due, arrays, strict=True):
            for pending, part in zip(
                each.pendings, np.split(array, np.cumsum(each.rows[:-1], dtype=int)), strict=True
            ):
                pending.outcome = part
