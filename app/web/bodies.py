"""Bounds on request bodies: how long they may stall, and how much of them is in memory at once."""

import asyncio
import time
from collections import Counter

from fastapi import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.core.errors import Overloaded

# All are judgements.
STALL_S = 60.0
SLOWEST_BYTES_PER_S = 100.0  # below what a narrowband modem manages
SMALL_BYTES = 256 << 10  # a body up to this size never waits for room
ROOM_WITHIN_S = 60.0
_LOOK_S = 0.02


class Memory:
    """The bytes of large bodies that requests hold. A key may have half, so that others can still send."""

    def __init__(self, most_bytes: int) -> None:
        self._most_bytes = most_bytes
        self._by_key: Counter[str | None] = Counter()

    def has_room(self, key_id: str | None, size_bytes: int) -> bool:
        """A body that is larger than a share goes alone."""
        own_bytes = self._by_key[key_id]
        all_bytes = self._by_key.total()
        is_within_share = not own_bytes or own_bytes + size_bytes <= self._most_bytes / 2
        return is_within_share and (not all_bytes or all_bytes + size_bytes <= self._most_bytes)

    def add(self, key_id: str | None, size_bytes: int) -> None:
        self._by_key[key_id] += size_bytes
        if not self._by_key[key_id]:
            del self._by_key[key_id]


class Reservation:
    """One request's part of the memory. It is taken whole, or half-read bodies could wait on each other."""

    def __init__(self, memory: Memory) -> None:
        self._memory = memory
        self._key_id: str | None = None
        self._size_bytes = 0

    async def take(self, key_id: str | None, size_bytes: int) -> None:
        deadline_s = time.monotonic() + ROOM_WITHIN_S
        while not self._memory.has_room(key_id, size_bytes):
            if time.monotonic() > deadline_s:
                raise Overloaded(
                    "Too many large requests are in progress. Send this one again shortly, or raise "
                    "MILLIFIX_MAX_BUFFERED_BYTES.",
                    retry_after_s=5,
                )
            await asyncio.sleep(_LOOK_S)
        self._key_id = key_id
        self._size_bytes = size_bytes
        self._memory.add(key_id, size_bytes)

    def shrink_to(self, size_bytes: int) -> None:
        if size_bytes < self._size_bytes:
            self._memory.add(self._key_id, size_bytes - self._size_bytes)
            self._size_bytes = size_bytes


class BodyLimits:
    """Middleware that times each body, and gives each request a `Reservation` for `reading.read_body`."""

    def __init__(self, app: ASGIApp, *, max_buffered_bytes: int) -> None:
        self._app = app
        self._memory = Memory(max_buffered_bytes)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        reservation = Reservation(self._memory)
        if scope["type"] == "http":
            scope["reservation"] = reservation
            receive = _TimedBody(receive)
        try:
            await self._app(scope, receive, send)
        finally:
            reservation.shrink_to(0)


class _TimedBody:
    """Waiting for a body uses up an allowance, which each byte that comes tops up. So a trickle ends too."""

    def __init__(self, receive: Receive) -> None:
        self._receive = receive
        self._allowance_s = STALL_S
        self._is_over = False

    async def __call__(self) -> Message:
        if self._is_over:
            return await self._receive()
        began_s = time.monotonic()
        try:
            async with asyncio.timeout(self._allowance_s):
                message = await self._receive()
        except TimeoutError:
            self._is_over = True
            detail = "The body stopped coming, or came too slowly. Send the request again."
            raise HTTPException(408, detail, headers={"Connection": "close"}) from None
        earned_s = len(message.get("body", b"")) / SLOWEST_BYTES_PER_S
        self._allowance_s = min(self._allowance_s - (time.monotonic() - began_s) + earned_s, STALL_S)
        self._is_over = not message.get("more_body")
        return message
