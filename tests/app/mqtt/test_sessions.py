"""Sessions with a real Mosquitto, in this process and with no solver."""

import base64
import contextlib
import json
import os
import threading
from urllib.parse import quote

import pytest
from pydantic import ValidationError
from sqlalchemy import exc, select, update

from app.core.errors import Overloaded
from app.core.settings import Settings
from app.deletion.service import delete_device
from app.fixes.models import fixes, snapshots
from app.fleet.schemas import DeviceRequest
from app.fleet.service import put_device
from app.mqtt import connection, inbox, intake
from app.mqtt.sessions import broker_sessions
from app.store.cache_versions import revisions
from app.store.database import open_database
from app.uplinks.models import refused_uplinks
from millifix import InputError
from support.broker import PASSWORD, Mosquitto
from support.service import TIME, eventually
from support.uplinks import UNIX_TIME_S, chirpstack, idle_runtime, measured_message, ttn


@pytest.fixture
def store(tmp_path):
    opened = open_database(Settings(data_dir=tmp_path))
    with opened.write() as db:
        for device_id in ("otter", "heron", "0101"):
            put_device(db, device_id, DeviceRequest(profile="compact"))
    yield opened
    opened.close()


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as running:
        yield running


@pytest.fixture
def replica(store, caplog):
    caplog.set_level("INFO")
    with contextlib.ExitStack() as running:

        def start(**settings):
            sessions = broker_sessions(idle_runtime(store, Settings(offline=True, **settings)))
            for session in sessions:
                session.start()
                running.callback(session.stop)
            return sessions

        yield start


def stored(store):
    with store.read() as db:
        return sorted(db.scalars(select(fixes.c.device_id)))


def inbox_size(store):
    with store.read() as db:
        return len(db.execute(select(inbox.inbox.c.id)).all())


def refusals(store):
    with store.read() as db:
        return [tuple(row) for row in db.execute(select(*refused_uplinks.c["device_id", "reason"]))]


def read(runtime, topic, payload):
    with runtime.database.write() as db:
        return intake.MessageReader(runtime).read(
            db, inbox.InboxMessage(topic=topic, payload=payload, received_at=TIME)
        )


def await_log(caplog, text, count=1):
    eventually(lambda: caplog.text.count(text) >= count, 60)


def test_one_replica_of_two_answers_and_the_other_takes_over(broker, replica, caplog):
    (first,) = replica(mqtt_url=broker.url)
    await_log(caplog, "Subscribed")
    replica(mqtt_url=broker.url)
    device = broker.client("millifix/+/fix")
    for name in ("a", "b"):
        device.send(f"millifix/{name}/snapshot", b"\1")
        assert device.next(f"millifix/{name}/fix")["status"] == "held"
    assert caplog.text.count("Subscribed") == 1

    first.stop()
    device.send("millifix/c/snapshot", b"\1")
    assert "no registered format" in device.next("millifix/c/fix")["detail"]
    assert device.heard == []


@contextlib.contextmanager
def low_descriptors_taken():
    """As when a thousand HTTP connections are open: each new socket is past what select() can watch."""
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.ExitStack() as held:
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(limits[0], 2048), limits[1]))
        held.callback(resource.setrlimit, resource.RLIMIT_NOFILE, limits)
        descriptor = 0
        while descriptor < 1100:
            descriptor = os.open(os.devnull, os.O_RDONLY)
            held.callback(os.close, descriptor)
        yield


def test_a_session_works_while_over_1024_files_are_open(broker, replica, caplog):
    device = broker.client("millifix/+/fix")
    with low_descriptors_taken():
        replica(mqtt_url=broker.url)
        eventually(lambda: "Subscribed" in caplog.text or "was lost" in caplog.text, 60)
        assert "was lost" not in caplog.text
        device.send("millifix/a/snapshot", b"\1")
        assert device.next("millifix/a/fix")["status"] == "held"


@pytest.mark.parametrize("step", [(inbox.Inbox, "add"), (intake.uplinks, "store_uplink")])
def test_a_message_that_was_not_stored_is_left_for_another_replica(
    broker, replica, store, caplog, monkeypatch, step
):
    def fail(*_):
        raise exc.OperationalError("", None, Exception())

    with monkeypatch.context() as patched:
        patched.setattr(*step, fail)
        (failing,) = replica(mqtt_url=broker.url)
        await_log(caplog, "Subscribed")
        broker.client().send("millifix/otter/snapshot", measured_message())
        await_log(caplog, "left with the broker")
        failing.stop()

    replica(mqtt_url=broker.url)
    assert eventually(lambda: stored(store), 60) == ["otter"]


