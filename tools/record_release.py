"""Record what a release offers and stores, so that `tests/releases/` holds every later version to it.

    python -m tools.record_release COMMIT

This runs the commit's own code on simulated data, once on SQLite and once on PostgreSQL. It needs git's
history, `pg_dump` and a PostgreSQL server. Commit the folder that it writes; the tests need only that.
"""

import base64
import contextlib
import gzip
import json
import os
import re
import signal
import sqlite3
import subprocess
import sys
import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp
from sqlalchemy import text

from millifix.orbit_prediction.forces import SunMoonEarth, rates
from millifix.orbits.time import DAY_S, GpsTime
from support import interface, releases
from support.archives import FakeArchives, notice_text
from support.releases import CELL, measurements, snapshot
from support.servers import postgresql_database
from support.service import KEY, OSLO, TIME, Service, eventually, navigation_file
from support.uplinks import chirpstack, frames, ttn

SP3_START = datetime(2023, 2, 1)  # noqa: DTZ001 - GPS time, long before the snapshots
IONOSPHERE = "".join(
    f"{name} {''.join(f'{value:12.4E}' for value in values):55}IONOSPHERIC CORR\n"
    for name, values in [("GPSA", (1.1e-8, 7.5e-9, -6e-8, -6e-8)), ("GPSB", (9e4, 1.6e4, -2e5, -6.6e4))]
)
LISTS = ("devices", "geofences", "events", "keys", "batches", "fixes")
# What 0.3.0 added to tables that were there before. Each must hold a value in some row.
OPERATORS_COLUMNS = {
    "geofences": ("vertices", "shape_digest"),
    "webhooks": ("subject_subtype",),
    "keys": ("prefix", "expires_at", "last_used_at"),
    "reassemblies": ("last_heard_at",),
    "batches": ("file_name", "clock_corrections"),
    "deliveries": ("error",),
    "fixes": ("position", "plan"),
}


def main(commit):
    record = releases.RECORDS / commit[:7]
    with tempfile.TemporaryDirectory() as temporary:
        source = Path(temporary, "source")
        source.mkdir()
        archive = subprocess.check_output(["git", "archive", commit], cwd=releases.ROOT)
        subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
        record.mkdir(exist_ok=True)
        record_store(source, record / "sqlite.json.gz", None)
        with postgresql_database() as url:
            openapi = record_store(source, record / "postgresql.json.gz", url)
        lines = subprocess.check_output(
            [sys.executable, "-P", interface.__file__, releases.entry_point(source)],
            input=json.dumps(openapi),
            env=os.environ | {"PYTHONPATH": str(source)},
            text=True,
        )
        offered = {
            "interface": lines.splitlines(),
            "service_reason_codes": reason_codes(source),
            "migrations": releases.migration_digests(source),
        }
        write(record / "offered.json.gz", offered)


def reason_codes(source):
    """Each `code=` that is given a text, or a constant that holds one."""
    code = "\n".join(path.read_text("utf-8") for path in releases.python_files(source))
    constants = dict(re.findall(r'(?m)^([A-Z_]+) = "(\w+)"$', code))
    named = [constants[name] for name in re.findall(r"\bcode=([A-Z_]+)\b", code) if name in constants]
    return sorted({*named, *re.findall(r'\bcode="(\w+)"', code)})


def write(path, value):
    path.write_bytes(gzip.compress(json.dumps(value, indent=1).encode(), mtime=0))


def record_store(source, path, postgresql_url):
    """Write the store as SQL, with what was sent and what was answered. Return the OpenAPI document."""
    with tempfile.TemporaryDirectory() as temporary, FakeArchives() as archives:
        folder = Path(temporary)
        engine = releases.engine_for(folder, postgresql_url)
        archives.put("/navcen/nanu/current_nanu.nnu", notice_text(2008001))
        settings = archives.settings("bkg", "navcen") | {"database_url": postgresql_url or ""}
        settings |= {"admin_key": KEY, "data_dir": folder, "webhooks_allow_private": True}
        with Service(folder, source=source, **settings) as service:
            openapi = service.client.get("/openapi.json").json()
            if "/v1/alerts" in openapi["paths"]:
                add_fleet(service)
            has_operators = "/v1/alerts/limits" in openapi["paths"]
            story = fill(service, engine, f"{archives.url}/hook")
            if has_operators:
                add_operators(service, engine, f"{archives.url}/ranger")
                add_wrong_clocks(service, engine)
                story["lists"] = read_lists(service)
            if "/v1/alerts" in openapi["paths"]:
                story["lists"]["alerts"] = call(service, "GET", "alerts")["items"]
                announce(engine, *story["resends"][0])
            story |= leave_work_queued(service, engine, story["failed_id"])
        empty = unused(releases.all_rows(engine), OPERATORS_COLUMNS if has_operators else {})
        if empty:
            sys.exit(f"Nothing was stored in {', '.join(empty)}. Extend `fill` to use them.")
        write(path, story | {"sql": dump(folder, postgresql_url)})
    return openapi


