from datetime import timedelta

import pytest
from sqlalchemy import func, select

from app.batches import lifecycle
from app.batches.intake import store_batch
from app.batches.models import batch_parts
from app.batches.service import find_batch
from app.deletion import service as deletion
from app.devices.service import remember, state_of
from app.fixes.models import fixes, former_batches, jobs, snapshots
from app.geofences.schemas import EventQuery, GeofenceCreate
from app.geofences.service import create_geofence, list_events
from app.keys.caller import OPERATOR
from millifix.deployment.state import DeviceState
from support.service import NEAR, TIME, request
from support.snapshots import fix_at, state_after
from support.stored import store_fix
from support.uploads import lines, read


def uploaded(database, entries):
    batch_id = store_batch(database, entries, OPERATOR)
    while any(lifecycle.tend(database, batch) for batch in lifecycle.unfinished(database)):
        pass
    return batch_id


def counts(database, *tables):
    with database.read() as db:
        return [db.scalar(select(func.count()).select_from(table)) for table in tables]


def test_events_are_as_if_the_deleted_fix_had_never_been(database):
    home = GeofenceCreate(name="Home", geometry={"type": "Point", "coordinates": [0, 0]}, radius_m=100)
    with database.write() as db:
        create_geofence(db, home)
    ids = [store_fix(database, second, (north, 0.0)) for second, north in enumerate([0, 0, 1, 0])]

    assert [deletion.delete_fix(database, each) for each in (ids[0], ids[2], ids[2])] == [True, True, False]

    with database.read() as db:
        events = list_events(db, EventQuery(), OPERATOR).items
    assert [((event.captured_at - TIME).seconds, event.kind) for event in events] == [(1, "enter")]


@pytest.mark.parametrize("first_deleted", [0, 1])
def test_a_batch_takes_only_the_snapshots_that_no_other_brought(database, monkeypatch, first_deleted):
    monkeypatch.setattr(deletion, "ROWS_A_TRANSACTION", 1)
    entries = read(lines())
    parts = [entries[:2], entries[1:]]
    batch_ids = [uploaded(database, part) for part in parts]

    assert deletion.delete_batch(database, batch_ids[first_deleted])

    with database.read() as db:
        left = db.execute(select(fixes.c.id, fixes.c.batch_id).order_by(fixes.c.captured_at)).all()
    assert left == [(entry.id, batch_ids[1 - first_deleted]) for entry in parts[1 - first_deleted]]
    assert deletion.delete_batch(database, batch_ids[1 - first_deleted])
    assert counts(database, fixes, snapshots, jobs, former_batches) == [0, 0, 0, 0]
    assert not deletion.delete_batch(database, batch_ids[0])


def test_a_batch_that_is_not_yet_admitted_leaves_nothing(database):
    assert deletion.delete_batch(database, store_batch(database, read(lines()), OPERATOR))
    assert lifecycle.unfinished(database) == []
    assert counts(database, batch_parts, fixes) == [0, 0]


def test_a_deleted_fix_leaves_the_total_of_each_batch_that_brought_it(database):
    entries = read(lines())
    batch_ids = [uploaded(database, entries) for _ in range(2)]
    deletion.delete_fix(database, entries[0].id)
    with database.read() as db:
        assert [find_batch(db, each).total for each in batch_ids] == [2, 2]


def test_a_device_forgets_the_place_of_its_deleted_fix_and_no_other(database):
    first, second, other = (store_fix(database, second, (1.0, 1.0)) for second in range(3))
    fixes = [state_after(fix_at(time=TIME + timedelta(seconds=second))).last_fix for second in range(2)]
    with database.write() as db:
        remember(db, "a", DeviceState.of(fixes))

    def known_without(fix_id):
        deletion.delete_fix(database, fix_id)
        with database.read() as db:
            state = state_of(db, "a")
        return state and [time_s - TIME.timestamp() for time_s in state.history.column("time_s")]

    assert [known_without(other), known_without(first), known_without(second)] == [[0, 1], [1], None]


def test_the_routes(service):
    fix = service.post(request(**NEAR)).json()
    batch = service.client.post("/v1/batches", json=request(**NEAR)).json()
    for path in (f"/v1/fixes/{fix['id']}", f"/v1/batches/{batch['id']}"):
        replies = [service.client.request(method, path) for method in ("DELETE", "GET", "DELETE")]
        assert [reply.status_code for reply in replies] == [204, 404, 404]
        assert service.client.delete(path + "%00").status_code == 404
