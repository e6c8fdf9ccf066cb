"""The networks' routes, on a running service."""

import base64
import json
import secrets
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta

import httpx
import pytest

from support.data import shared_file
from support.service import KEY, OSLO, TIME, Service, bearer, error_m, eventually
from support.uplinks import UNIX_TIME_S, chirpstack, frames, measured_message, rockblock, ttn

LATER = TIME + timedelta(seconds=4)


def register(service, **format):
    device_id = secrets.token_hex(8)
    service.client.put(f"/v1/devices/{device_id}", json=format).raise_for_status()
    return device_id


def history(service, device_id):
    return service.client.get("/v1/fixes", params={"device_id": device_id}).json()["items"]


@pytest.fixture
def stranger(service):
    with httpx.Client(base_url=service.client.base_url, timeout=60, trust_env=False) as client:
        yield client


@pytest.mark.parametrize("network", ["ttn", "chirpstack", "rockblock"])
def test_an_uplink_from_a_device_with_no_clock_is_stored_once_and_fixed(service, stranger, network):
    device_id = register(service, profile="compact")
    key = service.client.post("/v1/keys", json={"role": "ingest"}).json()["key"]

    def post(heard_at):
        sent = (device_id, measured_message(0), heard_at)
        how = {
            "ttn": {"json": ttn(*sent), "auth": ("", key)},
            "chirpstack": {"json": chirpstack(*sent), "headers": {"Authorization": f"Bearer {key}"}},
            "rockblock": {"data": rockblock(*sent), "params": {"key": key}},
        }
        return stranger.post(f"/v1/uplinks/{network}", **how[network])

    first, again = post(LATER), post(LATER + timedelta(seconds=3))
    assert [(r.status_code, r.json()["result"]) for r in (first, again)] == [
        (200, "stored"),
        (200, "repeated"),
    ]
    assert error_m(service.answer_to(first.json()["fix_id"]), OSLO) < 5
    (fix,) = history(service, device_id)
    assert fix["captured_at"].startswith("2023-03-14T09:30:04")
    solved_again = service.client.post(
        f"/v1/fixes/{fix['id']}/solve?wait_s=120&profile=compact&overwrite=true"
    )
    assert solved_again.status_code == 200, solved_again.text
    assert error_m(solved_again.json(), OSLO) < 5


def test_other_events_and_ports_are_acknowledged_and_ignored(service):
    device_id = register(service, profile="compact")
    uplink = chirpstack(device_id, measured_message(), TIME)
    for route, envelope in [
        ("ttn", {"end_device_ids": {"device_id": device_id}, "join_accept": {}}),
        ("chirpstack?event=join", uplink),
        ("chirpstack?event=up&f_port=1", uplink),
    ]:
        assert service.client.post(f"/v1/uplinks/{route}", json=envelope).json()["result"] == "ignored"
    assert history(service, device_id) == []
    assert service.client.post("/v1/uplinks/chirpstack?f_port=2", json=uplink).json()["result"] == "stored"


def test_refusals_name_their_cause(service, stranger):
    def post(device_id, payload=b"\1", client=service.client, **how):
        reply = client.post("/v1/uplinks/ttn", json=ttn(device_id, payload, TIME), **how)
        return reply.status_code, reply.json()["detail"]

    theirs = register(service, profile="snappergps", group="stoats")
    framed = register(service, profile="snappergps", framed=True)
    (frame, *_) = frames(bytes(512), unix_time_s=UNIX_TIME_S)
    for (status, detail), expected in [
        (post("never seen"), (200, "no registered format")),
        (post(theirs, frame), (200, "register the device with framed")),
        (post(framed), (200, "not a frame")),
        (post(framed, frame, headers=bearer(service, "ingest", group="voles")), (403, "not in this key's")),
        (post(theirs, headers=bearer(service, "device", device_id=theirs)), (403, "admin or ingest")),
        (post(framed, frame, stranger, params={"key": KEY}), (401, "Only an ingest key")),
    ]:
        assert (status, expected[1] in detail) == (expected[0], True), detail
    protobuf = {"content": b"\n$", "headers": {"Content-Type": "application/octet-stream"}}
    assert "encoding to JSON" in service.client.post("/v1/uplinks/chirpstack", **protobuf).json()["detail"]
    ingest = bearer(service, "ingest")["Authorization"].removeprefix("Bearer ")
    assert stranger.post("/v1/fixes", params={"key": ingest}).status_code == 401


