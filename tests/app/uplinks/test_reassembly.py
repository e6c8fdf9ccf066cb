"""Frames that are late, lost or from another capture, and payloads with no format yet, with no solver."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from sqlalchemy import select

from app.core.errors import Overloaded, OverShare
from app.deletion.service import delete_device
from app.fixes.models import fixes, jobs, snapshots
from app.fixes.queue import LIVE
from app.fleet.schemas import DeviceRequest
from app.fleet.service import put_device
from app.keys.caller import OPERATOR, Caller, Role
from app.uplinks import held
from app.uplinks.envelopes import Uplink
from app.uplinks.models import held_uplinks, reassemblies, refused_uplinks
from app.uplinks.service import SCANT_EFFORT, receive
from app.uplinks.sweeper import UplinkSweeper
from millifix import InputError
from support.service import TIME
from support.uplinks import UNIX_TIME_S, frames, idle_runtime, measured_message

PAYLOADS = [np.random.default_rng(seed).bytes(512) for seed in range(3)]
CLOCKLESS = [frames(each, unix_time_s=0) for each in PAYLOADS]


@pytest.fixture
def runtime(database, store_settings):
    with database.write() as db:
        put_device(db, "tag", DeviceRequest(profile="snappergps", framed=True))
        put_device(db, "chip", DeviceRequest(profile="compact", framed=True))
    return idle_runtime(database, store_settings)


def send(runtime, messages, heard_at=TIME, device_id="tag", **more):
    uplinks = [Uplink(device_id=device_id, payload=each, heard_at=heard_at, **more) for each in messages]
    return [receive(runtime, "ttn", each, OPERATOR) for each in uplinks][-1]


def sweep(runtime, **later):
    UplinkSweeper(runtime).sweep(now=datetime.now(UTC) + timedelta(**later))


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
    old, new, _ = CLOCKLESS
    send(runtime, old[:2])
    send(runtime, new[:1], TIME + timedelta(minutes=6))
    send(runtime, new[1:], TIME + timedelta(minutes=7))
    assert [row.samples for row in rows(runtime, snapshots)] == [PAYLOADS[1]]
    assert [row.captured_at for row in rows(runtime, fixes)] == [TIME + timedelta(minutes=6)]

    assert send(runtime, old[2:], TIME + timedelta(days=1)).fix_id is None  # too late to be of the first


def minutes(count):
    return TIME + timedelta(minutes=count)


def stored_samples(runtime):
    return {row.samples for row in rows(runtime, snapshots)}


@pytest.mark.parametrize("lost", range(3))
@pytest.mark.parametrize(("apart_min", "waited_s"), [(1, 0), (60, 0), (0, 900)])
def test_one_lost_frame_spoils_no_later_capture_of_the_same_number(runtime, lost, apart_min, waited_s):
    send(runtime, [each for n, each in enumerate(CLOCKLESS[0]) if n != lost], waited_s=waited_s)
    for n in (1, 2):
        send(runtime, CLOCKLESS[n], minutes(n * apart_min), waited_s=waited_s)
    assert stored_samples(runtime) == set(PAYLOADS[1:])

    sweep(runtime, hours=1)
    (blanked,) = stored_samples(runtime) - set(PAYLOADS[1:])
    assert len(blanked) == 8 * 512


def test_a_capture_that_lost_its_end_is_not_completed_by_a_much_later_one(runtime):
    send(runtime, CLOCKLESS[0][:1])
    send(runtime, CLOCKLESS[1][1:], minutes(60))
    send(runtime, CLOCKLESS[2], minutes(120))
    sweep(runtime, hours=1)
    assert {each for each in stored_samples(runtime) if len(each) == 512} == {PAYLOADS[2]}


def test_a_second_round_of_frames_fills_the_gaps_of_the_first(runtime):
    first, second, third = CLOCKLESS[0]
    send(runtime, [second, third])
    assert send(runtime, [first], minutes(1)).fix_id is None
    assert send(runtime, [second], minutes(2)).fix_id
    assert stored_samples(runtime) == {PAYLOADS[0]}


def test_a_frame_that_is_sent_again_alone_mends_its_capture_after_the_wait(runtime):
    first, second, third = CLOCKLESS[0]
    send(runtime, [second, third])
    sweep(runtime, hours=1)
    send(runtime, [first], minutes(61))
    sweep(runtime, hours=2)
    assert [row.samples for row in rows(runtime, snapshots)] == [PAYLOADS[0]]


def test_frames_with_no_clock_that_swap_on_the_way_are_joined_at_once(runtime):
    send(runtime, CLOCKLESS[0][::-1])
    assert stored_samples(runtime) == {PAYLOADS[0]}


def test_a_lone_frame_gets_little_effort_until_the_rest_come(runtime):
    first, *rest = frames(PAYLOADS[0], unix_time_s=UNIX_TIME_S)
    send(runtime, [first])
    sweep(runtime, hours=1)
    assert rows(runtime, snapshots)[0].parameters["search_effort"] == SCANT_EFFORT
    send(runtime, rest)
    assert rows(runtime, snapshots)[0].parameters["search_effort"] is None


def register(runtime, device_id, **fields):
    with runtime.database.write() as db:
        put_device(db, device_id, DeviceRequest(**fields))
    sweep(runtime)


def test_payloads_are_held_through_a_wrong_format_until_the_right_one(runtime):
    assert send(runtime, CLOCKLESS[0] * 2, device_id="early").result == "held"
    sweep(runtime)
    assert [(row.reason, row._mapping["count"]) for row in rows(runtime, refused_uplinks)] == [
        ("no_format", 6)
    ]

    register(runtime, "early", profile="compact")
    sweep(runtime)
    assert [(row.reason, row._mapping["count"]) for row in rows(runtime, refused_uplinks)] == [
        ("unreadable", 3)
    ]

    register(runtime, "early", profile="snappergps", framed=True)
    assert (stored_samples(runtime), rows(runtime, held_uplinks)) == ({PAYLOADS[0]}, [])
    assert rows(runtime, fixes)[0].captured_at == TIME


@pytest.mark.parametrize(
    "bound", ["MOST_OF_A_DEVICE", "MOST_BYTES_OF_A_DEVICE", "MOST_IN_ALL", "MOST_BYTES_IN_ALL"]
)
def test_what_is_held_is_bounded_and_goes_with_age_or_with_its_device(runtime, monkeypatch, bound):
    monkeypatch.setattr(held, bound, 2)
    send(runtime, [b"a", b"b"], device_id="early")
    with pytest.raises(InputError, match="no room"):
        send(runtime, [b"c"], device_id="early")

    assert delete_device(runtime.database, "early")
    assert rows(runtime, held_uplinks) == rows(runtime, refused_uplinks) == []
    send(runtime, [b"c"], device_id="early")
    sweep(runtime, days=31)
    assert rows(runtime, held_uplinks) == rows(runtime, refused_uplinks) == []


def test_a_groups_key_cannot_leave_a_payload_for_another_groups_device(runtime):
    uplink = Uplink(device_id="0a", other_spelling="0A", payload=measured_message(), heard_at=TIME)
    receive(runtime, "chirpstack", uplink, Caller(None, Role.INGEST, group="voles"))
    register(runtime, "0A", profile="compact", group="otters")
    assert rows(runtime, fixes) == []

    register(runtime, "0A", profile="compact", group="voles")
    assert [row.device_id for row in rows(runtime, fixes)] == ["0A"]


def test_a_full_backlog_refuses_the_device_that_filled_it_before_any_other(database, store_settings):
    limits = {"max_queue_depth": 4, "max_backlog": 1}
    runtime = idle_runtime(database, store_settings.model_copy(update=limits))
    for name in "abcdefg":
        register(runtime, name, profile="snappergps")
    send(runtime, PAYLOADS[:2], device_id="a")
    with pytest.raises(OverShare):
        send(runtime, PAYLOADS[2:], device_id="a")

    assert send(runtime, PAYLOADS[:1], device_id="b").result == "stored"
    with pytest.raises(Overloaded, match="both full"):
        for name in "cdefg":
            send(runtime, PAYLOADS[:1], device_id=name)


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
