"""Delivers queued messages. Each webhook has its own thread and lease, so a slow one delays no other."""

import logging
import threading
import time
from datetime import UTC, datetime

import httpx

from app.core.periodic import AFTER_FAULT_S, STOP_WITHIN_S, Periodic
from app.core.settings import Settings
from app.store.database import Database
from app.store.leases import Lease
from app.webhooks import history, retries
from app.webhooks.formats import Subject, render
from app.webhooks.sender import Sender, Undelivered, signature_headers

log = logging.getLogger(__name__)

POLL_S = 0.5  # a judgement: a message leaves within half a second
MOST_REFUSED_DEVICES = 1000  # each is a parameter of a query


class _Order:
    """A webhook's messages, oldest first, but a device whose last was refused waits for the others."""

    def __init__(self, database: Database, webhook_id: str) -> None:
        self.refused_devices: set[str] = set()
        self._database = database
        self._webhook_id = webhook_id
        self._look_at_s = 0.0

    def next(self) -> retries.Delivery | None:
        now = datetime.now(UTC)
        with self._database.read() as db:
            if self.refused_devices and time.monotonic() >= self._look_at_s:
                if other := retries.next_due(
                    db, self._webhook_id, now=now, except_devices=self.refused_devices
                ):
                    return other
                self._look_at_s = time.monotonic() + POLL_S  # that look read the whole queue
            return retries.next_due(db, self._webhook_id, now=now)

    def note(self, delivery: retries.Delivery, *, is_refused: bool) -> None:
        device_id = delivery.device_id or ""
        if not is_refused:
            self.refused_devices.discard(device_id)
        elif len(self.refused_devices) < MOST_REFUSED_DEVICES:
            self.refused_devices.add(device_id)


class DeliveryWorker:
    def __init__(self, database: Database, settings: Settings, *, sender: Sender | None = None) -> None:
        self._database = database
        self._sender = sender or Sender(settings)
        self._senders: dict[str, threading.Thread] = {}
        self._stopping = threading.Event()
        self._periodic = Periodic("Finding the messages owed to webhooks", self._step, every_s=POLL_S)

    def start(self) -> None:
        self._periodic.start()

    def stop(self) -> None:
        """A delivery still running after `STOP_WITHIN_S` is abandoned, and retried when its lease expires."""
        self._stopping.set()
        self._periodic.stop()
        deadline = time.monotonic() + STOP_WITHIN_S
        for thread in self._senders.values():
            thread.join(max(0.0, deadline - time.monotonic()))

    def deliver(self, webhook_id: str) -> None:
        """Send all that is due to one webhook, unless another replica is doing so."""
        order = _Order(self._database, webhook_id)
        with Lease(self._database, f"webhook {webhook_id}").held() as is_ours:
            while is_ours and not self._stopping.is_set() and (delivery := order.next()):
                failure = self._attempt(delivery)
                if failure and not (delivery.failures or delivery.attempts or order.refused_devices):
                    log.warning("Webhook %s is failing. %s", webhook_id, failure.error)
                order.note(delivery, is_refused=bool(failure and failure.is_refusal))

    def prune(self, *, now: datetime) -> None:
        with self._database.read() as db:
            old = retries.expired(db, now=now)
            is_log_old = history.has_expired(db, now=now)
        if old or is_log_old:
            with self._database.write(durable=False) as db:
                retries.drop(db, old, now=now)
                history.forget_expired(db, now=now)

    def _attempt(self, delivery: retries.Delivery) -> Undelivered | None:
        try:
            failure = self._send(delivery)
        except Exception:  # counted as an attempt, or it would be repeated without end
            log.exception("Webhook %s could not be sent.", delivery.webhook_id)
            failure = Undelivered("The message could not be sent. See the service's log.", is_refusal=True)
        now = datetime.now(UTC)
        with self._database.write(durable=False) as db:
            if failure is None:
                retries.record_success(db, delivery, now=now)
            else:
                retries.record_failure(db, delivery, failure.error, now=now, is_refusal=failure.is_refusal)
        return failure

    def _send(self, delivery: retries.Delivery) -> Undelivered | None:
        subject = Subject(delivery.device_name, delivery.subject_subtype)
        message = render(delivery.format, delivery.body, subject)
        url = str(httpx.URL(delivery.url).copy_merge_params(message.query)) if message.query else delivery.url
        signature = signature_headers(delivery.secret, delivery.id, message.body, now=datetime.now(UTC))
        return self._sender.send(url, message.body, message.headers | delivery.headers | signature)

    def _step(self) -> None:
        self.prune(now=datetime.now(UTC))
        self._start_senders()

    def _start_senders(self) -> None:
        self._senders = {
            webhook_id: thread for webhook_id, thread in self._senders.items() if thread.is_alive()
        }
        with self._database.read() as db:
            due = retries.webhooks_due(db, now=datetime.now(UTC))
        for webhook_id in set(due) - self._senders.keys():
            thread = threading.Thread(
                target=self._run_sender, args=(webhook_id,), name="webhook", daemon=True
            )
            thread.start()
            self._senders[webhook_id] = thread

    def _run_sender(self, webhook_id: str) -> None:
        try:
            self.deliver(webhook_id)
        except Exception:
            if not self._stopping.is_set():  # the store may have closed under a slow attempt
                log.exception("Delivery to webhook %s was cut short. It will be tried again.", webhook_id)
                self._stopping.wait(AFTER_FAULT_S)
