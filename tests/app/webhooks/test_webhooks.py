"""Only this file's own loopback receivers are reached, and no name is really looked up."""

import json
import socket
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

import httpx
import pytest
from sqlalchemy import select
from standardwebhooks import Webhook, WebhookVerificationError

from app.core.settings import Settings
from app.dashboard.trials import queue_test_message
from app.deletion.service import delete_device
from app.devices.service import register
from app.fleet import watcher
from app.fleet.schemas import DeviceRequest
from app.fleet.service import put_device
from app.store.leases import Lease
from app.web.paging import PageFields
from app.webhooks import addresses, history, retries
from app.webhooks.delivery import DeliveryWorker
from app.webhooks.models import deliveries, webhooks
from app.webhooks.outbox import publish
from app.webhooks.schemas import WebhookRequest
from app.webhooks.sender import Sender
from app.webhooks.service import change_webhook, create_webhook, delete_webhook, find_webhook, list_webhooks
from millifix import InputError
from millifix.validation import parse
from support.fleets import fix_row, store_rows
from support.receiver import Receiver, receiving
from support.service import OSLO, eventually
from support.stored import store_fix

STRICT = Settings(offline=False, webhooks_allow_private=False)
OPEN = Settings(offline=False, webhooks_allow_private=True)
OFFLINE = Settings(offline=True, webhooks_allow_private=True)
LOOPBACK = ip_address("127.0.0.1")
UNIX_S = 1_678_786_202  # 2 s after TIME
MSL_M = 60  # a height of 100 m, less the geoid's 40 m at Oslo


@pytest.fixture
def receiver():
    with receiving() as server:
        yield server


def sender(settings=OPEN, **options):
    return Sender(settings, **{"resolve": lambda _: [LOOPBACK]} | options)


def subscribe(database, url, topic="fix"):
    with database.write() as db:
        return create_webhook(db, WebhookRequest(url=url, topics=[topic]), OPEN)


def tell(database, *payloads, **options):
    with database.write() as db:
        publish(db, "fix", lambda: payloads, **options)


def state(database):
    with database.read() as db:
        return list_webhooks(db, PageFields()).items[0]


@pytest.mark.parametrize(
    "text",
    [
        *["127.0.0.1", "10.0.0.1", "172.16.0.1", "192.168.0.1", "169.254.1.1", "100.64.0.1", "192.0.0.100"],
        *["::1", "fe80::1", "fd00::1", "fec0::1", "::ffff:10.0.0.1", "64:ff9b::a00:1", "2002:a00:1::"],
    ],
)
def test_private_addresses_need_the_operators_leave(text):
    assert "ALLOW_PRIVATE" in addresses.refusal(ip_address(text), STRICT)
    assert addresses.refusal(ip_address(text), OPEN) is None
    assert (addresses.refusal(ip_address(text), OFFLINE) is None) == (text in ("127.0.0.1", "::1"))


def test_public_addresses_pass_unless_offline_and_groups_never_do():
    for text in ("1.2.3.4", "2a00::1", "64:ff9b::102:304"):
        assert addresses.refusal(ip_address(text), STRICT) is None
        assert "offline" in addresses.refusal(ip_address(text), OFFLINE)
    for text in ("0.0.0.0", "::", "224.0.0.1", "ff02::1"):
        assert "one machine" in addresses.refusal(ip_address(text), OPEN)


def test_a_name_is_judged_by_what_it_resolves_to(receiver):
    assert "not public" in sender(STRICT).send(receiver.named_url, b"{}", {}).error
    never = sender(OFFLINE, resolve=lambda _: pytest.fail("looked up"))
    assert "offline" in never.send(receiver.named_url, b"{}", {}).error
    assert receiver.got == []


def test_the_checked_address_is_reached_directly(receiver, monkeypatch):
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: pytest.fail("looked up again"))
    with Receiver() as proxy:  # it never answers
        monkeypatch.setenv("http_proxy", proxy.url)
        monkeypatch.setenv("no_proxy", "")
        assert sender().send(receiver.named_url, b"{}", {}) is None
    assert receiver.got[0][1]["Host"] == f"receiver.test:{receiver.server_port}"


