"""The change feed, devices' states and their alerts."""

import json
from datetime import UTC, datetime, timedelta

import pytest
from sqlalchemy import select, update

from app.core.settings import Settings
from app.deletion.service import delete_device, delete_fix
from app.fixes import changes
from app.fleet import watcher
from app.fleet.following import changed_devices, changed_fixes
from app.fleet.schemas import AlertQuery, ChangeQuery, DeviceQuery, DeviceRequest, FollowQuery
from app.fleet.service import find_device, list_alerts, list_devices, put_device
from app.keys.caller import OPERATOR
from app.store.cache_versions import revisions
from app.webhooks.models import deliveries
from app.webhooks.schemas import WebhookRequest
from app.webhooks.service import create_webhook
from support.service import NEAR, OSLO, SYDNEY, eventually, request
from support.snapshots import accept
from support.stored import store_fix

SETTINGS = Settings(silent_after_s=3600, failing_after=3, low_battery_v=3.3)


def watch(database, *, hours_on=0, settings=SETTINGS):
    while watcher.catch_up(database, settings, now=datetime.now(UTC) + timedelta(hours=hours_on)):
        pass


def follow(database, cursor=None, **fields):
    watch(database)
    with database.read() as db:
        return changed_fixes(db, ChangeQuery(**fields | ({"cursor": cursor} if cursor else {})), OPERATOR)


def fleet(database, **fields):
    watch(database)
    with database.read() as db:
        return changed_devices(db, FollowQuery(**fields), OPERATOR)


def state(database, device_id="a", **options):
    watch(database, **options)
    with database.read() as db:
        return find_device(db, device_id).state


def register(database, device_id, **fields):
    with database.write(durable=False) as db:
        put_device(db, device_id, DeviceRequest(**fields))


def test_the_feed_gives_late_uploads_new_answers_and_deletions_once_each(database, monkeypatch):
    monkeypatch.setattr(watcher, "ROWS_A_TRANSACTION", 2)
    stored = [store_fix(database, second, OSLO) for second in range(100, 105)]
    first = follow(database, limit=3)
    rest = follow(database, first.next_cursor)
    assert sorted(change.fix.id for change in first.items + rest.items) == sorted(stored)
    assert rest.next_cursor is None
    assert follow(database, rest.resume_cursor).items == follow(database, "now").items == []

    late, moved = store_fix(database, 0, OSLO, device_id="b"), store_fix(database, 102, SYDNEY)
    later_page = follow(database, rest.resume_cursor)
    assert {each.fix_id: each.fix.latitude_deg for each in later_page.items} == {
        late: OSLO[0],
        moved: SYDNEY[0],
    }
    assert [change.fix_id for change in follow(database, device_id="b").items] == [late]

    delete_device(database, "b")
    delete_fix(database, moved)
    gone = follow(database, later_page.resume_cursor).items
    assert {each.fix_id: each.fix for each in gone} == {late: None, moved: None}


@pytest.mark.parametrize("store_settings", ["postgresql"], indirect=True)  # SQLite has one writer at a time
def test_a_change_that_commits_after_a_later_one_is_not_missed(database):
    with database.write() as slow:
        changes.note(slow, [("begun first", None)])
        quick = store_fix(database, 0, OSLO)
        page = follow(database)
    assert [change.fix_id for change in page.items] == [quick]
    assert [change.fix_id for change in follow(database, page.resume_cursor).items] == ["begun first"]


def test_a_cursor_outlasts_a_store_that_has_forgotten_it(database):
    store_fix(database, 0, OSLO)
    cursor = follow(database).resume_cursor
    with database.write() as db:
        db.execute(update(revisions).values(revision=0))  # as in a backup from before
    fix_id = store_fix(database, 1, OSLO)
    assert [change.fix_id for change in follow(database, cursor).items] == [fix_id]


def test_silence_is_told_once_and_so_is_its_end(database):
    with database.write() as db:
        create_webhook(db, WebhookRequest(url="https://a.test", topics=["alert", "alert_ended"]), SETTINGS)
    register(database, "patient", silent_after_s=0)
    assert state(database, "patient", hours_on=2) == "new"
    store_fix(database, 0, OSLO)
    store_fix(database, 0, OSLO, device_id="patient")

    assert [state(database, hours_on=hours) for hours in (0.9, 1.1, 2)] == ["reporting", "silent", "silent"]
    assert state(database, "patient") == "reporting"
    store_fix(database, 1, OSLO)
    assert state(database) == "reporting"

    with database.read() as db:
        told = [
            json.loads(body) for body in db.scalars(select(deliveries.c.body).order_by(deliveries.c.due_at))
        ]
        (alert,) = list_alerts(db, AlertQuery(open=False, kind="silent"), OPERATOR).items
        assert list_alerts(db, AlertQuery(open=True), OPERATOR).items == []
    assert [(each["type"], each["data"]["id"]) for each in told] == [
        ("alert", alert.id),
        ("alert_ended", alert.id),
    ]
    assert told[1]["data"] == alert.model_dump(mode="json")


