"""Record the examples that /docs shows, from a real service that solves simulated snapshots.

    python -m tools.record_examples

Run it after adding a route or changing a response, and then run `python -m tools.write_openapi`. It needs
Galileo's code table from the test data. The only edits to a response are those of `shortened` and `excerpt`.
"""

import base64
import io
import json
import re
import tarfile
import tempfile
import threading
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

from app.server.reference.examples import PATH
from app.server.reference.messages import KINDS
from support.data import shared_file
from support.releases import measurements, snapshot
from support.service import KEY, OSLO, TIME, Service, eventually, navigation_file
from support.uplinks import chirpstack, measured_message, rockblock, ttn

JSON = "application/json"
FILE = "application/octet-stream"
FORM = "application/x-www-form-urlencoded"
SHOWN_URL = "https://example.org/hook"  # in place of our own receiver's
MOST_ITEMS = 2
MOST_NUMBERS = 8
MOST_LINES = 12
SILENCE = base64.b64encode(bytes(6138)).decode()


def shortened(value):
    """Cut long lists of records or numbers, and hide the keys and secrets."""
    if isinstance(value, dict):
        return {name: shortened(each) for name, each in value.items()}
    if isinstance(value, list):
        if all(isinstance(each, dict) for each in value):
            value = value[:MOST_ITEMS]
        elif all(isinstance(each, int | float) for each in value):
            value = value[:MOST_NUMBERS]
        return [shortened(each) for each in value]
    if isinstance(value, str):
        value = re.sub(r"^http://127\.0\.0\.1:\d+/hook$", SHOWN_URL, value)
        return re.sub(r"^((?:mfx|whsec)_.{6}).+", r"\1...", value)
    return value


def excerpt(reply, media_type):
    """The start of a text, or the list of an archive's files."""
    if media_type == "application/x-tar":
        with tarfile.open(fileobj=io.BytesIO(reply.content)) as archive:
            files = [f"{each.name} ({each.size} bytes)" for each in archive if each.isfile()]
        return "\n".join(["A tar archive of these files:", *files])
    lines = reply.text.splitlines()
    if reply.url.path == "/metrics":  # Python's own come first
        lines = [line for line in lines if "millifix_" in line]
    return "\n".join(lines[:MOST_LINES])


class Receiver(BaseHTTPRequestHandler):
    """Keeps the first message of each type, and refuses every message while `is_down`."""

    def do_POST(self):
        message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.messages.setdefault(message["type"], shortened(message))
        self.send_response(500 if self.server.is_down else 204)
        self.end_headers()

    def log_message(self, *_):
        pass


class Recorder:
    def __init__(self, service):
        self.client = service.client
        self.examples = []
        self.ids = {}  # for the names in routes' paths

    def send(self, route, **options):
        method, path = route.split()
        return self.client.request(method, path.format(**self.ids), **options)

    def record(self, route, title="Example", *, status=200, shows_request=True, **options):
        reply = self.send(route, **options)
        assert reply.status_code == status, (route, reply.text)
        method, path = route.split()
        example = {"method": method.lower(), "path": path, "title": title}
        example["status"] = "4XX" if reply.is_client_error else str(status)
        for option, media_type in (("json", JSON), ("data", FORM), ("content", FILE)):
            if shows_request and option in options:
                example["request"] = {"media_type": media_type, "body": shortened(options[option])}
        media_type = reply.headers.get("content-type", "").partition(";")[0]
        body = None
        if reply.content:
            body = reply.json() if media_type.endswith("json") else None
            shown = shortened(body) if body else excerpt(reply, media_type)
            example["response"] = {"media_type": media_type, "body": shown}
        self.examples.append(example)
        return body

    def await_queue(self):
        eventually(lambda: not any(self.send("GET /v1/queue").json()[name] for name in ("live", "backlog")))


