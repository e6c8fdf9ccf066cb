"""Blocking work for the one route whose speed matters most."""

import asyncio
import contextlib
import contextvars
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Result = TypeVar("Result")

_threads = ThreadPoolExecutor(thread_name_prefix="request")


async def in_thread(work: Callable[[], Result]) -> Result:
    """As `asyncio.to_thread`, without the chain of two futures that it builds for each call."""
    loop, context = asyncio.get_running_loop(), contextvars.copy_context()
    done: asyncio.Future[Result] = loop.create_future()

    def settle(how: Callable[..., None], outcome: object) -> None:
        if not done.cancelled():
            how(outcome)

    def run() -> None:
        try:
            outcome: tuple[Callable[..., None], object] = done.set_result, context.run(work)
        except Exception as error:
            outcome = done.set_exception, error
        with contextlib.suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(settle, *outcome)

    _threads.submit(run)
    return await done
