"""Who is inside a geofence, before and after it is changed."""

from datetime import UTC, datetime

import pytest

from app.core.settings import Settings
from app.fleet import watcher
from app.geofences.occupants import list_occupants
from app.geofences.schemas import GeofenceCreate
from app.geofences.service import change_geofence, create_geofence, find_geofence
from app.keys.caller import OPERATOR, Caller, Role
from app.web.paging import PageFields
from millifix import InputError
from support.fleets import fix_row, store_rows

# On both sides of the date line. The last is within the triangle's bounds and outside it.
PLACES = {"a": (0.1, 179.9), "b": (0.1, -179.9), "c": (0.2, 179.9), "far": (0.1, 170), "corner": (0.9, 179.1)}
TRIANGLE = {"type": "Polygon", "coordinates": [[[179, 0], [-179, 0], [180, 1], [179, 0]]]}


@pytest.fixture
def fence(database):
    now = datetime.now(UTC)
    devices = [{"id": name, "group": "own" if name == "b" else None} for name in PLACES]
    store_rows(database, devices, [fix_row(name, now, place) for name, place in PLACES.items()])
    watcher.catch_up(database, Settings(), now=datetime.now(UTC))
    with database.write() as db:
        return create_geofence(db, GeofenceCreate(name="Strait", geometry=TRIANGLE))


def inside(database, fence, caller=OPERATOR, **page):
    with database.read() as db:
        found = list_occupants(db, fence.id, PageFields(**page), caller)
    return found.count, [each.id for each in found.items], found.next_cursor


def test_devices_that_were_there_first_are_counted_and_paged(database, fence):
    assert inside(database, fence, limit=2) == (3, ["a", "b"], "b")
    assert inside(database, fence, limit=2, cursor="b") == (3, ["c"], None)
    assert inside(database, fence, Caller("key", Role.VIEWER, group="own")) == (1, ["b"], None)


def test_a_change_keeps_the_other_fields_and_takes_effect(database, fence):
    def change(**changes):
        with database.write() as db:
            change_geofence(db, find_geofence(db, fence.id, OPERATOR), changes)
            return find_geofence(db, fence.id, OPERATOR)

    assert change(group="own") == fence.model_copy(update={"group": "own"})
    assert inside(database, fence)[1] == ["b"]
    change(group=None, geometry={"type": "Point", "coordinates": [170, 0]}, radius_m=20_000)
    assert inside(database, fence)[1] == ["far"]
    change(radius_m=5000)
    assert inside(database, fence)[1] == []
    assert change(geometry=TRIANGLE) == fence
    with pytest.raises(InputError, match="not with a polygon"):
        change(radius_m=5)