def test_a_redirect_is_not_followed(receiver):
    receiver.status = 307
    assert "Redirects" in sender().send(receiver.url, b"{}", {}).error
    assert len(receiver.got) == 1


def test_silence_times_out_and_a_body_is_not_awaited(receiver):
    receiver.status = 200
    assert sender().send(f"{receiver.url}/endless", b"{}", {}) is None
    assert "in time" in sender(timeout_s=0.2).send(f"{receiver.url}/silent", b"{}", {}).error


def test_payloads_are_not_built_unless_wanted(database, receiver):
    subscribe(database, receiver.url, "event_withdrawn")
    with database.write() as db:
        publish(db, "event", lambda: pytest.fail("built"))
    assert state(database).pending == 0


def test_messages_arrive_signed_and_in_order_past_a_silent_receiver(database, receiver):
    subscribe(database, f"{receiver.url}/silent")
    tell(database, {"n": -1})
    worker = DeliveryWorker(database, OPEN, sender=sender(timeout_s=600))
    worker.start()
    try:
        eventually(lambda: receiver.got, 30)
        verifier = Webhook(subscribe(database, receiver.url).secret)
        tell(database, *({"n": n, "name": "Å"} for n in range(3)))
        eventually(lambda: len(receiver.got) == 4, 30)
        got = receiver.got[1:]
    finally:
        receiver.ended.set()
        worker.stop()
    messages = [verifier.verify(body, headers) for body, headers in got]
    assert [(m["type"], m["data"]["n"]) for m in messages] == [("fix", 0), ("fix", 1), ("fix", 2)]
    with pytest.raises(WebhookVerificationError):
        verifier.verify(got[0][0] + b" ", got[0][1])


def test_a_failure_is_retried_with_the_same_id(database, receiver, monkeypatch, caplog):
    webhook = subscribe(database, f"{receiver.url}/hidden")
    tell(database, {"place": "hidden"})
    receiver.status = 503
    monkeypatch.setattr(retries, "WAITS_S", (0, 0))
    monkeypatch.setattr(retries, "LONGEST_PAUSE_S", 0)
    record = retries.record_failure

    def recover(*arguments, **options):
        receiver.status = 200
        record(*arguments, **options)

    monkeypatch.setattr(retries, "record_failure", recover)
    DeliveryWorker(database, OPEN, sender=sender()).deliver(webhook.id)
    first, second = (headers["webhook-id"] for _, headers in receiver.got)
    after = state(database)
    assert first == second and after.last_success_at and "503" in after.last_error
    assert (after.pending, after.dropped) == (0, 0)
    assert "is failing" in caplog.text and "hidden" not in caplog.text


@pytest.mark.parametrize("status", [400, 404, 500])
def test_refused_messages_hold_up_no_other_device(database, receiver, caplog, status):
    webhook = subscribe(database, receiver.url)
    with database.write() as db:
        register(db, "stranger", now=datetime.now(UTC))
    tell(database, *({"n": n} for n in range(4)), device_id="stranger")
    tell(database, {"n": "known"})
    receiver.status = status

    DeliveryWorker(database, OPEN, sender=sender()).deliver(webhook.id)

    assert [json.loads(body)["data"]["n"] for body, _ in receiver.got][:5] == [0, "known", 1, 2, 3]
    assert state(database).pending == 4
    assert caplog.text.count("is failing") == 1


def test_a_receiver_that_is_down_is_not_tried_for_every_message(database, receiver):
    webhook = subscribe(database, receiver.url)
    tell(database, *({"n": n} for n in range(20)))
    receiver.status = 503

    DeliveryWorker(database, OPEN, sender=sender()).deliver(webhook.id)

    assert len(receiver.got) < 5


