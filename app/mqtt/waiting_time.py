"""How long a message may have lain at the broker, which MQTT 3.1.1 does not say."""

import time

from paho.mqtt.client import Client
from sqlalchemy import Connection, select, update

from app.store.cache_versions import revisions
from app.store.database import insert_new

# All are judgements.
ASK_EVERY_S = 5.0
ASK_AGAIN_S = 0.5  # while the broker still has messages
NEGLIGIBLE_S = 15.0  # well within the minute that is allowed for any undated payload
_FEW = 5  # a broker with a queue keeps 10 or 20 messages on their way
_UNUSED_TOPIC = "millifix/unused"


class WaitingTime:
    """Keeps the last time at which the broker's queue was seen to be empty. No later message is older.

    To see that, it makes a request that changes nothing. A broker answers in order, so if hardly a message
    comes before the answer, it had no more. The time is stored, since the longest waits span a restart.
    """

    def __init__(self, session: str) -> None:
        self._subject = session  # among the store's counters
        self._empty_at_s: float | None = None
        self._asked_at_s: float | None = None
        self._ask_at_s = 0.0
        self._messages = 0

    def load(self, db: Connection) -> None:
        """Call it for each new connection."""
        self._empty_at_s = db.scalar(select(revisions.c.revision).where(revisions.c.subject == self._subject))
        self._asked_at_s = None
        self._ask_at_s = 0.0

    def save(self, db: Connection) -> None:
        if self._empty_at_s is not None:
            db.execute(insert_new(db, revisions), {"subject": self._subject, "revision": 0})
            later = (revisions.c.subject == self._subject, revisions.c.revision < int(self._empty_at_s))
            db.execute(update(revisions).where(*later).values(revision=int(self._empty_at_s)))

    def of_next_message(self) -> float:
        """Call it once for each message, as it arrives."""
        self._messages += 1
        waited_s = time.time() - self._empty_at_s if self._empty_at_s else 0.0
        return waited_s if waited_s > NEGLIGIBLE_S else 0.0

    def ask_if_due(self, client: Client) -> None:
        """Call it when all that has come is acknowledged."""
        if self._asked_at_s is None and time.monotonic() >= self._ask_at_s:
            self._asked_at_s = time.time()
            self._messages = 0
            client.unsubscribe(_UNUSED_TOPIC)

    def on_answer(self) -> None:
        if self._messages < _FEW:
            self._empty_at_s = self._asked_at_s
            self._ask_at_s = time.monotonic() + ASK_EVERY_S
        else:
            self._ask_at_s = time.monotonic() + ASK_AGAIN_S
        self._asked_at_s = None