def record_setup(api, hook_url):
    api.record("GET /healthz")
    api.record("GET /readyz")
    api.record("GET /v1/session")
    api.record(
        "POST /v1/codes", content=shared_file("codes/galileo_e1b.csv").read_bytes(), shows_request=False
    )
    loaded = api.record("POST /v1/ephemerides", content=navigation_file(), shows_request=False)
    api.ids |= {"file_id": loaded["file_id"], "device_id": "tag-7"}
    api.record("GET /v1/ephemerides/files")
    cells = "radio,mcc,net,area,cell,unit,lon,lat,range\nLTE,242,1,31,7001,0,10.8,59.95,1500\n"
    api.record("POST /v1/cells", content=cells)
    api.record("POST /v1/access-points", content="mac,lat,lon,range\n00:00:5e:00:53:01,59.91,10.75,60\n")
    where = {"time": TIME.isoformat(), "latitude_deg": 59.9, "longitude_deg": 10.7}
    api.record("GET /v1/assistance", params=where)

    device = {"name": "Otter", "profile": "snappergps"}
    api.record("PUT /v1/devices/{device_id}", status=201, json=device)
    api.record("PUT /v1/devices/{device_id}", json=device)
    api.record("PATCH /v1/devices/{device_id}", json={"group": "otters", "low_battery_v": 3.1})
    roster = "id,name,profile\nheron,Heron,compact\n"
    api.record("POST /v1/devices", params={"keys": "missing"}, content=roster)
    key = {"role": "device", "device_id": "tag-7", "append_only": True}
    api.ids["key_id"] = api.record("POST /v1/keys", status=201, json=key)["id"]
    api.record("GET /v1/keys", params={"device_id": "tag-7"})

    circle = {"name": "Harbour", "geometry": {"type": "Point", "coordinates": OSLO[::-1]}, "radius_m": 200}
    api.ids["geofence_id"] = api.record("POST /v1/geofences", status=201, json=circle)["id"]
    api.record("PATCH /v1/geofences/{geofence_id}", json={"radius_m": 500})
    hook = {"url": hook_url, "topics": ["fix", "batch"], "name": "Dispatch"}
    api.ids["webhook_id"] = api.record("POST /v1/webhooks", status=201, json=hook)["id"]
    api.record("PATCH /v1/webhooks/{webhook_id}", json={"topics": [each for each in KINDS if each != "test"]})


def record_fixes(api):
    def post(title, request, status=201, **options):
        request = {"wait_s": 120} | request
        return api.record(
            "POST /v1/fixes", title, status=status, json=request, shows_request=False, **options
        )

    first = snapshot(0, device_id="tag-7", battery_v=3.0, temperature_c=4.5)  # which begins an alert
    api.ids["fix_id"] = post("A fix", first)["id"]
    api.record("GET /v1/fixes/{fix_id}")
    api.record("GET /v1/fixes")
    api.record("GET /v1/fixes/latest")
    api.record("GET /v1/fixes/latest", params={"format": "geojson"})
    api.record("GET /v1/changes")
    api.record("GET /v1/alerts")
    post("The same fix again", first, 200)
    post("No fix", snapshot(30, samples=SILENCE))
    post("Waiting for orbits", snapshot(0, captured_at=(TIME + timedelta(days=30)).isoformat()), 202)
    post("A misspelt field", snapshot(0, sample_rate=4_092_000), 422)
    api.send("POST /v1/fixes", json=snapshot(60, device_id="tag-7", battery_v=3.9, wait_s=120))  # and ends it
    chip = {"captured_at": TIME.isoformat(), "measurements": measurements(8), "wait_s": 120}
    assert api.send("POST /v1/fixes", json=chip).json()["status"] == "fixed"
    title = "Measurements from a GNSS chip in place of samples"
    request = {"media_type": JSON, "body": chip}
    api.examples.append({"method": "post", "path": "/v1/fixes", "title": title, "request": request})

    api.record("GET /v1/fixes/{fix_id}/sigmf")
    api.record("GET /v1/fixes/{fix_id}/samples")
    api.record("POST /v1/fixes/{fix_id}/inspect")
    api.record("POST /v1/fixes/{fix_id}/solve", params={"wait_s": 120})
    api.record("POST /v1/fixes/{fix_id}/solve", status=202, params={"wait_s": 0})
    api.record("POST /v1/fixes/solve", status=202, params={"status": "no_fix"})
    api.await_queue()


def record_batches(api):
    def recording(*requests):
        return "".join(json.dumps(each | {"device_id": "seal"}) + "\n" for each in requests)

    upload = {"params": {"file_name": "seal.jsonl"}, "shows_request": False}
    content = recording(snapshot(100), snapshot(110), snapshot(120, samples=SILENCE))
    api.ids["batch_id"] = api.record("POST /v1/batches", status=202, content=content, **upload)["id"]
    eventually(lambda: api.send("GET /v1/batches/{batch_id}").json()["status"] == "done")
    api.record("GET /v1/batches/{batch_id}")
    api.record("GET /v1/batches")
    api.record("GET /v1/batches/{batch_id}/reasons")
    longer = recording(*(snapshot(200 + elapsed_s) for elapsed_s in range(40)))
    api.ids["batch_id"] = api.send("POST /v1/batches", content=longer).json()["id"]
    api.record("POST /v1/batches/{batch_id}/cancel")
    api.record("DELETE /v1/batches/{batch_id}", status=204)


