"""From a request's body to an acknowledged batch, by way of a file."""

import asyncio
import logging
import os
import tempfile
import threading
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial
from typing import Any, BinaryIO, TypeVar
from weakref import WeakValueDictionary

from fastapi import HTTPException, Request

from app.batches import service
from app.batches.departures import Departures
from app.batches.intake import Interrupted, read_snapshots, store_batch
from app.core.errors import Forbidden
from app.devices.service import request_fields
from app.fixes.context import FixContext
from app.fixes.snapshot import Snapshot
from app.keys.caller import Caller
from app.keys.service import is_in_force
from app.uplinks.stored import read_stored_uplink
from app.web.reading import media_type
from millifix import InputError
from millifix.recordings.sources import TooLarge

log = logging.getLogger(__name__)

_WRITE_BYTES = 1 << 20
# A pool of their own keeps uploads from delaying live fixes. A small one bounds their memory.
_readers = ThreadPoolExecutor(2, "batch-reader")
_one_reader_a_key: WeakValueDictionary[str | None, asyncio.Lock] = WeakValueDictionary()
LOOK_S = 0.5  # at whether a recording that is being read is still wanted

# The CPU time that reading may take. Judgements, several times what real recordings need.
READING_S = 5.0
READING_S_A_MIB = 3.0
READING_S_A_SNAPSHOT = 0.005

Entry = TypeVar("Entry")


class _ReadingBudget:
    """A small file can unpack to a billion empty lines, so work is bounded by what was sent or found."""

    def __init__(self, size_bytes: int) -> None:
        self._until_s = time.thread_time() + READING_S + READING_S_A_MIB * size_bytes / (1 << 20)

    def note(self, entry: Entry) -> Entry:
        if isinstance(entry, Snapshot):
            self._until_s += READING_S_A_SNAPSHOT
        return entry

    def check(self) -> None:
        if time.thread_time() > self._until_s:
            raise TooLarge(
                "The file unpacks to far more than the snapshots in it, and takes too long to read. Check "
                "that it is the right file, or send it unpacked."
            )


async def receive(runtime: FixContext, request: Request, query: Mapping[str, str], caller: Caller) -> str:
    """Return the new batch's id."""
    settings = runtime.settings
    if media_type(request).startswith("multipart/"):
        raise HTTPException(415, "Send the file itself as the body, not a form: curl --data-binary @FILE.")
    declared = request.headers.get("content-length", "")
    _check_size(int(declared) if declared.isdecimal() else 0, settings.max_batch_bytes)
    await asyncio.to_thread(_check_backlog, runtime)
    # Beside the store if there is one, since the temporary folder may be held in memory.
    folder = settings.store_dir if settings.database_url is None else None
    try:
        with tempfile.TemporaryFile(dir=folder) as file:  # it has no name, so a kill leaves nothing
            await _spool(request, file, settings.max_batch_bytes)
            async with _one_reader_a_key.setdefault(caller.key_id, asyncio.Lock()):
                return await _read_while_wanted(runtime, request, file, query, caller)
    except Interrupted as error:
        raise _later("The upload was interrupted, and nothing of it was kept. Send it again.") from error
    except OSError as error:
        log.error("An upload could not be spooled: %s", error.strerror)
        raise _later("The service's disk is full or failing. Send the recording again later.") from error


async def _spool(request: Request, file: BinaryIO, limit_bytes: int) -> None:
    size = 0
    pending = bytearray()
    async for chunk in request.stream():
        size += len(chunk)
        _check_size(size, limit_bytes)
        pending += chunk
        if len(pending) >= _WRITE_BYTES:
            await asyncio.to_thread(file.write, pending)
            pending.clear()
    if not size:
        raise InputError("The body is empty. Send the recording as the body: curl --data-binary @FILE.")
    await asyncio.to_thread(file.write, pending)
    file.seek(0)  # which flushes it


async def _read_while_wanted(
    runtime: FixContext, request: Request, file: BinaryIO, query: Mapping[str, str], caller: Caller
) -> str:
    unwanted = threading.Event()
    reading = asyncio.wrap_future(_readers.submit(_store, runtime, file, query, caller, unwanted))
    try:
        while not reading.done():
            await asyncio.to_thread(_check_key, runtime, caller)
            if await request.is_disconnected():
                raise Interrupted
            await asyncio.wait([reading], timeout=LOOK_S)
    finally:
        unwanted.set()
        await asyncio.gather(reading, return_exceptions=True)  # the file must outlive its reader
    return reading.result()


def _store(
    runtime: FixContext, file: BinaryIO, query: Mapping[str, str], caller: Caller, unwanted: threading.Event
) -> str:
    budget = _ReadingBudget(os.fstat(file.fileno()).st_size)

    @lru_cache(1024)
    def registered_format(device_id: str) -> Mapping[str, Any]:
        with runtime.database.read() as db:
            return request_fields(db, device_id)

    def check() -> None:
        if runtime.is_closing or unwanted.is_set():
            raise Interrupted
        budget.check()

    departures = Departures(most_effort=runtime.settings.search_effort, key_device_id=caller.device_id)
    entries = read_snapshots(
        file,
        query,
        caller=caller,
        registered_format=registered_format,
        max_batch_bytes=runtime.settings.max_batch_bytes,
        max_capture_bytes=runtime.settings.max_capture_bytes,
        check=check,
        departures=departures,
        read_uplink=partial(read_stored_uplink, runtime, caller=caller, registered_format=registered_format),
    )
    batch_id = store_batch(
        runtime.database,
        map(budget.note, entries),
        caller,
        departures=departures,
        file_name=query.get("file_name", ""),
    )
    runtime.dispatcher.wake_batches()
    return batch_id


def _check_key(runtime: FixContext, caller: Caller) -> None:
    with runtime.database.read() as db:
        if not is_in_force(db, caller):
            raise Forbidden("The key was revoked while the recording was being read. Ask for a new key.")


def _check_size(size: int, limit_bytes: int) -> None:
    if size > limit_bytes:
        remedy = "Split the recording, or raise MILLIFIX_MAX_BATCH_BYTES."
        raise HTTPException(413, f"The body is over the limit of {limit_bytes:,} bytes. {remedy}")


def _check_backlog(runtime: FixContext) -> None:
    limit = runtime.settings.max_backlog
    with runtime.database.read() as db:
        if service.backlog(db, up_to=limit) >= limit:
            raise _later(
                f"The backlog has reached its limit of {limit:,} snapshots. "
                "Send the recording again later, add workers, or raise MILLIFIX_MAX_BACKLOG."
            )


def _later(detail: str) -> HTTPException:
    return HTTPException(503, detail, headers={"Retry-After": "30"})
