"""One session with a broker, held by one replica at a time.

All replicas use the same client id and a persistent session, so the broker keeps messages while none is
connected, and gives the next one whatever the last had not acknowledged. A shared subscription would go on
dealing messages to a dead replica's session, and not every broker has them.
"""

import logging
import selectors
import socket
import ssl
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, Protocol
from urllib.parse import unquote, urlsplit

from paho.mqtt.client import Client, MQTTMessage, MQTTMessageInfo
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode
from sqlalchemy import Connection

from app.core.errors import Overloaded
from app.mqtt.inbox import Inbox, InboxMessage
from app.mqtt.topics import SNAPSHOTS, Publication
from app.mqtt.waiting_time import WaitingTime
from app.store.database import Database
from app.store.leases import Lease
from app.web.problems import is_transient

log = logging.getLogger(__name__)

# Judgements: another replica takes over within seconds, and an answer leaves within a tenth of one.
LEASE = timedelta(seconds=10)
RENEW_S = 2.5
POLL_S = 0.1
KEEPALIVE_S = 30
FIRST_RETRY_S = 0.5
LONGEST_RETRY_S = 15.0
STOP_WITHIN_S = 3.0

# Judgements, with which the broker is left alone only briefly, and other writers get the database.
RECEIVING_TURN_S = 0.25
READING_TURN_S = 0.02
BETWEEN_TURNS_S = 0.002
REFILL_S = 0.02  # for the broker to answer acknowledgements with more messages
GROUP_PACKETS = 500  # in one commit
GROUP_BYTES = 8 << 20


class ConnectionLost(ConnectionError):
    pass


class Outgoing(Protocol):
    def due(self) -> Sequence[Publication]:
        """Return what is to be sent next, which is the same again until it is confirmed."""

    def confirm(self) -> None:
        """Note that the broker has all that `due` last returned."""


class Incoming(Protocol):
    def read(self, db: Connection, message: InboxMessage) -> Sequence[Publication]:
        """Store a message or count its refusal, and return any replies. Raise only if a retry may work."""

    def refuse_excess(self, db: Connection, message: InboxMessage) -> None:
        """Count a message for which there was no room."""

    def committed(self) -> None:
        """Note that what was read is now in the database."""


@dataclass(frozen=True, kw_only=True)
class Subscription:
    name: str  # of its setting, for the log, the lease and the inbox
    url: str
    client_id: str
    topics: tuple[str, ...]
    incoming: Incoming
    outgoing: Outgoing | None = None


