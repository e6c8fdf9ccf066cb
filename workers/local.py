"""A pool of worker processes on this machine."""

import logging
import multiprocessing
import os
import queue
import threading
from collections.abc import Callable, Sequence
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess

from millifix import InputError
from workers.pool import WorkerLost
from workers.process import NOTE, READY

log = logging.getLogger(__name__)

# The pool is the parallelism: threads within a worker would only fight its neighbours for cores.
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
RETRY_START_S = 3.0


class _Worker:
    """One process and the pipe to it."""

    def __init__(self, target: Callable[[Connection], None]) -> None:
        context = multiprocessing.get_context("spawn")  # a fork would inherit the parent's locks
        self.connection, theirs = context.Pipe()
        self.process = context.Process(target=target, args=(theirs,), name="millifix-worker", daemon=True)
        self.process.start()
        theirs.close()
        self.is_warm = False
        self.refusal: str | None = None

    def await_warmth(self) -> None:
        try:
            while (word := self.connection.recv_bytes()).startswith(NOTE):
                log.info("Worker %s: %s", self.process.pid, word.removeprefix(NOTE).decode())
        except (EOFError, OSError):
            return
        self.is_warm = word == READY
        self.refusal = None if self.is_warm else word.decode()

    def run(self, packed_job: bytes, timeout_s: float) -> bytes:
        try:
            self.connection.send_bytes(packed_job)
            if self.connection.poll(timeout_s):
                return self.connection.recv_bytes()
            cause = f"gave no answer in {timeout_s:g} s"
        except (EOFError, OSError):
            cause = "died"
        self.is_warm = False
        self.process.kill()
        raise WorkerLost(f"the worker {cause}")


class LocalPool:
    """Keeps a warm process for each target, and replaces any that ends, unless it refused to work."""

    def __init__(self, targets: Sequence[Callable[[Connection], None]]) -> None:
        self.capacity = len(targets)
        self.all_refused = threading.Event()
        self._targets = targets
        self._refusals: list[str] = []
        self._workers: dict[int, _Worker] = {}
        self._idle: queue.LifoQueue[_Worker] = queue.LifoQueue()  # the last one used has the hottest caches
        self._stopping = threading.Event()
        self._spawning = threading.Lock()
        self._keepers = [
            threading.Thread(target=self._keep, args=(n,), daemon=True) for n in range(self.capacity)
        ]

    def start(self) -> None:
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))  # read when a child first imports NumPy
        for keeper in self._keepers:
            if keeper.ident is None:  # `serve` starts them early
                keeper.start()

    def raise_if_refused(self) -> None:
        if self.all_refused.is_set():
            raise InputError(self._refusals[0])

    def is_ready(self) -> bool:
        return self.places() > 0

    def places(self) -> int:
        return sum(worker.is_warm for worker in list(self._workers.values()))

    def run(self, packed_job: bytes, *, timeout_s: float) -> bytes:
        worker = self._take_idle()
        answer = worker.run(packed_job, timeout_s)
        self._idle.put(worker)
        return answer

    def drain(self) -> None:
        """Send each process SIGTERM, and wait for it to end."""
        self._end(BaseProcess.terminate)

    def stop(self) -> None:
        self._end(BaseProcess.kill)

    def _end(self, signal: Callable[[BaseProcess], None]) -> None:
        with self._spawning:
            self._stopping.set()
        for worker in self._workers.values():
            signal(worker.process)
        for keeper in self._keepers:
            keeper.join()

    def _take_idle(self) -> _Worker:
        while not self._stopping.is_set():
            try:
                worker = self._idle.get(timeout=0.2)
            except queue.Empty:
                continue
            if worker.is_warm:
                return worker
        raise WorkerLost("the service stopped")

    def _keep(self, slot: int) -> None:
        while True:
            try:
                with self._spawning:
                    if self._stopping.is_set():
                        return
                    worker = _Worker(self._targets[slot])
                    self._workers[slot] = worker
            except OSError as error:
                log.error("A worker could not be started (%s); trying again.", error)
                self._stopping.wait(RETRY_START_S)
            else:
                self._attend(worker)
                if worker.refusal is not None:
                    self._retire(worker.refusal)
                    return

    def _retire(self, refusal: str) -> None:
        log.error("A worker refuses work, and is not replaced. %s", refusal)
        self._refusals.append(refusal)
        if len(self._refusals) == self.capacity:
            self.all_refused.set()

    def _attend(self, worker: _Worker) -> None:
        """Offer the worker once it is warm, and return when it has ended."""
        worker.await_warmth()
        started = worker.is_warm
        if started:
            log.info("Worker %s is ready.", worker.process.pid)
            self._idle.put(worker)
        worker.process.join()
        worker.is_warm = False
        if not self._stopping.is_set():
            log.warning("Worker %s ended with status %s.", worker.process.pid, worker.process.exitcode)
        if not started and worker.refusal is None:
            self._stopping.wait(RETRY_START_S)