def test_attempts_back_off_and_end(database, receiver):
    webhook = subscribe(database, receiver.url)
    tell(database, {})
    now = datetime.now(UTC)
    with database.write() as db:
        for wait_s in (*retries.WAITS_S, 0):
            retries.record_failure(db, retries.next_due(db, webhook.id, now=now), "down", now=now)
            now += timedelta(seconds=wait_s)
            assert retries.webhooks_due(db, now=now - timedelta(seconds=1)) == []
    assert (state(database).pending, state(database).dropped) == (0, 1)


def test_only_the_holder_of_the_lease_delivers(database, receiver):
    webhook = subscribe(database, receiver.url)
    tell(database, {})
    with Lease(database, f"webhook {webhook.id}").held():
        DeliveryWorker(database, OPEN, sender=sender()).deliver(webhook.id)
    assert receiver.got == [] and state(database).pending == 1


def test_messages_go_with_their_device_with_age_and_with_their_webhook(database, receiver):
    webhook, now = subscribe(database, receiver.url), datetime.now(UTC)
    with database.write() as db:
        register(db, "collar", now=now)
    tell(database, {}, device_id="collar")
    tell(database, {})
    delete_device(database, "collar")
    worker = DeliveryWorker(database, OPEN, sender=sender())
    worker.prune(now=now)
    assert state(database).pending == 1
    worker.prune(now=now + timedelta(days=4))
    assert (state(database).pending, state(database).dropped) == (0, 1)
    tell(database, {})
    with database.write() as db:
        assert delete_webhook(db, webhook.id)
        assert db.execute(select(deliveries)).all() == []


def test_the_secret_is_shown_once(service):
    """The service is offline, so it never looks this name up."""
    made = service.client.post("/v1/webhooks", json={"url": "https://receiver.test/", "topics": ["batch"]})
    assert made.status_code == 201 and made.headers["Cache-Control"] == "no-store"
    webhook = made.json()
    listed = service.client.get("/v1/webhooks")
    statuses = [service.client.delete(f"/v1/webhooks/{webhook['id']}").status_code for _ in range(2)]
    assert webhook.pop("secret") not in listed.text and webhook in listed.json()["items"]
    assert statuses == [204, 404]


def test_bad_webhooks_are_refused(service, receiver):
    urls = ["ftp://a.test", "a.test", "http://", "http://u:p@a.test", "http://a.test:99999", "http://[x"]
    bodies = [{"url": url} for url in (*urls, "http://xn--/", "http://a.test/\0", receiver.url)]
    bodies += [{"url": "http://a.test", "topics": topics} for topics in ([], ["fixes"])]
    for body in bodies:
        assert service.client.post("/v1/webhooks", json=body).status_code == 422, body


def test_filters_choose_a_device_or_a_group(database):
    with database.write() as db:
        register(db, "otter", now=datetime.now(UTC), group="river")
        register(db, "gull", now=datetime.now(UTC))
        for name, chosen in {"all": {}, "gull": {"device_id": "gull"}, "river": {"group": "river"}}.items():
            create_webhook(db, WebhookRequest(url="https://a.test", name=name, **chosen), OPEN)
    for device_id in ("otter", "gull", None):
        tell(database, {}, device_id=device_id)
    with database.read() as db:
        owed = set(db.execute(select(webhooks.c.name, deliveries.c.device_id).join(deliveries)))
    assert owed == {("all", "otter"), ("all", "gull"), ("all", None), ("gull", "gull"), ("river", "otter")}


def delivered(database, receiver, path, **fields):
    """Store a failure, a fix of no device and a moving device's fix. Return the one request that came."""
    with database.write() as db:
        put_device(db, "tag/7", DeviceRequest(name="Otter"))
        hook = create_webhook(db, WebhookRequest(url=receiver.url + path, **fields), OPEN)
    store_fix(database, 0, None, device_id="tag/7")
    store_fix(database, 1, OSLO, device_id=None)
    store_fix(database, 2, OSLO, device_id="tag/7", velocity_enu_m_per_s=(-10, 0, 0))
    DeliveryWorker(database, OPEN).deliver(hook.id)
    ((body, headers),) = receiver.got
    Webhook(hook.secret).verify(body, headers, json_parse=False)
    return httpx.URL(receiver.paths[0]), body and json.loads(body), httpx.Headers(headers)


