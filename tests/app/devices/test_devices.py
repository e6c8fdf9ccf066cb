from datetime import UTC, datetime, timedelta

import pytest
from sqlalchemy import delete, insert, select, update

from app.batches.models import batches
from app.deletion import retention
from app.deletion import service as deletion
from app.fixes.models import fixes, jobs, orbit_waits, snapshots
from millifix.recordings.fields import over_registered
from support.service import OSLO, TIME, bearer, error_m, samples
from support.snapshots import accept


def post_bytes(service, headers):
    return service.client.post(
        "/v1/fixes",
        params={"captured_at": TIME.isoformat(), "wait_s": 120},
        content=samples(),
        headers=headers | {"Content-Type": "application/octet-stream"},
    )


def test_a_registered_device_sends_a_time_and_bytes_until_it_is_deleted(service):
    headers, path = bearer(service, "device", device_id="herd/7"), "/v1/devices/herd/7"
    assert post_bytes(service, headers).status_code == 422
    assert service.client.put(path, json={"name": "Collar", "profile": "rtl-sdr"}).status_code == 200
    device = service.client.get(path, headers=headers).json()
    assert (device["id"], device["name"], device["format"]) == ("herd/7", "Collar", {"profile": "rtl-sdr"})
    fix = post_bytes(service, headers).json()
    assert error_m(fix, OSLO) < 100
    assert service.client.delete(path).status_code == 204
    assert post_bytes(service, headers).status_code == 401
    assert service.client.get(f"/v1/fixes/{fix['id']}").status_code == 404
    assert service.client.get(path).status_code == service.client.delete(path).status_code == 404


def test_devices_are_listed_in_pages(service):
    for name in ("zz1", "zz2", "zz3"):
        assert service.client.put(f"/v1/devices/{name}", json={}).status_code == 201
    page = service.client.get("/v1/devices?cursor=zz1&limit=1").json()
    assert ([item["id"] for item in page["items"]], page["next_cursor"]) == (["zz2"], "zz2")


@pytest.mark.parametrize(
    ("name", "fields"),
    [("bad", {"encoding": "cu8"}), ("bad", {"profile": "toaster"}), ("", {}), ("%00", {}), ("x" * 129, {})],
)
def test_a_bad_registration_is_refused(service, name, fields):
    assert service.client.put(f"/v1/devices/{name}", json=fields).status_code == 422


def test_a_request_overrides_the_registered_format():
    known = {"encoding": "r2", "levels": [1, 3, -3, -1], "sample_rate_hz": 4e6}
    assert over_registered({"sample_rate_hz": 5e6, "levels": None}, known) == known | {"sample_rate_hz": 5e6}
    assert over_registered({"encoding": "ci8"}, known) == {"encoding": "ci8", "sample_rate_hz": 4e6}
    assert over_registered({"profile": "rtl-sdr"}, known) == {"profile": "rtl-sdr"}


def test_deleting_a_device_takes_all_its_data_and_no_other(database, monkeypatch):
    monkeypatch.setattr(deletion, "ROWS_A_TRANSACTION", 2)
    kept = accept(database, device_id="kept")
    for elapsed_s in range(5):
        accept(database, elapsed_s, device_id="gone")
    counts = dict.fromkeys(["total", "skipped", "rejected", "changes"], 0)
    batch = {"id": "b", "state": "accepted", "device_id": "gone", "received_at": TIME, "errors": []}
    with database.write() as db:
        db.execute(insert(batches), batch | counts)
    assert deletion.delete_device(database, "gone")
    with database.read() as db:
        for column in (fixes.c.id, snapshots.c.fix_id, jobs.c.fix_id):
            assert db.scalars(select(column)).all() == [kept]
        assert db.execute(select(batches)).all() == []


def test_retention_drops_only_old_samples_that_nothing_waits_for(database, monkeypatch):
    monkeypatch.setattr(retention, "ROWS_A_TRANSACTION", 2)
    owed, waiting, improvable, young, *old = (accept(database, elapsed_s) for elapsed_s in range(7))
    later = datetime.now(UTC) + timedelta(days=31)
    with database.write() as db:
        db.execute(delete(jobs).where(jobs.c.fix_id != owed))
        db.execute(update(fixes).values(status="fixed"))
        db.execute(update(fixes).where(fixes.c.id == waiting).values(status="waiting_for_ephemeris"))
        db.execute(update(fixes).where(fixes.c.id == young).values(received_at=later - timedelta(days=29)))
        db.execute(insert(orbit_waits), {"fix_id": improvable, "first_s": 0, "last_s": 1, "day": TIME.date()})

    def dropped(days):
        retention.Retention(database, sample_days=days).sweep(now=later)
        with database.read() as db:
            return set(db.scalars(select(snapshots.c.fix_id).where(snapshots.c.samples.is_(None))))

    assert dropped(None) == dropped(1e300) == set()
    assert dropped(30) == set(old)