def unused(tables, columns):
    """Name the empty tables, and those of `columns` that hold no value."""
    return [name for name, rows in tables.items() if not rows] + [
        f"{table}.{name}"
        for table, names in columns.items()
        for name in names
        if all(row[name] in (None, []) for row in tables[table])
    ]


def call(service, method, path, **options):
    reply = service.client.request(method, f"/v1/{path}", **options)
    assert reply.is_success, reply.text
    return reply.json()


def add_fleet(service):
    """What 0.2.0 added: groups, limits and their alerts, more kinds of key, and frames."""
    heron = {"profile": "compact", "framed": True, "group": "birds", "surface": "ground"}
    call(service, "PUT", "devices/heron", json=heron)
    call(service, "PUT", "devices/tag", json={"group": "foxes", "low_battery_v": 4.0, "silent_after_s": 0})
    call(service, "POST", "keys", json={"role": "viewer", "group": "birds", "name": "Ringers"})
    call(service, "POST", "keys", json={"role": "ingest", "group": "birds"})
    call(service, "POST", "keys", json={"role": "device", "device_id": "heron", "append_only": True})
    message = base64.b64decode(compact_message())
    for frame in frames(message, unix_time_s=int(TIME.timestamp()), room=40):
        call(service, "POST", "uplinks/ttn", json=ttn("heron", frame, TIME))
    north, east = OSLO
    corners = [[east - 1, north - 1], [east + 1, north - 1], [east, north + 1], [east - 1, north - 1]]
    polygon = {"type": "Polygon", "coordinates": [corners]}
    call(service, "POST", "geofences", json={"name": "Marka", "geometry": polygon})


def add_operators(service, engine, webhook_url):
    """What 0.3.0 added: keys that expire, stored limits, uplinks that are kept, and the log of deliveries."""
    call(service, "PATCH", "alerts/limits", json={"failing_after": 20})
    gateway = {"role": "ingest", "group": "birds", "expires_at": "2199-01-01T00:00:00Z"}
    headers = {"Authorization": f"Bearer {call(service, 'POST', 'keys', json=gateway)['key']}"}
    unregistered = chirpstack("00aa00bb00cc00dd", base64.b64decode(compact_message()), TIME, OSLO)
    assert call(service, "POST", "uplinks/chirpstack", json=unregistered, headers=headers)["result"] == "held"
    ranger = {"url": webhook_url, "format": "earthranger", "subject_subtype": "fox", "device_id": "tag"}
    call(service, "POST", "webhooks", json=ranger)

    # The oldest refused message is made old enough to be dropped, which otherwise takes days.
    refused = eventually(lambda: [row for row in releases.all_rows(engine)["deliveries"] if row["error"]])
    aged = {"id": refused[0]["id"], "at": f"{datetime.now(UTC) - timedelta(days=4):%F %T.%f}"}
    # Stands in for a message that an MQTT broker delivered just before the service was killed.
    unread = {"payload": base64.b64decode(compact_message()), "now": f"{datetime.now(UTC):%F %T.%f}"}
    with engine.begin() as db:
        db.execute(text("UPDATE deliveries SET created_at = :at WHERE id = :id"), aged)
        values = "'1', 'devices', 'millifix/heron/snapshot', FALSE, :now, 0, :payload"
        db.execute(text(f"INSERT INTO mqtt_inbox VALUES ({values})"), unread)
    eventually(lambda: releases.all_rows(engine)["past_deliveries"])
    eventually(lambda: any(row["error"] for row in releases.all_rows(engine)["deliveries"]))


