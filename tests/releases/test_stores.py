"""What a release stored opens whole. Each store was left by a release that was killed with work in hand."""

import contextlib
import json
import sqlite3
from types import SimpleNamespace
from unittest import mock

import pytest
from sqlalchemy import text

from app.core.settings import Settings
from app.fixes.history import Filters
from app.store.database import open_database
from app.tracks.service import latest_points
from millifix.deployment.stored import read_state
from support.releases import CELL, all_rows, engine_for, measurements, read_record, recorded, snapshot
from support.servers import postgresql_database, sql
from support.service import KEY, OSLO, TIME, Service, error_m, eventually

KINDS = ("sqlite", "postgresql")
each_store = pytest.mark.parametrize(
    "store",
    [(release, kind) for release in recorded() for kind in KINDS],
    indirect=True,
    ids="-".join,
)


@pytest.fixture
def store(request, tmp_path):
    record = read_record(*request.param)
    with postgresql_database() if request.param[1] == "postgresql" else contextlib.nullcontext() as url:
        if url:
            sql(url, record["sql"])
        else:
            with contextlib.closing(sqlite3.connect(tmp_path / "millifix.db")) as db:
                db.executescript(record["sql"])
        settings = {"data_dir": tmp_path, "database_url": url or ""}
        yield SimpleNamespace(record=record, settings=settings, engine=engine_for(tmp_path, url))


def holds(old, new):
    """Whether `new` says all that `old` did. It may say more."""
    if isinstance(old, dict):
        return isinstance(new, dict) and all(key in new and holds(old[key], new[key]) for key in old)
    if isinstance(old, list):
        return isinstance(new, list) and len(old) == len(new) and all(map(holds, old, new))
    return old == new


def lost(old_items, new_items):
    return [old for old in old_items if not any(holds(old, new) for new in new_items)]


@each_store
def test_migration_keeps_every_row(store):
    """A migration that reshapes rows must say here where their values went."""
    before = all_rows(store.engine)
    del before["alembic_version"]

    open_database(Settings(**store.settings)).close()

    after = all_rows(store.engine)
    for table, rows in before.items():
        assert rows, table
        assert lost(rows, after.get(table, [])) == [], table


@pytest.mark.parametrize("store", [("95eb249", kind) for kind in KINDS], indirect=True, ids="-".join)
def test_migration_derives_what_the_first_release_did_not_keep(store):
    before = all_rows(store.engine)
    with_events = {event["fix_id"] for event in before["events"]}
    fix = next(
        each for each in before["fixes"] if each["status"] == "fixed" and each["id"] not in with_events
    )
    with store.engine.begin() as db:  # as the release left a fix whose stamp had been corrected
        db.execute(text("UPDATE fixes SET captured_at = '2099-01-01 00:00:00.000000' WHERE id = :id"), fix)

    open_database(Settings(**store.settings)).close()

    after = all_rows(store.engine)
    moved = next(each for each in after["fixes"] if each["id"] == fix["id"])
    assert (moved["captured_at"], moved["stamped_at"].year) == (fix["captured_at"], 2099)
    assert {each["fix_id"] for each in after["changes"]} == {
        each["id"] for each in before["fixes"] if each["status"] != "queued"
    }
    assert len(after["summaries"]) == len(before["devices"])
    assert all(each["south_deg"] < OSLO[0] < each["north_deg"] for each in after["geofences"])
    assert {each["left_at"].year for each in after["events"]} == {9999}  # nobody has left


@pytest.mark.parametrize(
    "store", [(release, "sqlite") for release in recorded()], indirect=True, ids="-".join
)
def test_stored_fixes_are_smoothed_from_their_ranges(store):
    with contextlib.closing(open_database(Settings(**store.settings))) as database:
        pairs, _ = latest_points(database, Filters(device_id="tag", status="fixed"), limit=10)
        with mock.patch("millifix.tracks.stretch.has_enough", return_value=False):
            plain, _ = latest_points(database, Filters(device_id="tag", status="fixed"), limit=10)
    assert len(pairs) == 2
    for (raw, smoothed), (_, without_ranges) in zip(pairs, plain, strict=True):
        assert (smoothed.latitude_deg, smoothed.longitude_deg) == pytest.approx(OSLO, abs=2e-4)
        assert smoothed.accuracy_m < raw.accuracy_m
        assert smoothed != without_ranges


@each_store
def test_the_service_takes_over(store, tmp_path):
    # Private addresses are not allowed here, so the stored webhook is never called.
    # No device may fall silent, however long ago the store was recorded.
    with Service(
        tmp_path, admin_key=KEY, predict_orbits=False, silent_after_s=0, **store.settings
    ) as service:
        check_queued_work_is_done(service, store.record)
        check_replies_are_whole(service, store.record)
        check_keys(service, store.record)
        check_learning_continues(service, store.engine)
        check_old_requests(service, store.record)


def get(service, path):
    return service.client.get(f"/v1/{path}").raise_for_status().json()


def check_queued_work_is_done(service, record):
    assert error_m(service.answer_to(record["queued_fix_id"]), OSLO) < 100
    batch = f"batches/{record['queued_batch_id']}"
    eventually(lambda: get(service, batch)["status"] == "done")
    assert get(service, batch)["fixed"] == 2
    corrected = service.answer_to(record["failed_id"])
    assert corrected["reason"]["code"] == "samples_constant"


def check_replies_are_whole(service, record):
    for name, items in record["lists"].items():
        # The corrected fix has been solved since, and a waiting one's message follows the feed.
        settled = [
            item
            for item in items
            if item["id"] != record["failed_id"] and item.get("status") != "waiting_for_ephemeris"
        ]
        present = get(service, name)["items"]
        assert settled, name
        assert lost(settled, present) == [], name
        assert {item["id"] for item in items} <= {item["id"] for item in present}, name
    for path, field, value in record["parts"]:
        assert value, path
        assert holds(value, get(service, path)[field]), path
    (webhook,) = (each for each in get(service, "webhooks")["items"] if each["format"] == "millifix")
    assert webhook["pending"] + webhook["dropped"] > 0


def check_keys(service, record):
    def status(key):
        return service.client.get("/v1/fixes", headers={"Authorization": f"Bearer {key}"}).status_code

    assert (status(record["device_key"]), status(record["revoked_key"])) == (200, 401)


def check_learning_continues(service, engine):
    """State that could not be read would start afresh, without the fix that the release had learned from."""

    def fix_times_s():
        learned = next(row for row in all_rows(engine)["devices"] if row["id"] == "tag")["learned"]
        return read_state(json.dumps(learned)).history.column("time_s").tolist()

    before = fix_times_s()
    request = snapshot(1200, device_id="tag", profile=None)  # so the registered format is needed too
    assert error_m(service.post(request).json(), OSLO) < 100
    eventually(lambda: len(fix_times_s()) > len(before), 60)
    assert fix_times_s()[: len(before)] == before


def check_old_requests(service, record):
    """They are samples, a chip's measurements and a compact message."""
    for request, fix_id in record["resends"]:
        assert service.post(request).json()["id"] == fix_id
        again = service.client.post(f"/v1/fixes/{fix_id}/solve", json={"wait_s": 120, "overwrite": True})
        assert error_m(again.json(), OSLO) < 100
    needs_a_prior = {
        "captured_at": TIME.isoformat(),
        "time_uncertainty_s": 1,
        "measurements": measurements(4),
    }
    assert service.post(needs_a_prior | {"cell": CELL}).json()["status"] == "fixed"
