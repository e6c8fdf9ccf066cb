"""Messages that have been taken from a broker, and not yet read.

A broker queues few messages for a client and drops the rest, whoever sent them. Reading a message takes much
longer than writing it down, so messages are written here in groups, acknowledged, and read afterwards, with
the topics taking turns. One device's burst then neither overflows the broker nor delays another's snapshot.
"""

import secrets
import time
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from datetime import datetime

from sqlalchemy import Connection, delete, func, insert, select

from app.mqtt.models import inbox

# Judgements: a few minutes of reading.
MOST_MESSAGES = 200_000
MOST_BYTES = 512 << 20


@dataclass(frozen=True, kw_only=True)
class InboxMessage:
    topic: str
    payload: bytes
    received_at: datetime
    waited_s: float = 0.0  # the longest that it may have lain at the broker
    is_retained: bool = False  # sent because we subscribed, and not because it was just published


class Inbox:
    """One session's messages. An index of them is kept in memory: `load` it after any failed transaction."""

    def __init__(self, session: str) -> None:
        self._session = session
        self._by_topic: dict[
            str, deque[tuple[str, int]]
        ] = {}  # ids and sizes; the topic whose turn it is first
        self._bytes_by_topic: Counter[str] = Counter()
        self._count = 0
        self._bytes = 0
        self._stamp_ns = 0

    def __len__(self) -> int:
        return self._count

    @property
    def is_full(self) -> bool:
        return self._count >= MOST_MESSAGES or self._bytes >= MOST_BYTES

    def has_share(self, topic: str) -> bool:
        """Whether a topic already has half of all the room."""
        count = len(self._by_topic.get(topic, ()))
        return 2 * count >= MOST_MESSAGES or 2 * self._bytes_by_topic[topic] >= MOST_BYTES

    def load(self, db: Connection) -> None:
        self._by_topic.clear()
        self._bytes_by_topic.clear()
        self._count = 0
        self._bytes = 0
        stored = select(inbox.c.id, inbox.c.topic, func.length(inbox.c.payload))
        for row_id, topic, size_bytes in db.execute(
            stored.where(inbox.c.session == self._session).order_by(inbox.c.id)
        ):
            self._index(row_id, topic, size_bytes)

    def add(self, db: Connection, messages: Sequence[InboxMessage]) -> None:
        rows = [asdict(message) | {"id": self._new_id(), "session": self._session} for message in messages]
        if rows:
            db.execute(insert(inbox), rows)
        for row in rows:
            self._index(row["id"], row["topic"], len(row["payload"]))

    def next(self, db: Connection) -> InboxMessage | None:
        """The oldest message of the topic whose turn it is. None means that another replica has read it."""
        row_id, _ = next(iter(self._by_topic.values()))[0]
        columns = (inbox.c[field.name] for field in fields(InboxMessage))
        row = db.execute(select(*columns).where(inbox.c.id == row_id)).first()
        return InboxMessage(**row._asdict()) if row else None

    def remove_next(self, db: Connection) -> None:
        topic = next(iter(self._by_topic))
        waiting = self._by_topic.pop(topic)
        row_id, size_bytes = waiting.popleft()
        self._count -= 1
        self._bytes -= size_bytes
        self._bytes_by_topic[topic] -= size_bytes
        if waiting:
            self._by_topic[topic] = waiting
        else:
            del self._bytes_by_topic[topic]
        db.execute(delete(inbox).where(inbox.c.id == row_id))

    def _index(self, row_id: str, topic: str, size_bytes: int) -> None:
        self._by_topic.setdefault(topic, deque()).append((row_id, size_bytes))
        self._bytes_by_topic[topic] += size_bytes
        self._count += 1
        self._bytes += size_bytes

    def _new_id(self) -> str:
        self._stamp_ns = max(self._stamp_ns + 1, time.time_ns())
        return f"{self._stamp_ns:016x}{secrets.token_hex(8)}"