class BrokerSession:
    """One thread takes turns at emptying the broker's queue, reading the inbox and publishing answers."""

    def __init__(self, subscription: Subscription, database: Database, tls: ssl.SSLContext) -> None:
        self._subscription = subscription
        self._database = database
        self._tls = tls
        self._lease = Lease(database, subscription.name, duration=LEASE)
        self._renewed_s = -RENEW_S
        self._inbox = Inbox(subscription.name)
        self._waiting_time = WaitingTime(subscription.name)
        self._unstored: list[InboxMessage] = []  # kept through a failure, since QoS 0 is never sent again
        self._unacknowledged: list[MQTTMessage] = []  # on this connection
        self._trouble: str | None = None
        self._retry_s = FIRST_RETRY_S
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="mqtt", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join(STOP_WITHIN_S)

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                if self._holds_lease():
                    self._converse()
                else:
                    self._retry_s = FIRST_RETRY_S
            except Exception as error:
                self._report(error)
            self._pause()
            self._retry_s = min(2 * self._retry_s, LONGEST_RETRY_S)
        with suppress(Exception), self._database.write(durable=False) as db:  # or it expires
            self._lease.release(db)

    def _pause(self) -> None:
        """What is in the inbox need not wait for the broker to come back."""
        until_s = time.monotonic() + self._retry_s
        with suppress(Exception):  # the next connection meets the same fault, and reports it
            while (
                self._inbox
                and time.monotonic() < until_s
                and not self._stopping.is_set()
                and self._holds_lease()
            ):
                self._read_some()
        self._stopping.wait(until_s - time.monotonic())

    def _holds_lease(self) -> bool:
        if time.monotonic() - self._renewed_s >= RENEW_S:
            with self._database.write(durable=False) as db:
                if not self._lease.take(db, now=datetime.now(UTC)):
                    return False
                self._waiting_time.save(db)
            self._renewed_s = time.monotonic()
        return True

    def _converse(self) -> None:
        with self._database.read() as db:
            self._inbox.load(db)
            self._waiting_time.load(db)
        self._unacknowledged.clear()
        client = self._connect()
        publisher = _Publisher(client, self._subscription.outgoing)
        try:
            while not self._stopping.is_set() and self._holds_lease():
                if not (self._inbox.is_full and client.is_connected()):  # else the broker keeps what comes
                    self._empty_broker(client)
                if not client.is_connected():
                    continue
                if SNAPSHOTS in self._subscription.topics:  # a LoRaWAN server dates its own messages
                    self._waiting_time.ask_if_due(client)
                for reply in self._read_some():
                    _publish(client, reply)
                publisher.step()
        finally:
            client.disconnect()

    def _empty_broker(self, client: Client) -> None:
        """Write down and acknowledge whatever comes, until the broker falls quiet or the turn is over."""
        until_s = time.monotonic() + RECEIVING_TURN_S
        wait_s = 0.0 if self._inbox else POLL_S
        while True:
            self._receive(client, wait_s)
            count = len(self._unstored)
            if not count:
                return
            self._store_received()
            for message in self._unacknowledged:
                client.ack(message.mid, message.qos)
            self._unacknowledged.clear()
            if time.monotonic() > until_s or self._inbox.is_full:
                return
            wait_s = REFILL_S if count > 1 else 0.0

    def _receive(self, client: Client, wait_s: float) -> None:
        """Read packets for as long as they are there. Each exchange reads about one."""
        size_bytes = 0
        for _ in range(GROUP_PACKETS):
            before = len(self._unstored)
            _exchange(client, wait_s)
            size_bytes += sum(len(message.payload) for message in self._unstored[before:])
            if size_bytes > GROUP_BYTES or not _wait_for(client, selectors.EVENT_READ, 0.0):
                return
            wait_s = 0.0

    def _store_received(self) -> None:
        with self._database.write() as db:
            kept = []
            for message in self._unstored:
                if self._inbox.has_share(message.topic):
                    self._subscription.incoming.refuse_excess(db, message)
                else:
                    kept.append(message)
            self._inbox.add(db, kept)
        self._unstored.clear()

    def _read_some(self) -> list[Publication]:
        """Return the replies. The commit need not reach the disk: if it is lost, the inbox still has them."""
        replies: list[Publication] = []
        if not self._inbox:
            return replies
        pause_s = BETWEEN_TURNS_S
        with self._database.write(durable=False) as db:
            until_s = time.monotonic() + READING_TURN_S
            try:
                while self._inbox and time.monotonic() < until_s:
                    if message := self._inbox.next(db):
                        replies += self._subscription.incoming.read(db, message)
                    self._inbox.remove_next(db)
            except Overloaded as error:
                self._report(error)
                pause_s = POLL_S
        self._subscription.incoming.committed()
        if self._inbox:
            self._stopping.wait(pause_s)
        return replies

    def _connect(self) -> Client:
        url = urlsplit(self._subscription.url)
        client = Client(
            CallbackAPIVersion.VERSION2,
            self._subscription.client_id,
            clean_session=False,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        if url.username:
            client.username_pw_set(unquote(url.username), url.password and unquote(url.password))
        if url.scheme == "mqtts":
            client.tls_set_context(self._tls)
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_unsubscribe = lambda *_: self._waiting_time.on_answer()
        client.on_message = self._on_message
        client.on_socket_open = _send_at_once
        client.connect(url.hostname or "", port_of(self._subscription.url), KEEPALIVE_S)
        return client

    def _on_connect(self, client: Client, _data: Any, _flags: Any, code: ReasonCode, _more: Any) -> None:
        if code.is_failure:
            raise ConnectionError(f"The broker refused the connection ({code})")
        client.subscribe([(topic, 1) for topic in self._subscription.topics])

    def _on_subscribe(
        self, _client: Client, _data: Any, _id: int, codes: list[ReasonCode], _more: Any
    ) -> None:
        topics = " and ".join(self._subscription.topics)
        if any(code.is_failure for code in codes):
            raise ConnectionError(f"The broker refused a subscription to {topics}")
        log.info("Subscribed to %s at %s.", topics, self._subscription.name)
        self._trouble = None
        self._retry_s = FIRST_RETRY_S

    def _on_message(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        received = InboxMessage(
            topic=message.topic,
            payload=bytes(message.payload),
            received_at=datetime.now(UTC),
            waited_s=self._waiting_time.of_next_message(),
            is_retained=bool(message.retain),
        )
        self._unstored.append(received)
        self._unacknowledged.append(message)

    def _report(self, error: Exception) -> None:
        """Once for each cause, and not at every attempt."""
        if isinstance(error, Overloaded):
            trouble = "The queue and the backlog are full, so messages are left in the inbox."
        elif is_transient(error):
            trouble = "The database is unavailable, so messages are left with the broker."
        elif isinstance(error, ConnectionLost):
            trouble = (
                "The connection was lost. If that keeps happening, check that the port suits the address's "
                "scheme, and that no other client uses the same login or MILLIFIX_MQTT_CLIENT_ID."
            )
        elif isinstance(error, OSError):
            trouble = f"{str(error).rstrip('.')}. Check the address, its password and MILLIFIX_MQTT_CA_FILE."
        else:
            log.exception("The session at %s failed. It will be tried again.", self._subscription.name)
            return
        if trouble != self._trouble and not self._stopping.is_set():
            log.warning("%s: %s It will be tried again.", self._subscription.name, trouble)
        self._trouble = trouble


class _Publisher:
    """Sends what is due, and confirms it once the broker has it all."""

    def __init__(self, client: Client, outgoing: Outgoing | None) -> None:
        self._client = client
        self._outgoing = outgoing
        self._sent: list[MQTTMessageInfo] | None = None
        self._look_at_s = 0.0

    def step(self) -> None:
        if self._outgoing is None:
            return
        if self._sent is None and time.monotonic() >= self._look_at_s:
            self._sent = [_publish(self._client, each) for each in self._outgoing.due()]
            self._look_at_s = time.monotonic() + (0.0 if self._sent else POLL_S)
        if self._sent is not None and all(each.is_published() for each in self._sent):
            self._outgoing.confirm()
            self._sent = None


def port_of(url: str) -> int:
    parts = urlsplit(url)
    return parts.port or (8883 if parts.scheme == "mqtts" else 1883)


def _exchange(client: Client, wait_s: float) -> None:
    """Read and write what the socket allows, and keep the connection alive.

    paho's own `loop` calls select(), which refuses a descriptor of 1,024 or more, as a busy service has.
    """
    events = selectors.EVENT_READ
    if client.want_write():
        events |= selectors.EVENT_WRITE
    ready = _wait_for(client, events, wait_s)
    if ready & selectors.EVENT_READ and client.loop_read():
        raise ConnectionLost
    if client.want_write() and client.loop_write():
        raise ConnectionLost
    if client.loop_misc():
        raise ConnectionLost


def _wait_for(client: Client, events: int, wait_s: float) -> int:
    """Return those of the selector's `events` that the client's socket is ready for."""
    connection: Any = client.socket()
    if connection is None:
        return 0
    if isinstance(connection, ssl.SSLSocket) and connection.pending():
        return selectors.EVENT_READ
    with selectors.DefaultSelector() as selector:
        selector.register(connection, events)
        return next((ready for _, ready in selector.select(wait_s)), 0)


def _send_at_once(_client: Client, _data: Any, connection: Any) -> None:
    """Acknowledgements are small, and the broker sends no more until it has them."""
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def _publish(client: Client, publication: Publication) -> MQTTMessageInfo:
    info = client.publish(publication.topic, publication.payload, qos=1, retain=publication.retain)
    if info.rc:
        raise ConnectionLost
    return info
