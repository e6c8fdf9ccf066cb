"""A pool of Celery workers, on any machines that reach the broker."""

import logging
import secrets
import threading
import time
from typing import cast

from kombu.exceptions import KombuError
from redis import RedisError

from workers import broker
from workers.broker import Keys
from workers.pool import PoolUnavailable, WorkerLost

log = logging.getLogger(__name__)

LOOK_S = 0.5
TAKE_S = 10.0  # a job that no worker has taken by then goes back to the database


class CeleryPool:
    """Sends up to `capacity` jobs at once. The rest wait in the database."""

    def __init__(self, url: str, capacity: int) -> None:
        self.capacity = capacity
        self._redis = broker.connect(url)
        self._celery = broker.celery_app(url)
        self._warm_workers = 0
        self._stopping = threading.Event()
        self._watcher = threading.Thread(target=self._watch, daemon=True)

    def start(self) -> None:
        self._watcher.start()

    def is_ready(self) -> bool:
        return self._warm_workers > 0 and not self._stopping.is_set()

    def places(self) -> int:
        return 2 * self._warm_workers if self.is_ready() else 0  # one being solved, and one on its way

    def run(self, packed_job: bytes, *, timeout_s: float) -> bytes:
        if self._stopping.is_set():
            raise WorkerLost("the service stopped")
        job_id = secrets.token_hex(16)
        keys = Keys.of(job_id)
        try:
            self._redis.set(keys.job, packed_job, ex=broker.KEEP_S)
            self._celery.send_task(broker.TASK, (job_id, timeout_s), task_id=job_id, ignore_result=True)
            return self._await_answer(keys, timeout_s)
        except (RedisError, KombuError, OSError) as error:
            self._stopping.wait(LOOK_S)  # one that is full refuses at once, and would be asked in a spin
            raise PoolUnavailable(f"the broker failed ({error})") from error

    def stop(self) -> None:
        self._stopping.set()
        self._watcher.join(LOOK_S)

    def _await_answer(self, keys: Keys, timeout_s: float) -> bytes:
        sent = time.monotonic()
        untaken = sent
        while not (answer := self._redis.blpop([keys.answer], LOOK_S)):
            if self._stopping.is_set():
                self._redis.delete(keys.job)
                raise WorkerLost("the service stopped")
            look = self._redis.pipeline()
            look.exists(keys.job)
            look.exists(keys.hold, keys.answer)
            is_waiting, is_taken = look.execute()
            now = time.monotonic()
            if is_waiting:
                untaken = now
                if now - sent > TAKE_S and self._redis.delete(keys.job):
                    raise PoolUnavailable(f"no worker took the job in {TAKE_S:g} s")
            elif now - untaken > timeout_s + LOOK_S:
                raise WorkerLost(f"the worker gave no answer in {timeout_s:g} s")
            elif not is_taken:
                raise WorkerLost("the worker died")
        return cast(bytes, answer[1])

    def _watch(self) -> None:
        said = ""
        while not self._stopping.is_set():
            try:
                count = self._redis.zcount(broker.WORKERS, broker.now_s(self._redis), "+inf")
                report = f"Warm workers: {count}." if count else "No worker is warm. Start `millifix worker`."
            except RedisError as error:
                count = 0
                report = f"The broker cannot be reached ({error}). Check MILLIFIX_BROKER_URL."
            self._warm_workers = count
            if report != said:
                log.log(logging.INFO if count else logging.WARNING, "%s", said := report)
            self._stopping.wait(LOOK_S)