def add_wrong_clocks(service, engine):
    """A batch whose clock is corrected, and whose last snapshot waits for orbits with a planned search."""
    ahead = timedelta(minutes=20)
    requests = [
        snapshot(
            elapsed_s, device_id="owl", captured_at=(TIME + ahead + timedelta(seconds=elapsed_s)).isoformat()
        )
        for elapsed_s in (70, 80)
    ]
    requests.append(snapshot(90, device_id="owl", captured_at=(TIME + timedelta(days=9)).isoformat()))
    batch_id = call(service, "POST", "batches?file_name=owl.jsonl", content=json_lines(requests))["id"]
    eventually(lambda: call(service, "GET", f"batches/{batch_id}")["status"] == "done")
    eventually(lambda: not releases.all_rows(engine)["jobs"])


def read_lists(service):
    return {name: call(service, "GET", name)["items"] for name in LISTS}


def announce(engine, request, fix_id):
    """Stands in for the row that the service keeps once it has told an MQTT broker of a device."""
    row = {"device_id": request["device_id"], "fix_id": fix_id}
    with engine.begin() as db:
        db.execute(text("INSERT INTO announcements (device_id, fix_id) VALUES (:device_id, :fix_id)"), row)


def fill(service, engine, webhook_url):
    """Use every feature of 0.1.0 that stores something, through the public routes."""

    def finish_batch(requests):
        batch_id = call(service, "POST", "batches", content=json_lines(requests))["id"]
        eventually(lambda: call(service, "GET", f"batches/{batch_id}")["status"] == "done")

    call(service, "POST", "ephemerides", content=sp3_file())
    eventually(lambda: releases.all_rows(engine)["predictions"])
    first_line, rest = navigation_file().split(b"\n", 1)
    call(service, "POST", "ephemerides", content=b"".join([first_line, b"\n", IONOSPHERE.encode(), rest]))
    cells = f"radio,mcc,net,area,cell,unit,lon,lat,range\nLTE,{CELL.replace('-', ',')},0,10.8,59.95,1500\n"
    call(service, "POST", "cells", content=cells)
    with engine.begin() as db:  # the route takes only Galileo's real tables, which may not be shipped
        stand_in = {"content": bytes(range(165)) * 155, "now": f"{datetime.now(UTC):%F %T.%f}"}
        db.execute(text("INSERT INTO code_tables VALUES ('E1-B', :content, :now)"), stand_in)

    call(service, "PUT", "devices/tag", json={"name": "Rødrev", "profile": "snappergps"})
    key = call(service, "POST", "keys", json={"role": "device", "device_id": "tag", "name": "collar"})["key"]
    revoked = call(service, "POST", "keys", json={"role": "viewer"})
    service.client.delete(f"/v1/keys/{revoked['id']}").raise_for_status()
    centre = {"type": "Point", "coordinates": OSLO[::-1]}
    call(service, "POST", "geofences", json={"name": "Den", "geometry": centre, "radius_m": 500})
    call(service, "POST", "webhooks", json={"url": webhook_url})  # it refuses every POST, so deliveries stay

    live = [snapshot(600 * k, device_id="tag", temperature_c=5.0 * k, battery_v=3.9) for k in range(2)]
    chip = {"captured_at": TIME.isoformat(), "measurements": measurements(9), "device_id": "chip"}
    sent = [*live, chip, {"profile": "compact", "samples": compact_message(), "device_id": "lora"}]
    resends = [(request, service.post(request).json()["id"]) for request in sent]
    silence = {"samples": base64.b64encode(bytes(6138)).decode()}
    failed_id = service.post(snapshot(1, **silence)).json()["id"]
    service.post(snapshot(2, captured_at="2022-06-01T12:00:00Z", wait_s=0))  # waits for orbits
    finish_batch([snapshot(10, device_id="walker"), snapshot(20, device_id="walker"), {"samples": "?"}])
    finish_batch([snapshot(20, device_id="walker"), snapshot(30, device_id="walker", **silence)])
    eventually(lambda: all(releases.all_rows(engine)[t] for t in ("orbit_expectations", "outage_notices")))

    predicted_at = (SP3_START + timedelta(days=4)).isoformat()
    assistance = f"assistance?time={predicted_at}Z&latitude_deg=0&longitude_deg=0&days=1"
    status = f"ephemerides/status?since={TIME:%F}&until={TIME:%F}"
    eventually(lambda: not releases.all_rows(engine)["jobs"])
    return {
        "lists": read_lists(service),
        "parts": [
            (path, field, call(service, "GET", path)[field])
            for path, field in [(assistance, "predicted"), (status, "coverage")]
        ],
        "device_key": key,
        "revoked_key": revoked["key"],
        "resends": resends,
        "failed_id": failed_id,
    }


