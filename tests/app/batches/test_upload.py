"""Reading an upload: who gets a reader, what stops one, and what the batch says of it."""

import asyncio
import base64
import gzip
import json
import threading
import time
from types import SimpleNamespace

import pytest
from fastapi import HTTPException, Request
from sqlalchemy import func, select

from app.batches import intake, service, upload
from app.batches.models import batches
from app.core.errors import Forbidden
from app.fixes.models import fixes
from app.fleet.schemas import DeviceRequest
from app.fleet.service import put_device
from app.keys import service as keys
from app.keys.caller import OPERATOR
from app.keys.schemas import KeyRequest
from app.uplinks import service as uplinks
from app.uplinks.envelopes import read_ttn
from millifix import InputError
from support.service import TIME
from support.uplinks import frames, idle_runtime, measured_message, ttn
from support.uploads import lines

JUNK = b'{"note": 1}\n'


@pytest.fixture
def runtime(database, store_settings):
    dispatcher = SimpleNamespace(wake_batches=lambda: None)
    return SimpleNamespace(
        settings=store_settings, database=database, dispatcher=dispatcher, is_closing=False
    )


def caller_for(runtime, device_id="AB12"):
    with runtime.database.write() as db:
        made = keys.create_key(db, KeyRequest(role="device", device_id=device_id))
        return keys.find_caller(db, keys.digest(made.key.encode()))


async def send(runtime, caller, body, *, hangs_up=False):
    messages = asyncio.Queue()
    messages.put_nowait({"type": "http.request", "body": body})
    if hangs_up:
        messages.put_nowait({"type": "http.disconnect"})
    request = Request({"type": "http", "headers": []}, messages.get)
    batch_id = await upload.receive(runtime, request, {"device_id": caller.device_id}, caller)
    with runtime.database.read() as db:
        return service.find_batch(db, batch_id)


def count_batches(runtime):
    with runtime.database.read() as db:
        return db.scalar(select(func.count()).select_from(batches))


def test_too_many_rejections_refuse_the_file_unless_as_much_of_it_is_good(runtime, monkeypatch):
    monkeypatch.setattr(intake, "MOST_REJECTED", 5)
    caller = caller_for(runtime)

    with pytest.raises(InputError, match=r"Over 5 entries.* line 1: note"):
        asyncio.run(send(runtime, caller, JUNK * 6))

    assert count_batches(runtime) == 0
    assert asyncio.run(send(runtime, caller, lines() + JUNK * 8)).rejected == 8


@pytest.mark.parametrize("is_revoked", [True, False])
def test_reading_stops_between_entries_when_the_key_is_revoked_or_the_sender_has_gone(runtime, is_revoked):
    caller = caller_for(runtime)
    if is_revoked:
        with runtime.database.write() as db:
            keys.revoke_key(db, caller.key_id)
    blank_lines = gzip.compress(b"\n" * (1 << 20)) * 1000  # minutes of reading
    began_s = time.monotonic()

    with pytest.raises(Forbidden if is_revoked else HTTPException):
        asyncio.run(send(runtime, caller, gzip.compress(lines()) + blank_lines, hangs_up=not is_revoked))

    assert (count_batches(runtime), time.monotonic() - began_s < 60) == (0, True)


def test_one_key_does_not_get_every_reader(runtime, monkeypatch):
    greedy, other, other_is_stored = caller_for(runtime), caller_for(runtime, "other"), threading.Event()

    def store(database, entries, caller, **options):
        assert caller == other or other_is_stored.wait(20)
        return intake.store_batch(database, entries, caller, **options)

    async def send_all():
        slow = [asyncio.create_task(send(runtime, greedy, lines())) for _ in range(3)]
        await asyncio.sleep(0.3)
        await send(runtime, other, lines())
        other_is_stored.set()
        return await asyncio.gather(*slow)

    monkeypatch.setattr(upload, "store_batch", store)

    assert [batch.total for batch in asyncio.run(send_all())] == [3] * 3


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"search_effort": 1}, None),
        ({"search_effort": 5}, "over the limit of 1 in 3"),
        ({"device_id": "gull"}, "such as 'gull', is named in 3"),
    ],
)
def test_a_batch_says_where_it_did_otherwise_than_asked(runtime, fields, words):
    batch = asyncio.run(send(runtime, caller_for(runtime), lines(**fields)))

    assert (batch.total, batch.device_id) == (3, "AB12")
    assert [words in warning for warning in batch.warnings] == ([True] if words else [])


def test_reading_is_bounded_by_what_was_sent_and_by_the_snapshots_found(runtime, monkeypatch):
    monkeypatch.setattr(upload, "READING_S", 0.2)
    caller = caller_for(runtime)
    blank = gzip.compress(b'{"a": 1}' + b"\n" * 30_000_000, 1)
    monkeypatch.setattr(upload, "READING_S_A_MIB", 0)

    with pytest.raises(InputError, match="takes too long to read"):
        asyncio.run(send(runtime, caller, blank))

    assert count_batches(runtime) == 0
    monkeypatch.setattr(upload, "READING_S_A_SNAPSHOT", 100)
    first = json.dumps({"profile": "compact", "samples": base64.b64encode(measured_message()).decode()})
    assert asyncio.run(send(runtime, caller, first.encode() + b"\n" * 3_000_000)).total == 1


def test_stored_uplinks_are_replayed_with_the_ids_and_frames_of_live_ones(database, store_settings):
    runtime = idle_runtime(database, store_settings)
    with database.write() as db:
        put_device(db, "heron", DeviceRequest(profile="compact"))
        put_device(db, "tag", DeviceRequest(profile="compact", framed=True))
    message = measured_message(0)
    first, second = frames(message, unix_time_s=0, room=40)
    for device_id, payload in (("heron", message), ("tag", first)):
        uplinks.receive(runtime, "ttn", read_ttn(ttn(device_id, payload, TIME)), OPERATOR)
    sent = [
        ("heron", message),
        ("heron", measured_message()),
        ("tag", second),
        ("new", message),
        ("tag", b""),
    ]
    download = "\n\n".join(json.dumps({"result": ttn(*each, TIME)}) for each in sent)

    batch = asyncio.run(send(runtime, OPERATOR, download.encode()))

    assert (batch.total, batch.skipped, batch.rejected) == (2, 3, 0)
    runtime.dispatcher.tend_batches()
    with database.read() as db:
        assert sorted(db.scalars(select(fixes.c.device_id))) == ["heron", "heron", "tag"]