def test_the_lorawan_servers_topics_are_read_past_a_bad_message(broker, replica, store, caplog):
    replica(mqtt_ttn_url=broker.url, mqtt_chirpstack_url=broker.url)
    await_log(caplog, "Subscribed", 2)
    server = broker.client()
    server.send("v3/birds@ttn/devices/heron/up", b"\xff{")
    server.send("v3/birds@ttn/devices/heron/up", ttn("heron", measured_message(), TIME))
    server.send("application/1/device/0101/event/up", chirpstack("0101", measured_message(), TIME))

    eventually(lambda: stored(store) == ["0101", "heron"], 60)
    assert "was refused" in caplog.text


def test_a_burst_is_taken_from_the_broker_while_reading_stands_still(
    broker, replica, store, caplog, monkeypatch
):
    """Mosquitto queues 1,000 messages, and drops the rest."""
    may_read, topics = threading.Event(), []

    def read_later(_reader, _db, message):
        if not may_read.is_set():
            raise Overloaded("Full.", retry_after_s=1)
        topics.append(message.topic.split("/")[1])
        return []

    monkeypatch.setattr(intake.MessageReader, "read", read_later)
    replica(mqtt_url=broker.url)
    await_log(caplog, "Subscribed")
    device = broker.client()
    for sent in (600, 1200):
        for _ in range(600):
            device.publish("millifix/chatty/snapshot", b"\1", qos=1)
        eventually(lambda sent=sent: inbox_size(store) == sent, 60)
    device.send("millifix/otter/snapshot", b"\1")
    eventually(lambda: inbox_size(store) == 1201, 60)

    may_read.set()

    eventually(lambda: not inbox_size(store), 60)
    assert (len(topics), topics.index("otter")) == (1201, 1)


def test_a_device_past_its_share_is_refused_and_counted_and_others_are_stored(broker, replica, store, caplog):
    replica(mqtt_url=broker.url, max_backlog=1)
    await_log(caplog, "Subscribed")
    device = broker.client("millifix/+/fix")
    for second in range(12):
        device.send("millifix/heron/snapshot", measured_message(UNIX_TIME_S + second))
    device.send("millifix/otter/snapshot", measured_message())

    assert "backlog is at its limit" in device.next("millifix/heron/fix")["detail"]
    eventually(lambda: "otter" in stored(store), 60)
    assert refusals(store) == [("heron", "no_room")]


def test_one_topic_cannot_fill_the_inbox(broker, replica, store, caplog, monkeypatch):
    def full(*_):
        raise Overloaded("Full.", retry_after_s=1)

    monkeypatch.setattr(inbox, "MOST_MESSAGES", 4)
    monkeypatch.setattr(intake.MessageReader, "read", full)
    replica(mqtt_url=broker.url)
    await_log(caplog, "Subscribed")
    device = broker.client()
    for count in range(3):
        device.send("millifix/heron/snapshot", b"\1")
        eventually(lambda count=count: refusals(store) or inbox_size(store) > count, 60)

    assert (refusals(store), inbox_size(store)) == ([("heron", "no_room")], 2)


def test_only_an_undated_payload_that_may_have_waited_is_given_more_time(
    broker, replica, store, caplog, monkeypatch
):
    monkeypatch.setattr(connection, "RENEW_S", 0.05)
    is_ours = revisions.c.subject == "MILLIFIX_MQTT_URL"

    def seen_empty_s():
        with store.read() as db:
            return db.scalar(select(revisions.c.revision).where(is_ours)) or 0

    (first,) = replica(mqtt_url=broker.url)
    stopped_s = eventually(seen_empty_s, 60)
    first.stop()
    with store.write() as db:  # it has been away for an hour
        db.execute(update(revisions).where(is_ours).values(revision=stopped_s - 3600))
    device = broker.client()
    device.send("millifix/otter/snapshot", measured_message(0))
    device.send("millifix/heron/snapshot", measured_message())

    replica(mqtt_url=broker.url)
    eventually(lambda: seen_empty_s() >= stopped_s, 60)
    device.send("millifix/0101/snapshot", measured_message(0))

    eventually(lambda: len(stored(store)) == 3, 60)
    with store.read() as db:
        rows = db.execute(select(fixes.c.device_id, snapshots.c.parameters).join(snapshots)).all()
    allowed_s = {name: parameters["hints"]["time_uncertainty_s"] for name, parameters in rows}
    assert allowed_s == {"otter": pytest.approx(3700, abs=41), "heron": 60, "0101": 60}