def test_osmand_gets_a_query_in_knots_and_seconds(database, receiver):
    url, body, headers = delivered(database, receiver, "/?token=abc", format="osmand")
    query = dict(url.params)
    assert float(query.pop("altitude")) == pytest.approx(MSL_M, abs=1.5)
    assert (body, "json" in headers["content-type"]) == (b"", False)
    assert query == {
        **{"token": "abc", "id": "tag/7", "lat": "59.9100000", "lon": "10.7500000", "timestamp": str(UNIX_S)},
        **{"accuracy": "5.0", "hdop": "1.2", "battery": "3.9", "speed": "19.44", "bearing": "270"},
    }


def test_owntracks_gets_whole_numbers_in_its_units(database, receiver):
    _, body, _ = delivered(database, receiver, "/pub", format="owntracks")
    assert body.pop("alt") == pytest.approx(MSL_M, abs=1.5)
    assert body == {
        **{"_type": "location", "lat": 59.91, "lon": 10.75, "tst": UNIX_S, "acc": 5, "vel": 36, "cog": 270},
        **{"tid": "/7", "topic": "owntracks/millifix/tag%2F7"},
    }
    assert {type(body[name]) for name in ("tst", "acc", "vel", "cog")} == {int}


def test_thingsboard_gets_milliseconds_and_its_token_is_not_shown(database, receiver):
    url, body, _ = delivered(database, receiver, "/api/v1/SECRET/telemetry", format="thingsboard")
    assert url.path == "/api/v1/SECRET/telemetry"
    assert (body["ts"], body["values"]["latitude"], body["values"]["longitude"]) == (UNIX_S * 1000, *OSLO)
    assert state(database).url == receiver.url


def test_earthranger_gets_its_headers_which_are_neither_shown_nor_logged(database, receiver, caplog):
    caplog.set_level("DEBUG", "app")
    receiver.status = 401
    given = {"Authorization": "Bearer SECRET", "user-agent": "Ours"}
    _, body, headers = delivered(
        database, receiver, "/status", format="earthranger", headers=given, subject_subtype="otter"
    )
    assert body.pop("additional")["battery_v"] == 3.9
    assert body == {
        "location": {"lat": 59.91, "lon": 10.75},
        "recorded_at": "2023-03-14T09:30:02Z",
        "manufacturer_id": "tag/7",
        "subject_name": "Otter",
        "source_type": "tracking-device",
        "subject_subtype": "otter",
    }
    assert (headers["authorization"], headers["user-agent"]) == ("Bearer SECRET", "Ours")
    assert state(database).header_names == list(given)
    assert "401" in caplog.text
    assert "SECRET" not in caplog.text + state(database).model_dump_json()


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"headers": {"A": "SECRET\r\nB: c"}}, "one line"),
        ({"headers": {"Authorization: SECRET": "a"}}, "name"),
        ({"headers": {"HOST": "SECRET"}}, "itself"),
        ({"headers": {"Webhook-Signature": "SECRET"}}, "itself"),
        ({"headers": "Authorization: SECRET"}, "dictionary"),
        ({"format": "osmand", "topics": ["event"]}, "only fixes"),
        ({"subject_subtype": "otter"}, "earthranger"),
    ],
)
def test_what_cannot_be_sent_is_refused_without_quoting_it(fields, words):
    with pytest.raises(InputError, match=words) as raised:
        parse(WebhookRequest, {"url": "https://a.test"} | fields)
    assert "SECRET" not in str(raised.value)


def logged(database, webhook):
    with database.read() as db:
        return history.read_log(db, webhook.id).items