def test_refusals_are_counted_for_the_operator_and_for_the_devices_group(service):
    device_id = register(service, profile="compact", group="refused")
    for _ in range(2):
        reply = service.client.post("/v1/uplinks/ttn/", json=ttn(device_id, b"\1", TIME))
        assert (reply.status_code, reply.json()["result"]) == (200, "refused")
    assert (
        service.client.post("/v1/uplinks/rockblock/", json={"imei": "a\0\ud7ff", "data": "00"}).status_code
        == 200
    )
    service.client.post("/v1/uplinks/ttn", json=ttn(f"{device_id}-new", b"\1", TIME))

    def listed(headers=None, **query):
        items = service.client.get("/v1/uplinks/refused", params=query, headers=headers).json()["items"]
        return [(each["device_id"], each["reason"], each["count"], each["held"]) for each in items]

    assert listed(bearer(service, "viewer", group="refused")) == [(device_id, "unreadable", 2, 0)]
    assert listed(order="desc", limit=1) == [(f"{device_id}-new", "no_format", 1, 1)]
    assert 'millifix_uplinks_refused_total{reason="unreadable"' in service.client.get("/metrics").text


def test_frames_that_come_at_once_make_one_fix(service):
    device_id = register(service, profile="compact", framed=True)
    sent = [ttn(device_id, each, TIME) for each in frames(measured_message(), unix_time_s=0, room=15)]
    with ThreadPoolExecutor(8) as pool:
        replies = list(pool.map(lambda each: service.client.post("/v1/uplinks/ttn", json=each), sent * 2))

    assert sum(reply.json()["result"] == "stored" for reply in replies) == len(sent)
    (fix,) = history(service, device_id)
    assert error_m(service.answer_to(fix["id"]), OSLO) < 5


def test_the_short_reply(service):
    device_id = register(service, profile="compact")
    minimal = {"Prefer": "respond-async, return=minimal"}
    for count, status in [(8, "fixed"), (2, "no_fix")]:
        samples = base64.b64encode(measured_message(count=count)).decode()
        reply = service.client.post(
            "/v1/fixes", json={"device_id": device_id, "samples": samples, "wait_s": 120}, headers=minimal
        )
        whole = service.client.get(reply.headers["Location"]).json()

        assert (len(reply.content) < 300, reply.headers["Preference-Applied"]) == (True, "return=minimal")
        assert service.client.get(reply.headers["Location"], headers=minimal).content == reply.content
        short = reply.json()
        assert short.pop("reason", None) == (whole["reason"] and {"code": whole["reason"]["code"]})
        assert (short["status"], short["latitude_deg"]) == (
            status,
            pytest.approx(whole["latitude_deg"], abs=1e-7),
        )
        assert short.keys() < whole.keys()


@pytest.fixture(scope="module")
def park(tmp_path_factory):
    """A service with the park walk's orbits, and limits that any burst passes."""
    limits = {"requests_per_minute": 2, "max_queue_depth": 4}
    with Service(tmp_path_factory.mktemp("park"), admin_key=KEY, **limits) as running:
        running.client.post("/v1/ephemerides", content=shared_file("snappergps/park-walk.nav").read_bytes())
        for part in "bc":
            running.client.post("/v1/codes", content=shared_file(f"codes/galileo_e1{part}.csv").read_bytes())
        yield running


def walked(number):
    """One snapshot of the park walk: its time, its bytes and its true place."""
    entry = json.loads(shared_file("snappergps/park-walk.json").read_text())["snapshots"][number]
    truth = json.loads(shared_file("snappergps/park-walk.truth.json").read_text())[number]
    time = datetime.fromisoformat(entry["timestamp"])
    return time, base64.b64decode(entry["data"]), (truth["latitude"], truth["longitude"])


def test_a_real_millisecond_in_lorawan_frames_is_fixed_across_a_restart(park):
    dev_eui = register(park, profile="snappergps", framed=True)
    time, samples, place = walked(0)
    whole = {
        "device_id": dev_eui,
        "captured_at": time.isoformat(),
        "samples": base64.b64encode(samples).decode(),
    }
    assert error_m(park.post(whole).json(), place) < 30  # which makes it a known device

    time, samples, place = walked(20)
    first, second, third = frames(samples[:512], unix_time_s=round(time.timestamp()), sequence=1)
    headers = bearer(park, "ingest")

    def post(frame):
        event = chirpstack(dev_eui, frame, time + timedelta(minutes=2), gateway=(51.75, -1.20))
        return park.client.post("/v1/uplinks/chirpstack?event=up", json=event, headers=headers).json()

    assert [post(each)["result"] for each in (third, first, third)] == ["stored", "stored", "repeated"]
    park.kill()
    park.start()
    fix_id = post(second)["fix_id"]

    assert error_m(park.answer_to(fix_id), place) < 100
    assert post(first) == {"result": "repeated", "fix_id": fix_id}
    assert len(history(park, dev_eui)) == 2


def test_a_burst_is_refused_by_neither_the_rate_nor_the_queue(park):
    headers = bearer(park, "ingest")
    devices = [register(park, profile="compact") for _ in range(20)]
    sent = [ttn(device_id, measured_message(), TIME) for device_id in devices]
    with ThreadPoolExecutor(8) as pool:
        replies = pool.map(lambda each: park.client.post("/v1/uplinks/ttn", json=each, headers=headers), sent)

    assert {reply.status_code for reply in replies} == {200}
    eventually(lambda: all(history(park, each)[0]["status"] == "waiting_for_ephemeris" for each in devices))
