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
from app.webhooks import retries
from app.webhooks.formats import render
from app.webhooks.sender import Sender, signature_headers

log = logging.getLogger(__name__)

POLL_S = 0.5  # a judgement: a message leaves within half a second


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
        with Lease(self._database, f"webhook {webhook_id}").held() as is_ours:
            while is_ours and not self._stopping.is_set():
                with self._database.read() as db:
                    delivery = retries.next_due(db, webhook_id, now=datetime.now(UTC))
                if delivery is None:
                    return
                self._attempt(delivery)

    def prune(self, *, now: datetime) -> None:
        with self._database.read() as db:
            old = retries.expired(db, now=now)
        if old:
            with self._database.write(durable=False) as db:
                retries.drop(db, old)

    def _attempt(self, delivery: retries.Delivery) -> None:
        try:
            error = self._send(delivery)
        except Exception:  # counted as an attempt, or it would be repeated without end
            log.exception("Webhook %s could not be sent.", delivery.webhook_id)
            error = "The message could not be sent. See the service's log."
        with self._database.write(durable=False) as db:
            if error is None:
                retries.record_success(db, delivery, now=datetime.now(UTC))
            else:
                retries.record_failure(db, delivery, error, now=datetime.now(UTC))
        if error and not delivery.failures:
            log.warning("Webhook %s is failing. %s", delivery.webhook_id, error)

    def _send(self, delivery: retries.Delivery) -> str | None:
        message = render(delivery.format, delivery.body, device_name=delivery.device_name)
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
