"""What the service and its Celery workers agree on in Redis.

The Celery message is only a ticket: the job's id and time limit. The job lies beside it under a key that
expires, and whoever deletes that key has it: a worker to solve it, or the service to take it back. So a
stale ticket costs nothing, and samples are spared Celery's base64. The database, not Redis, records what
is queued, so nothing here is redelivered or needs to be kept.
"""

import ssl
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self
from urllib.parse import quote, urlsplit

from celery import Celery
from redis import Redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from millifix import InputError

# In these names, so that during an upgrade no worker takes a job that it cannot read.
PROTOCOL = 3
QUEUE = f"millifix.{PROTOCOL}"
TASK = "millifix.solve"
WORKERS = f"millifix:workers:{PROTOCOL}"  # each warm process, scored by when its heartbeat lapses

HEARTBEAT_S = 1.0
LAPSE_S = 8  # without a heartbeat, a worker and the job that it holds count as lost
KEEP_S = 30  # a job or an answer that nobody came for
_SOCKETS = {"socket_timeout": 10.0, "socket_connect_timeout": 3.0, "socket_keepalive": True}


@dataclass(frozen=True)
class Keys:
    """One job's keys. From sending until the answer is read, exactly one of them exists."""

    job: str
    hold: str
    answer: str

    @classmethod
    def of(cls, job_id: str) -> Self:
        return cls(*(f"millifix:{stage}:{job_id}" for stage in ("job", "hold", "answer")))


def connect(url: str) -> Redis:
    """Check the URL. The connection itself is made on first use."""
    try:
        if not url.startswith(("redis://", "rediss://")):
            raise ValueError
        # A silent retry would hide a restart, after which a job must be sent again.
        client: Redis = Redis.from_url(url, retry=Retry(NoBackoff(), 0), **_SOCKETS)
    except ValueError:  # its text may quote the password
        raise InputError(
            "MILLIFIX_BROKER_URL is not a Redis address. Give one like redis://:password@host:6379/0."
        ) from None
    return client


def now_s(redis: Redis) -> float:
    """Redis's clock, so that the hosts' own need not agree."""
    seconds, microseconds = redis.time()
    return float(seconds + microseconds / 1e6)


def celery_app(url: str) -> Celery:
    # Celery reads a URL's query in its own way, so it is given what our client made of it.
    options = connect(url).connection_pool.connection_kwargs
    tls = {name: value for name, value in options.items() if name.startswith("ssl_")}
    url = _plain_url(url, options)
    app = Celery("millifix", set_as_current=False)
    app.conf.update(
        broker_read_url=url,  # unlike broker_url, not overridden by a stray CELERY_BROKER_URL
        broker_write_url=url,
        broker_use_ssl={"ssl_cert_reqs": ssl.CERT_REQUIRED} | tls if url.startswith("rediss:") else None,
        broker_transport_options=_SOCKETS | {"ack_emulation": False, "max_retries": 0},
        broker_connection_retry_on_startup=True,
        # Celery's pauses grow to 30 s. The process ends before then, and its successor asks every second.
        broker_connection_max_retries=3,
        accept_content=["msgpack"],
        task_serializer="msgpack",
        task_default_queue=QUEUE,
        task_ignore_result=True,
        task_publish_retry=False,
        worker_enable_remote_control=False,
        worker_prefetch_multiplier=1,
    )
    return app


def _plain_url(url: str, options: Mapping[str, Any]) -> str:
    """Spell the address with no query, in which the login and the database may also have been given."""
    parts = urlsplit(url)
    login = ":".join(quote(options.get(name) or "", safe="") for name in ("username", "password"))
    place = f"{parts.netloc.rpartition('@')[2]}/{options.get('db', 0)}"
    return f"{parts.scheme}://{place}" if login == ":" else f"{parts.scheme}://{login}@{place}"