def record_reports(api):
    own = {"device_id": "tag-7"}
    for name in ("geojson", "csv", "gpx", "kml", "nmea"):
        api.record("GET /v1/tracks", params=own | {"format": name})
    api.record("GET /v1/tracks/drawing", params=own)
    api.record("GET /v1/activity", params={"steps": 2})
    api.record("GET /v1/ephemerides/status", params={"since": f"{TIME:%F}", "until": f"{TIME:%F}"})
    for path in ("devices", "devices/{device_id}", "groups", "fleet", "alerts/limits", "events", "queue"):
        api.record(f"GET /v1/{path}")
    for path in ("", "/{geofence_id}", "/{geofence_id}/devices"):
        api.record(f"GET /v1/geofences{path}")
    api.record("PATCH /v1/alerts/limits", json={"silent_after_s": 172_800})
    api.record("GET /metrics")


def record_uplinks(api):
    message = measured_message()
    dev_eui = "0101010101010101"
    imei = "300234010753370"
    api.send("POST /v1/devices", content=f"id,profile\n{dev_eui},compact\n{imei},compact\n")
    api.record("POST /v1/uplinks/ttn", "Stored", json=ttn("heron", message, TIME))
    api.record("POST /v1/uplinks/ttn", "From an unregistered device", json=ttn("egret", message, TIME))
    api.record("POST /v1/uplinks/chirpstack", json=chirpstack(dev_eui, message, TIME, OSLO))
    api.record("POST /v1/uplinks/rockblock", json=rockblock(imei, message, TIME))
    api.record("POST /v1/uplinks/rockblock", "Sent a second time", data=rockblock(imei, message, TIME))
    api.record("GET /v1/uplinks/refused")
    api.await_queue()


def record_deliveries(api, receiver):
    api.record("DELETE /v1/fixes/{fix_id}", status=204)  # which withdraws its event
    eventually(lambda: set(receiver.messages) == set(KINDS) - {"test"})
    eventually(lambda: not api.send("GET /v1/webhooks").json()["items"][0]["pending"])
    receiver.is_down = True
    api.ids["delivery_id"] = api.record("POST /v1/webhooks/{webhook_id}/test", status=202)["id"]
    eventually(lambda: api.send("GET /v1/webhooks").json()["items"][0]["last_error"])
    api.record("GET /v1/webhooks")
    api.record("GET /v1/webhooks/{webhook_id}/deliveries")
    api.record("POST /v1/webhooks/{webhook_id}/deliveries/{delivery_id}/retry", status=202)


def record_deletions(api):
    for path in ("webhooks/{webhook_id}", "geofences/{geofence_id}", "keys/{key_id}", "devices/{device_id}"):
        api.record(f"DELETE /v1/{path}", status=204)
    api.record("DELETE /v1/ephemerides/files/{file_id}")


def record():
    receiver = HTTPServer(("127.0.0.1", 0), Receiver)
    receiver.messages = {}
    receiver.is_down = False
    threading.Thread(target=receiver.serve_forever, daemon=True).start()
    with (
        tempfile.TemporaryDirectory() as folder,
        Service(Path(folder), admin_key=KEY, webhooks_allow_private=True) as service,
    ):
        service.await_ready()
        api = Recorder(service)
        record_setup(api, f"http://127.0.0.1:{receiver.server_port}/hook")
        record_fixes(api)
        record_batches(api)
        record_reports(api)
        record_uplinks(api)
        record_deliveries(api, receiver)
        record_deletions(api)
        no_key = api.send("GET /v1/session", headers={"Authorization": ""}).json()
    receiver.shutdown()
    return {
        "operations": api.examples,
        "webhooks": {topic: receiver.messages[topic] for topic in KINDS},
        "no_key": {"summary": "No key was sent", "value": no_key},
    }


if __name__ == "__main__":
    PATH.write_text(json.dumps(record(), indent=1) + "\n", encoding="utf-8")