def test_a_device_fails_from_enough_failures_in_a_row_until_a_fix(database):
    states = []
    for second, place in enumerate([None, None, OSLO, None, None, None, "queued", OSLO]):
        if place == "queued":
            accept(database, second, device_id="a")
            register(database, "a")  # has it judged again
        else:
            store_fix(database, second, place)
        states.append(state(database))
    assert states == ["reporting"] * 5 + ["failing", "failing", "reporting"]


def test_a_low_battery_must_clearly_recover(database):
    states = []
    for second, battery_v in enumerate([3.35, 3.25, 3.35, None, 3.45]):
        store_fix(database, second, OSLO, battery_v=battery_v)
        states.append(state(database))
    assert states == ["reporting", "low_battery", "low_battery", "low_battery", "reporting"]
    register(database, "a", low_battery_v=3.6)
    register(database, "a", name="Keeps its limit")
    assert state(database) == "low_battery"


def test_new_settings_apply_to_devices_that_send_nothing(database):
    store_fix(database, 0, OSLO)
    for settings, expected in ((SETTINGS, "reporting"), (Settings(low_battery_v=4), "low_battery")):
        watcher.adopt_rules(database, settings, now=datetime.now(UTC))
        assert state(database, settings=settings) == expected


def test_the_fleet_gives_only_what_changed_and_counts_it_all(database):
    register(database, "spare", name="100% Otter", group="shelf")
    store_fix(database, 0, OSLO)
    store_fix(database, 0, OSLO, device_id="b", battery_v=3.0)
    whole = fleet(database)
    assert {each.id: each.state for each in whole.items} == {
        "spare": "new",
        "a": "reporting",
        "b": "low_battery",
    }
    quiet = fleet(database, cursor=whole.resume_cursor)
    assert (quiet.items, quiet.counts.total, quiet.counts.low_battery) == ([], 3, 1)

    latest = store_fix(database, 9, SYDNEY)
    store_fix(database, 5, OSLO)
    store_fix(database, 10, None)
    (moved,) = fleet(database, cursor=quiet.resume_cursor).items
    assert (moved.id, moved.fix_id, moved.latitude_deg) == ("a", latest, SYDNEY[0])
    assert fleet(database, group="shelf").counts.total == 1
    with database.read() as db:
        for query, found in [
            ({"search": "% otT"}, "spare"),
            ({"search": "%"}, "spare"),
            ({"state": "low_battery"}, "b"),
        ]:
            assert [device.id for device in list_devices(db, DeviceQuery(**query), OPERATOR).items] == [found]


def test_the_service_shows_a_new_fix_at_once_and_notices_silence_unasked(service):
    def get(path):
        return service.client.get(f"/v1/{path}").raise_for_status().json()

    service.client.put("/v1/devices/watched", json={"group": "watched", "name": "Seal"})
    cursor = get("changes?cursor=now")["resume_cursor"]
    fix = service.post(request(device_id="watched", battery_v=3.9, **NEAR)).json()

    assert get(f"changes?cursor={cursor}&group=watched")["items"] == [{"fix_id": fix["id"], "fix": fix}]
    assert {"id": "watched", "devices": 1} in get("groups")["items"]
    (place,) = get("fixes/latest?format=geojson&group=watched")["features"]
    assert place["geometry"] == {"type": "Point", "coordinates": [fix["longitude_deg"], fix["latitude_deg"]]}
    assert (place["properties"]["name"], place["properties"]["state"]) == ("Seal", "reporting")
    assert service.client.get("/v1/changes?cursor=yesterday").status_code == 422

    service.client.put("/v1/devices/watched", json={"silent_after_s": 1})
    only_reads = "fixes/latest?format=geojson&group=watched"  # so the watcher has to notice
    eventually(lambda: get(only_reads)["features"][0]["properties"]["state"] == "silent", 60)
    assert [alert["kind"] for alert in get("alerts?group=watched")["items"]] == ["silent"]
    assert (
        service.client.put("/v1/devices/watched", json={"silent_after_s": None}).json()["state"]
        == "reporting"
    )
