"""Metrics, request ids and what the log may hold."""

import asyncio
import json
import logging
import math
import re
from datetime import UTC, datetime, timedelta

import httpx
import pytest
from fastapi import FastAPI
from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from app.core import logs
from app.ephemerides.models import ephemerides, navigation_files
from app.fixes.models import jobs
from app.monitoring.gauges import StoreGauges
from app.monitoring.middleware import RequestLogging
from millifix.orbits.time import GpsTime
from support.service import KEY, OSLO, Service, eventually, navigation_file, request
from support.snapshots import accept


def values(text):
    """Each sample under its name followed by its labels' values, in the order of the labels' names."""
    return {
        (sample.name, *(value for _, value in sorted(sample.labels.items()))): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }


def scrape(service):
    return values(service.client.get("/metrics").raise_for_status().text)


def gauges(database):
    return values(generate_latest(StoreGauges(database)).decode())


def new_key(service, **fields):
    return service.client.post("/v1/keys", json=fields).raise_for_status().json()["key"]


@pytest.fixture(scope="module")
def verbose(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("logs"), admin_key=KEY, log_format="json", log_level="debug") as run:
        run.client.post("/v1/ephemerides", content=navigation_file()).raise_for_status()
        yield run


def test_metrics_are_for_admins_and_viewers(verbose):
    viewer, device = new_key(verbose, role="viewer"), new_key(verbose, role="device", device_id="a")
    for key, status in ((KEY, 200), (viewer, 200), (device, 403), ("unknown", 401)):
        reply = verbose.client.get("/metrics", headers={"Authorization": f"Bearer {key}"})
        assert reply.status_code == status


def test_a_fix_is_counted_once_however_often_it_is_sent(verbose):
    before = scrape(verbose)
    assert [verbose.post(request(device_id="twice")).status_code for _ in range(2)] == [201, 200]
    counted = [
        ("millifix_outcomes_total", "", "fixed"),
        ("millifix_stage_seconds_count", "search"),
        ("millifix_http_requests_total", "POST", "/v1/fixes", "201"),
        ("millifix_http_requests_total", "POST", "/v1/fixes", "200"),
    ]
    eventually(lambda: scrape(verbose).get(counted[0], 0) > before.get(counted[0], 0), timeout_s=30)
    after = scrape(verbose)
    assert [after[key] - before.get(key, 0) for key in counted] == [1] * 4
    assert after["millifix_stage_seconds_sum", "search"] > 0


def test_no_request_can_add_a_label(verbose):
    def ask(name):
        verbose.client.get(f"/v1/fixes/{name}")
        verbose.client.get(f"/{name}")
        return scrape(verbose)

    ask("first")
    known = ask("second")
    assert ask("third").keys() == known.keys()
    assert known["millifix_http_requests_total", "GET", "/v1/fixes/{fix_id}", "404"] >= 2


def test_queue_depth_tells_live_from_backlog(database):
    ids = [accept(database, elapsed_s) for elapsed_s in range(3)]
    with database.write() as db:
        db.execute(jobs.update().where(jobs.c.fix_id == ids[0]).values(priority=10))
    read = gauges(database)
    assert (read["millifix_queue_depth", "live"], read["millifix_queue_depth", "backlog"]) == (2, 1)


def test_ephemeris_age_passes_over_the_future(database):
    assert gauges(database)["millifix_ephemeris_age_seconds",] == math.inf
    now = datetime.now(UTC)
    record = {"satellite": "G01", "message": "LNAV", "digest": 0, "file_id": 1, "record": b""}
    with database.write() as db:
        db.execute(navigation_files.insert().values(id=1, origin="test", loaded_at=now, fields=[]))
        for hours in (-9, -5, 100):
            toe_s = GpsTime.from_utc(now + timedelta(hours=hours)).whole_s
            db.execute(ephemerides.insert().values(toe_s=toe_s, **record))
    assert gauges(database)["millifix_ephemeris_age_seconds",] == pytest.approx(5 * 3600, abs=600)


def test_a_scrape_outlives_a_failing_database(database):
    assert gauges(database)["millifix_database_up",] == 1
    with database.write() as db:
        jobs.drop(db)
    assert gauges(database) == {("millifix_database_up",): 0}


def test_a_tame_request_id_is_kept_and_any_other_replaced(verbose):
    def returned(sent):
        return verbose.client.get("/healthz", headers={"X-Request-ID": sent}).headers["X-Request-ID"]

    assert returned("trace_7-A") == "trace_7-A"
    made = [returned(sent) for sent in ("", "two words", 'a"b', "59.91,10.75", "x" * 65, "é".encode())]
    assert all(re.fullmatch("[0-9a-f]{24}", identifier) for identifier in made)
    assert len(set(made)) == len(made)


def test_the_log_follows_a_request_and_keeps_its_secrets(verbose):
    key = new_key(verbose, role="device", device_id="lynx")
    prior = {"prior_latitude_deg": OSLO[0] + 0.00123, "prior_longitude_deg": OSLO[1] + 0.00456}
    body = request(wait_s=120, **prior)
    fix = verbose.client.post("/v1/fixes", json=body, headers={"Authorization": f"Bearer {key}"}).json()
    assert fix["status"] == "fixed"
    verbose.client.get("/v1/fixes", params={"bbox": "10.7123,59.8123,10.8123,59.9923"})
    verbose.client.get(f"/{key}", headers={"Authorization": "Bearer mistyped-secret"})
    last = verbose.client.post("/v1/fixes", json=body | {"prior_latitude_deg": 159.91123})
    eventually(lambda: last.headers["X-Request-ID"] in verbose.log, timeout_s=30)

    events = [json.loads(line) for line in verbose.log.splitlines()]
    (event,) = (event for event in events if event.get("request_id") == last.headers["X-Request-ID"])
    assert (event["method"], event["route"], event["status"]) == ("POST", "/v1/fixes", 422)
    assert not [secret for secret in (KEY, key, "mistyped", body["samples"][:40]) if secret in verbose.log]
    assert not re.search(r"(59|10)\.\d{4}", verbose.log)


@pytest.mark.parametrize("format", ["text", "json"])
def test_a_fault_is_logged_with_its_id_and_place_but_not_its_values(format, capsys, monkeypatch):
    api = FastAPI()

    @api.get("/fail")
    def fail(value: str):
        float(value)

    async def ask():
        async with httpx.AsyncClient(transport=httpx.ASGITransport(RequestLogging(api))) as client:
            return await client.get("http://127.0.0.1/fail", params={"value": "59.91123N"})

    monkeypatch.setattr(logging.root, "handlers", [])
    monkeypatch.setattr(logging.root, "level", logging.root.level)
    logs.configure("info", format)
    reply = asyncio.run(ask())
    written = capsys.readouterr().err
    assert reply.status_code == 500
    assert written.count(reply.headers["X-Request-ID"]) == 2
    assert "ValueError" in written and "in fail" in written
    assert "59.91123" not in written
