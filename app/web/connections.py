"""Bounds on HTTP connections: their number, the size of their headers, and how long they may stall.

uvicorn has none of these, and they must hold before any key is checked. `bodies` bounds what follows the
headers.
"""

import asyncio
import sys
import time
from http import HTTPStatus
from typing import ClassVar

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from app.core.settings import Settings
from app.web.problems import MEDIA_TYPE, Problem

# Judgements, near those of common web servers.
MOST_HEADER_BYTES = 64 << 10
HEADERS_WITHIN_S = 30.0
UNREAD_REPLY_S = 60.0
LOOK_EVERY_S = 5.0


class LimitedConnection(HttpToolsProtocol):
    """uvicorn's protocol, watched through the callbacks of asyncio and of its parser."""

    most_open: ClassVar[int]
    # Those with no whole request to answer, which may be closed to make room; the longest silent first.
    closable: ClassVar[dict["LimitedConnection", None]]
    all_open: ClassVar[set["LimitedConnection"]]

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._unanswered = 0  # requests
        self._framing_bytes = 0  # since the parser last finished headers or found some of a body
        self._headers_due_s: float | None = time.monotonic() + HEADERS_WITHIN_S
        self._unsent_bytes = 0
        self._unsent_since_s = 0.0
        self._timer = self.loop.call_later(LOOK_EVERY_S, self._look)
        if len(self.all_open) >= self.most_open:
            if not self.closable:
                self._refuse(503, "There are too many connections. Send the request again shortly.")
                return
            next(iter(self.closable))._drop()
        self.all_open.add(self)
        self.closable[self] = None

    def connection_lost(self, exc: Exception | None) -> None:
        self._timer.cancel()
        self._forget()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        if self in self.closable:
            self.closable[self] = self.closable.pop(self)
        if not self._unanswered and self._headers_due_s is None:
            self._headers_due_s = time.monotonic() + HEADERS_WITHIN_S
        # In pieces, since the parser's cost grows with the square of a header's length.
        while data and not self.transport.is_closing():
            room = MOST_HEADER_BYTES - self._framing_bytes
            if not room:
                self._refuse(431, f"The address and the headers are over {MOST_HEADER_BYTES:,} bytes.")
                return
            self._framing_bytes += min(room, len(data))
            super().data_received(data[:room])
            data = data[room:]

    def on_headers_complete(self) -> None:
        self._unanswered += 1
        self._framing_bytes = 0
        self._headers_due_s = None
        super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self._framing_bytes = 0
        super().on_body(body)

    def on_message_complete(self) -> None:
        self._framing_bytes = 0
        if self._unanswered:
            self.closable.pop(self, None)
        else:  # it was refused before its body had all come, which put off uvicorn's wait for the next
            self._headers_due_s = time.monotonic() + self.config.timeout_keep_alive
        super().on_message_complete()

    def on_response_complete(self) -> None:
        self._unanswered -= 1
        if self in self.all_open:
            self.closable[self] = None
        super().on_response_complete()

    def _look(self) -> None:
        now_s = time.monotonic()
        unsent_bytes = self.transport.get_write_buffer_size()
        if not unsent_bytes or unsent_bytes != self._unsent_bytes:
            self._unsent_bytes = unsent_bytes
            self._unsent_since_s = now_s
        is_late = self._headers_due_s is not None and now_s > self._headers_due_s
        if is_late or now_s - self._unsent_since_s > UNREAD_REPLY_S:
            self._drop()
        else:
            self._timer = self.loop.call_later(LOOK_EVERY_S, self._look)

    def _refuse(self, status: int, detail: str) -> None:
        title = HTTPStatus(status).phrase
        body = Problem(title=title, status=status, detail=detail).model_dump_json()
        lines = [f"HTTP/1.1 {status} {title}", f"content-type: {MEDIA_TYPE}", f"content-length: {len(body)}"]
        self.transport.write("\r\n".join([*lines, "connection: close", "", body]).encode())
        self.transport.close()

    def _drop(self) -> None:
        self._forget()
        self.transport.abort()

    def _forget(self) -> None:
        self.all_open.discard(self)
        self.closable.pop(self, None)


def limited_connections(most: int) -> type[LimitedConnection]:
    """Return the protocol for one server, since uvicorn takes a class and makes its instances itself."""

    class Connection(LimitedConnection):
        most_open = most
        closable: ClassVar[dict[LimitedConnection, None]] = {}
        all_open: ClassVar[set[LimitedConnection]] = set()

    return Connection


def most_connections(settings: Settings) -> int:
    """The setting, or less if the process would run out of files first, and then could open no database."""
    if sys.platform == "win32":
        return settings.max_connections
    import resource

    files, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    if files == resource.RLIM_INFINITY:
        return settings.max_connections
    if settings.supl_port:
        files -= settings.supl_max_connections
    return min(settings.max_connections, max(files * 3 // 4, 16))