def test_a_dropped_message_is_logged_and_can_be_retried(database, receiver):
    webhook = subscribe(database, receiver.url)
    worker = DeliveryWorker(database, OPEN, sender=sender())
    receiver.status = 400
    tell(database, {"n": 1})
    worker.deliver(webhook.id)
    (pending,) = logged(database, webhook)
    assert (pending.status, pending.topic, pending.attempts, "400" in pending.error) == (
        "pending",
        "fix",
        1,
        True,
    )

    worker.prune(now=datetime.now(UTC) + retries.KEPT_FOR)
    assert [(each.status, each.error) for each in logged(database, webhook)] == [("dropped", pending.error)]

    receiver.status = 204
    with database.write() as db:
        assert not history.retry(db, "another", pending.id, now=datetime.now(UTC))
        assert history.retry(db, webhook.id, pending.id, now=datetime.now(UTC))
    worker.deliver(webhook.id)
    assert [(each.id, each.status) for each in logged(database, webhook)] == [(pending.id, "delivered")]
    assert receiver.got[0][0] == receiver.got[1][0]
    assert state(database).dropped == 0
    with database.write() as db:
        assert not history.retry(db, webhook.id, pending.id, now=datetime.now(UTC))


def test_the_log_is_bounded_in_length_and_age(database, receiver, monkeypatch):
    monkeypatch.setattr(history, "MOST_LISTED", 2)
    webhook = subscribe(database, receiver.url)
    worker = DeliveryWorker(database, OPEN, sender=sender())
    tell(database, *({"n": n} for n in range(4)))
    worker.deliver(webhook.id)
    latest_ids = {headers["webhook-id"] for _, headers in receiver.got[2:]}
    assert {each.id for each in logged(database, webhook)} == latest_ids
    worker.prune(now=datetime.now(UTC) + history.KEPT_FOR)
    assert logged(database, webhook) == []


def test_a_test_message_goes_first_and_is_signed(database, receiver):
    webhook = subscribe(database, receiver.url)
    tell(database, {"n": 1})
    with database.write() as db:
        queue_test_message(db, find_webhook(db, webhook.id), now=datetime.now(UTC))
    DeliveryWorker(database, OPEN, sender=sender()).deliver(webhook.id)
    assert [Webhook(webhook.secret).verify(*got)["type"] for got in receiver.got] == ["test", "fix"]


def test_another_platform_is_tested_with_a_true_fix_of_its_own_devices(database, receiver):
    now = datetime.now(UTC)
    with database.write() as db:
        webhook = create_webhook(db, WebhookRequest(url=receiver.url, format="osmand", group="otters"), OPEN)
        with pytest.raises(InputError, match="only positions"):
            queue_test_message(db, find_webhook(db, webhook.id), now=now)
    fixes = [fix_row("otter", now - timedelta(hours=1), OSLO), fix_row("gull", now, OSLO)]
    store_rows(database, [{"id": "otter", "group": "otters"}, {"id": "gull"}], fixes)
    watcher.catch_up(database, OPEN, now=datetime.now(UTC))
    with database.write() as db:
        queue_test_message(db, find_webhook(db, webhook.id), now=now)
    DeliveryWorker(database, OPEN, sender=sender()).deliver(webhook.id)
    assert ["id=otter&lat=59.91" in path for path in receiver.paths] == [True]


def test_a_change_keeps_the_rest_and_sends_no_login_to_another_server(database, receiver):
    def change(settings=OPEN, **changes):
        with database.write() as db:
            return change_webhook(db, find_webhook(db, made.id), changes, settings)

    with database.write() as db:
        made = create_webhook(
            db, WebhookRequest(url=receiver.url, name="A", group="g", headers={"X-Key": "k"}), OPEN
        )
    changed = change(url=f"{receiver.url}/new", group=None)
    assert (changed.name, changed.group, changed.header_names, changed.topics) == (
        "A",
        None,
        ["X-Key"],
        made.topics,
    )
    with pytest.raises(InputError, match="old server"):
        change(url=receiver.named_url)
    with pytest.raises(InputError, match="cannot change"):
        change(format="osmand", topics=None)
    with pytest.raises(InputError, match="ALLOW_PRIVATE"):
        change(STRICT, url=f"{receiver.url}/other")
    assert change(url=receiver.named_url, headers=None).header_names == []
