"""The life of one Celery worker process. It holds one job at a time, and needs no database."""

import contextlib
import logging
import secrets
import signal
import threading
import time
from collections.abc import Callable
from multiprocessing.connection import Connection

from celery.worker import state
from redis import Redis, RedisError

from workers import broker
from workers.broker import Keys
from workers.process import READY, follow_parent, prepare
from workers.specs import WorkerSpec

log = logging.getLogger(__name__)


def work(url: str, set_up: Callable[[], None], spec: WorkerSpec, connection: Connection) -> None:
    follow_parent()
    set_up()
    consume(url, prepare(spec, connection), connection)


def consume(url: str, answer: Callable[[bytes], bytes], connection: Connection) -> None:
    """Answer jobs until SIGTERM, which lets the one in hand finish."""
    redis = broker.connect(url)
    app = broker.celery_app(url)
    app.set_current()  # Celery decodes a message by the settings of the current app
    _await_broker(redis)
    consumer = _Consumer(redis, answer)

    @app.task(name=broker.TASK)  # type: ignore[untyped-decorator]
    def run(job_id: str, timeout_s: float) -> None:
        try:
            consumer.run(Keys.of(job_id), timeout_s)
        except RedisError as error:
            log.warning("The broker failed during a job (%s). The service will send it again.", error)

    def on_ready(_: object) -> None:
        consumer.start()
        connection.send_bytes(READY)

    signal.signal(signal.SIGTERM, lambda *_: setattr(state, "should_stop", 0))  # 0 is the exit status
    try:
        # The solo pool solves in this very process, and asks for no ticket while it does.
        app.WorkController(
            pool_cls="solo",
            concurrency=1,
            ready_callback=on_ready,
            without_mingle=True,
            without_gossip=True,
            without_heartbeat=True,
        ).start()
    finally:
        consumer.stop()


def _await_broker(redis: Redis) -> None:
    said = ""
    while True:
        try:
            redis.ping()
        except RedisError as error:
            if str(error) != said:
                log.warning("Waiting for the broker (%s). Check MILLIFIX_BROKER_URL.", said := str(error))
            time.sleep(broker.HEARTBEAT_S)
        else:
            return


class _Consumer:
    """Takes and answers jobs, while a thread tells the service that it lives."""

    def __init__(self, redis: Redis, answer: Callable[[bytes], bytes]) -> None:
        self._redis = redis
        self._answer = answer
        self._name = secrets.token_hex(8)
        self._held: Keys | None = None
        self._stopping = threading.Event()
        self._heart = threading.Thread(target=self._beat, daemon=True)

    def start(self) -> None:
        self._heart.start()

    def stop(self) -> None:
        self._stopping.set()
        if self._heart.is_alive():
            self._heart.join()

    def run(self, keys: Keys, timeout_s: float) -> None:
        take = self._redis.pipeline()
        take.getdel(keys.job)
        take.set(keys.hold, self._name, ex=broker.LAPSE_S)
        packed_job, _ = take.execute()
        if packed_job is None:  # taken back, or expired
            self._redis.delete(keys.hold)
            return
        self._held = keys
        # SIGALRM, left unhandled, ends the process even inside compiled code. It is then replaced.
        signal.setitimer(signal.ITIMER_REAL, timeout_s)
        try:
            answer = self._answer(packed_job)
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
            self._held = None
        reply = self._redis.pipeline()
        reply.rpush(keys.answer, answer)
        reply.expire(keys.answer, broker.KEEP_S)
        reply.delete(keys.hold)
        reply.execute()

    def _beat(self) -> None:
        while not self._stopping.is_set():
            with contextlib.suppress(RedisError):  # the service and Celery both report an absent broker
                if held := self._held:  # on its own, since a full Redis refuses the rest but not this
                    self._redis.expire(held.hold, broker.LAPSE_S)
                now_s = broker.now_s(self._redis)
                beat = self._redis.pipeline()
                beat.zadd(broker.WORKERS, {self._name: now_s + broker.LAPSE_S})
                beat.zremrangebyscore(broker.WORKERS, "-inf", now_s)
                beat.expire(broker.WORKERS, broker.KEEP_S)
                beat.execute()
            self._stopping.wait(broker.HEARTBEAT_S)
        with contextlib.suppress(RedisError):
            self._redis.zrem(broker.WORKERS, self._name)
