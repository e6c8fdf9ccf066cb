"""Frames that are late, lost or from another capture, with no solver."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from sqlalchemy import select

from app.deletion.service import delete_device
from app.fixes.models import fixes, jobs, snapshots
from app.fixes.queue import LIVE
from app.fleet.schemas import DeviceRequest
from app.fleet.service import put_device
from app.keys.caller import OPERATOR
from app.uplinks.deadlines import FrameDeadlines
from app.uplinks.envelopes import Uplink
from app.uplinks.models import reassemblies
from app.uplinks.service import receive
from support.service import TIME
from support.uplinks import UNIX_TIME_S, frames, idle_runtime, measured_message

PAYLOADS = [np.random.default_rng(seed).bytes(512) for seed in range(2)]


@pytest.fixture
def runtime(database, store_settings):
    with database.write() as db:
        put_device(db, "tag", DeviceRequest(profile="snappergps", framed=True))
        put_device(db, "chip", DeviceRequest(profile="compact", framed=True))
    return idle_runtime(database, store_settings)


def send(runtime, messages, heard_at=TIME, device_id="tag"):
    uplinks = [Uplink(device_id=device_id, payload=each, heard_at=heard_at) for each in messages]
    return [receive(runtime, each, OPERATOR) for each in uplinks][-1]


def sweep(runtime, **later):
    FrameDeadlines(runtime).sweep(now=datetime.now(UTC) + timedelta(**later))


def rows(runtime, table):
    with runtime.database.read() as db:
        return db.execute(select(table)).all()


def test_a_gap_is_blanked_after_the_wait_and_a_late_frame_mends_the_same_fix(runtime):
    first, second, third = frames(PAYLOADS[0], unix_time_s=UNIX_TIME_S)
    assert send(runtime, [first, third]).fix_id is None
    sweep(runtime, seconds=590)
    assert not rows(runtime, fixes)

    sweep(runtime, seconds=610)
    (stored,) = rows(runtime, snapshots)
    values = np.frombuffer(stored.samples, np.int8)
    assert stored.parameters["format"]["encoding"] == "ri8"
    assert np.array_equal(np.flatnonzero(values == 0), np.arange(212 * 8, 424 * 8))

    assert send(runtime, [second]).fix_id == stored.fix_id
    (mended,) = rows(runtime, snapshots)
    assert (mended.samples, mended.parameters["format"]["encoding"]) == (PAYLOADS[0], "r1")
    assert len(rows(runtime, jobs)) == 1


def test_a_repeat_after_the_last_frame_starts_nothing(runtime):
    messages = frames(PAYLOADS[0], unix_time_s=UNIX_TIME_S)
    send(runtime, messages)
    sweep(runtime, days=6)
    assert send(runtime, messages[:1]).result == "repeated"
    sweep(runtime, days=8)

    assert (len(rows(runtime, fixes)), rows(runtime, reassemblies)) == (1, [])


def test_a_device_with_no_clock_that_starts_counting_again_is_not_mixed_up(runtime):
    old, new = (frames(each, unix_time_s=0) for each in PAYLOADS)
    send(runtime, old[:2])
    send(runtime, new[:1], TIME + timedelta(minutes=6))
    send(runtime, new[1:], TIME + timedelta(minutes=7))
    assert [row.samples for row in rows(runtime, snapshots)] == [PAYLOADS[1]]
    assert [row.captured_at for row in rows(runtime, fixes)] == [TIME + timedelta(minutes=6)]

    assert send(runtime, old[2:], TIME + timedelta(days=1)).fix_id is None  # too late to be of the first


def test_measurements_with_a_gap_are_dropped_and_hold_up_nothing(runtime, caplog):
    send(runtime, frames(measured_message(), unix_time_s=0, room=30)[:2], device_id="chip")
    send(runtime, frames(PAYLOADS[0], unix_time_s=UNIX_TIME_S)[:2])
    sweep(runtime, hours=1)

    assert [row.device_id for row in rows(runtime, fixes)] == ["tag"]
    assert "cannot be read with a gap" in caplog.text


def test_a_burst_leaves_half_the_live_queue_free(database, store_settings):
    runtime = idle_runtime(database, store_settings.model_copy(update={"max_queue_depth": 6}))
    for number in range(8):
        with database.write() as db:
            put_device(db, str(number), DeviceRequest(profile="snappergps"))
        send(runtime, PAYLOADS[:1], device_id=str(number))

    priorities = [row.priority for row in rows(runtime, jobs)]
    assert (len(priorities), 2 <= priorities.count(LIVE) <= 3) == (8, True)


def test_frames_are_deleted_with_their_device(runtime):
    send(runtime, frames(PAYLOADS[0], unix_time_s=UNIX_TIME_S)[:1])
    delete_device(runtime.database, "tag")
    assert not rows(runtime, reassemblies)