def test_a_retained_message_does_not_bring_a_deleted_device_back(broker, replica, store, caplog):
    (first,) = replica(mqtt_url=broker.url)
    await_log(caplog, "Subscribed")
    request = {"profile": "compact", "samples": base64.b64encode(measured_message()).decode()}
    broker.client().publish("millifix/lost/snapshot", json.dumps(request), qos=1, retain=True)
    eventually(lambda: stored(store), 60)
    first.stop()
    delete_device(store, "lost")

    replica(mqtt_url=broker.url)

    assert eventually(lambda: refusals(store) or stored(store), 60) == [(None, "retained")]


def test_two_addresses_with_one_login_share_a_session(broker, replica, store, caplog):
    url = broker.url.replace("//", "//millifix:password@")
    assert len(replica(mqtt_url=url, mqtt_chirpstack_url=url)) == 1
    await_log(caplog, "Subscribed")
    sender = broker.client()
    sender.send("application/1/device/0101/event/up", chirpstack("0101", measured_message(), TIME))
    sender.send("millifix/otter/snapshot", measured_message())

    eventually(lambda: stored(store) == ["0101", "otter"], 60)


def test_a_wrong_password_and_an_unknown_certificate_are_named(tmp_path, replica, caplog):
    with Mosquitto(tmp_path, guarded=True) as broker:
        url = f"mqtts://millifix:{{}}@127.0.0.1:{broker.port}"
        replica(mqtt_url=url.format("wrong"), mqtt_ca_file=broker.certificate)
        replica(mqtt_ttn_url=url.format(quote(PASSWORD, safe="")))
        await_log(caplog, "Not authorized")
        await_log(caplog, "certificate verify failed")
    assert "Subscribed" not in caplog.text


def test_offline_no_session_is_made_beyond_loopback(store):
    runtime = idle_runtime(store, Settings(offline=True, mqtt_url="mqtt://broker.invalid"))
    assert broker_sessions(runtime) == []  # which connect only once they are started


def test_bad_settings_are_refused_without_their_password(store, tmp_path):
    for url in ("https://a:secret@localhost", "mqtt://a:secret@localhost:x", "mqtt://a:secret/x@localhost"):
        with pytest.raises(ValidationError, match="mqtts://") as raised:
            Settings(mqtt_url=url)
        assert "secret" not in str(raised.value)
    with pytest.raises(InputError, match="MILLIFIX_MQTT_CA_FILE"):
        idle_runtime(store, Settings(mqtt_url="mqtt://localhost", mqtt_ca_file=tmp_path / "absent"))


@pytest.mark.parametrize("level", ["%6Ftter", " otter", "otter%", "", "x" * 129])
def test_a_topic_that_misspells_a_device_is_dropped(store, level):
    runtime = idle_runtime(store, Settings())
    assert read(runtime, f"millifix/{level}/snapshot", measured_message()) == []
    assert stored(store) == []


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b'{"samples": ', "not JSON"),
        (json.dumps({"samples": "", "é" * 80: 1}).encode(), "no such field"),
        (b"{" + bytes(50), "compact message"),
        (bytes(70_000), "over the limit"),
    ],
    ids=["cut", "misnamed", "binary", "large"],
)
def test_a_refusal_is_short_and_names_its_cause(store, payload, cause):
    runtime = idle_runtime(store, Settings(max_capture_bytes=100))
    payload = payload.replace(b'""', b'"%s"' % base64.b64encode(measured_message()))
    (reply,) = read(runtime, "millifix/otter/snapshot", payload)
    answer = json.loads(reply.payload)
    assert (len(reply.payload) <= 300, answer["status"], cause in answer["detail"]) == (True, "refused", True)