def leave_work_queued(service, engine, failed_id):
    """Kill the service with a job in hand, a correction queued, a batch not yet admitted and a lease held."""
    (worker,) = service.worker_pids
    os.kill(worker, signal.SIGSTOP)
    try:
        fix_id = service.post(snapshot(40, device_id="late", wait_s=0)).json()["id"]
        correction = {"wait_s": 0, "time_uncertainty_s": 7}
        service.client.post(f"/v1/fixes/{failed_id}/solve", json=correction).raise_for_status()
        with deletes_refused(engine, "batch_parts", "leases"):
            batch = json_lines(snapshot(elapsed_s, device_id="late") for elapsed_s in (50, 60))
            batch_id = service.client.post("/v1/batches", content=batch).json()["id"]
            eventually(lambda: releases.all_rows(engine)["leases"])
            service.kill()
    finally:
        os.kill(worker, signal.SIGKILL)
    return {"queued_fix_id": fix_id, "queued_batch_id": batch_id}


@contextlib.contextmanager
def deletes_refused(engine, *tables):
    """Keeps rows that otherwise last only for a moment."""
    if engine.dialect.name == "sqlite":
        action = "BEGIN SELECT RAISE(ABORT, 'kept'); END"
        before = []
        after = [f"DROP TRIGGER keep_{table}" for table in tables]
    else:
        action = "FOR EACH ROW EXECUTE FUNCTION refuse()"
        before = ["CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE ''kept''; END'"]
        after = ["DROP FUNCTION refuse CASCADE"]

    def execute(statements):
        with engine.begin() as db:
            for statement in statements:
                db.exec_driver_sql(statement)

    execute(before + [f"CREATE TRIGGER keep_{table} BEFORE DELETE ON {table} {action}" for table in tables])
    yield
    execute(after)


def dump(folder, postgresql_url):
    if not postgresql_url:
        with contextlib.closing(sqlite3.connect(folder / "millifix.db")) as db:
            return "\n".join(db.iterdump())
    options = ["--inserts", "--no-owner", "--no-privileges", "--encoding=UTF8"]
    script = subprocess.check_output(["pg_dump", *options, postgresql_url]).decode()
    return re.sub(r"(?m)^(\\|--|SET ).*\n", "", script)  # what only psql or one version of it understands


def json_lines(requests):
    return "".join(json.dumps(request) + "\n" for request in requests)


def compact_message():
    """Version 1, with eight satellites at 44 dB-Hz."""
    bits = f"{1:04b}{8:04b}{int(TIME.timestamp()):032b}"
    for each in measurements(8):
        bits += f"00{int(each['satellite'][1:]):06b}{round(each['code_phase_s'] * 1e9):020b}"
        bits += f"{round(each['doppler_hz'] / 5) + 4096:013b}{44 - 20:05b}"
    return base64.b64encode(int(bits, 2).to_bytes(len(bits) // 8)).decode()


def sp3_file():
    """Three days of one satellite that obeys the force model, so that it can be predicted."""
    times_s = np.arange(0.0, 3 * DAY_S, 900)
    frames = SunMoonEarth(GpsTime.from_calendar(*SP3_START.timetuple()[:6]), times_s[-1])
    radiation = np.array([[100.0, 0, 0, 0, 0]])
    path = solve_ivp(
        lambda time_s, state: rates(state.reshape(1, 6).copy(), radiation, *frames.at(time_s)).ravel(),
        (0, times_s[-1]),
        [26_560e3, 0, 0, 0, 2222, 3173],  # a circular orbit inclined at 55 degrees
        "DOP853",
        times_s,
        rtol=1e-11,
    )
    lines = ["#cP"]
    for time_s, position_m in zip(times_s, path.y[:3].T, strict=True):
        values = [*frames.at(time_s)[2] @ position_m / 1e3, 10.0 + 1e-6 * time_s]
        lines += [f"*  {SP3_START + timedelta(seconds=time_s):%Y %m %d %H %M %S}"]
        lines += ["PG01" + "".join(f"{value:14.6f}" for value in values)]
    return "\n".join([*lines, "EOF\n"])


if __name__ == "__main__":
    main(*sys.argv[1:])
