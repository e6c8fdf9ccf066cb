import json
import math
import random
from datetime import UTC, datetime

import pytest
from sqlalchemy import insert, select

from app.core.settings import Settings
from app.devices.service import register
from app.geofences import areas, replay
from app.geofences import service as geofences
from app.geofences.schemas import EventQuery, GeofenceCreate
from app.geofences.service import create_geofence, list_events
from app.geofences.shapes import MOST_VERTICES, area_of, bounds, checked
from app.keys.caller import OPERATOR
from app.webhooks.models import deliveries, webhooks
from app.webhooks.schemas import WebhookRequest
from app.webhooks.service import create_webhook
from millifix import InputError
from support.service import OSLO, TIME, request
from support.stored import store_fix

CIRCLE = {"name": "Home", "geometry": {"type": "Point", "coordinates": [0, 0]}, "radius_m": 100}
ACROSS = [[179, -1], [-179, -1], [-179, 1], [179, 1]]
HOLE = [[179.9, -0.1], [-179.9, -0.1], [-179.9, 0.1], [179.9, 0.1]]


def north(metres):
    return (metres / 110_574, 0.0)


def story(database):
    with database.read() as db:
        return [
            ((e.captured_at - TIME).seconds, e.kind) for e in list_events(db, EventQuery(), OPERATOR).items
        ]


@pytest.fixture
def fenced(database):
    with database.write() as db:
        create_geofence(db, GeofenceCreate(**CIRCLE))
    return database


@pytest.mark.parametrize(
    ("place", "depth_km"),
    [((0, 179.5), 44.5), ((0, -179.5), 44.5), ((0, 180), -11.1), ((0, 178), -111.2), ((2, -180), -111.2)],
)
def test_a_polygon_with_a_hole_across_the_date_line(place, depth_km):
    geometry = checked({"type": "Feature", "geometry": {"type": "Polygon", "coordinates": [ACROSS, HOLE]}})
    area = area_of(geometry, None)
    assert area.is_inside(*place, margin_m=abs(depth_km) * 1000 - 100) is (depth_km > 0)
    assert area.is_inside(*place, margin_m=abs(depth_km) * 1000 + 100) is None


def test_no_flapping_within_a_fix_s_uncertainty(fenced):
    for second, metres in enumerate([150, 95, 105, 93, 80, 106, 94, 108, 120]):
        store_fix(fenced, second, north(metres))
    store_fix(fenced, 20, north(0), accuracy_m=60)
    assert story(fenced) == [(4, "enter"), (8, "exit")]


@pytest.mark.parametrize("seed", range(4))
def test_any_order_of_arrival_and_any_correction_gives_the_story_in_order(fenced, seed):
    draw, final = random.Random(seed), {}
    for second in draw.choices(range(25), k=50):
        final[second] = draw.choice([0, 100, 200, 5000, None])
        store_fix(fenced, second, None if final[second] is None else north(final[second]))
    expected, inside = [], False
    for second, metres in sorted(final.items()):
        if metres in ((200, 5000) if inside else (0,)):
            inside = not inside
            expected.append((second, "enter" if inside else "exit"))
    assert story(fenced) == expected


def test_no_place_inside_an_area_is_outside_its_bounds():
    draw, inside = random.Random(0), 0
    for _ in range(400):
        latitude, longitude = draw.uniform(-89, 89), draw.choice([draw.uniform(-360, 360), 180])
        size_deg = 10 ** draw.uniform(-3, 1.5)

        def near(scale, latitude=latitude, longitude=longitude, size_deg=size_deg):
            east, north = (draw.uniform(-scale, scale) * size_deg for _ in "xy")
            return [math.remainder(longitude + east, 360), min(max(latitude + north, -90), 90)]

        parts = [[[near(1) for _ in range(4)]] for _ in range(2)]
        for geometry, radius_m in (
            (checked({"type": "MultiPolygon", "coordinates": parts}), None),
            (checked({"type": "Point", "coordinates": [longitude, latitude]}), size_deg * 111_000),
        ):
            for place in (near(1.1)[::-1] for _ in range(5)):
                if area_of(geometry, radius_m).is_inside(*place, margin_m=0.01):
                    inside += 1
                    assert bounds(geometry, radius_m).holds(*place)
    assert inside > 1000


def test_an_area_across_the_date_line_is_entered_from_either_side(database):
    with database.write() as db:
        create_geofence(
            db, GeofenceCreate(name="Strait", geometry={"type": "Polygon", "coordinates": [ACROSS]})
        )
    for second, longitude in enumerate([179.5, 0, -179.5]):
        store_fix(database, second, (0, longitude))
    assert story(database) == [(0, "enter"), (1, "exit"), (2, "enter")]


def test_a_fix_costs_the_same_whatever_lies_far_away_in_place_or_time(database, monkeypatch):
    for second in range(100, 140):  # no geofence watches these, since they came before it
        store_fix(database, second, north(0))
    with database.write() as db:
        for longitude in range(20):
            create_geofence(
                db, GeofenceCreate(**CIRCLE | {"geometry": {"type": "Point", "coordinates": [longitude, 0]}})
            )
    store_fix(database, 0, (0, 5))  # a visit that is over concerns no later fix
    store_fix(database, 1, (0, 50))
    seen, see = [], replay._Replay.see
    monkeypatch.setattr(replay._Replay, "see", lambda self, fix: seen.append(fix.id) or see(self, fix))

    late = store_fix(database, 50, north(0))

    assert seen == [late]
    assert story(database) == [(0, "enter"), (1, "exit"), (50, "enter")]


def test_a_groups_geofence_watches_only_its_devices(database):
    with database.write() as db:
        create_geofence(db, GeofenceCreate(**CIRCLE, group="otters"))
        register(db, "otter", now=TIME, group="otters")
        register(db, "gull", now=TIME, group="gulls")
    for second, device_id in enumerate(["gull", "otter", "stray"]):
        store_fix(database, second, north(0), device_id=device_id)
    assert story(database) == [(1, "enter")]


def test_a_groups_webhook_is_told_only_of_geofences_that_the_group_can_see(database):
    with database.write() as db:
        register(db, "otter", now=TIME, group="otters")
        create_geofence(db, GeofenceCreate(**CIRCLE))
        seen = {
            create_geofence(db, GeofenceCreate(**CIRCLE, **whose)).id
            for whose in ({"group": "otters"}, {"device_id": "otter"})
        }
        create_webhook(db, WebhookRequest(url="https://a.test", topics=["event"], group="otters"), Settings())
    store_fix(database, 0, north(0), device_id="otter")
    with database.read() as db:
        told = [json.loads(body)["data"]["geofence_id"] for body in db.scalars(select(deliveries.c.body))]
    assert sorted(told) == sorted(seen)


def test_collapsed_rings_are_dropped_and_crossed_or_overlapping_ones_still_work():
    square = [[0, 0], [2, 0], [2, 2], [0, 2], [0, 0]]
    overlapping = [[1, 1], [3, 1], [3, 3], [1, 3], [1, 1]]
    bow_tie = [[10, 0], [12, 2], [12, 0], [10, 2], [10, 0]]
    collapsed = [[5, 5], [6, 6], [5, 5], [5, 5]]
    parts = [[collapsed, square], [square, collapsed], [], [overlapping], [bow_tie]]

    geometry = checked({"type": "MultiPolygon", "coordinates": parts})

    assert geometry["coordinates"] == [[square], [overlapping], [bow_tie]]
    area = area_of(geometry, None)
    places = [(1.5, 1.5), (1.5, 2.0), (1.0, 10.3), (0.2, 11.0), (5.5, 5.5)]
    assert [area.is_inside(*place, margin_m=10) for place in places] == [True, True, True, False, False]


def polygon_of(count):
    angles = (math.tau * n / count for n in range(count))
    return {"type": "Polygon", "coordinates": [[[math.cos(a), math.sin(a), 0.0] for a in angles]]}


def test_a_large_boundary_is_read_once_and_all_together_are_bounded(database, monkeypatch):
    monkeypatch.setattr(geofences, "MOST_VERTICES_IN_ALL", 5000)
    county = GeofenceCreate(name="County", geometry=polygon_of(4000))
    with database.write() as db:
        create_geofence(db, county)
        with pytest.raises(InputError, match="in all"):
            create_geofence(db, county)
    built = []
    monkeypatch.setattr(areas, "area_of", lambda *shape: built.append(shape) or area_of(*shape))

    for second, place in enumerate([(0, 0), (0.9, 0.9), (0.5, 0.5)]):
        store_fix(database, second, place)

    assert story(database) == [(0, "enter"), (1, "exit"), (2, "enter")]
    assert len(built) <= 1


def test_the_most_vertices_can_be_posted_and_no_more(service):
    def post(count):
        fields = {"name": "County", "geometry": polygon_of(count), "group": "nobody"}
        return service.client.post("/v1/geofences", json=fields)

    made = post(MOST_VERTICES)
    assert service.client.delete(f"/v1/geofences/{made.json()['id']}").status_code == 204
    assert "Simplify" in post(MOST_VERTICES + 1).json()["detail"]


def test_a_late_upload_withdraws_the_event_that_it_disproves(fenced):
    now = datetime.now(UTC)
    hook = {
        "id": "h",
        "url": "",
        "secret": "",
        "topics": "fix event event_withdrawn",
        "failures": 0,
        "dropped": 0,
    }
    with fenced.write() as db:
        db.execute(insert(webhooks), hook | {"created_at": now, "resumes_at": now})
    late, early = store_fix(fenced, 9, north(0)), store_fix(fenced, 1, north(0))
    with fenced.read() as db:
        messages = [
            json.loads(body) for body in db.scalars(select(deliveries.c.body).order_by(deliveries.c.due_at))
        ]
    told = [(message["type"], message["data"].get("fix_id", message["data"]["id"])) for message in messages]
    assert told == [
        ("fix", late),
        ("event", late),
        ("fix", early),
        ("event_withdrawn", late),
        ("event", early),
    ]


def test_a_posted_snapshot_enters_a_fence_and_deleting_the_fence_takes_its_events(service):
    around = CIRCLE | {"geometry": {"type": "Point", "coordinates": OSLO[::-1]}, "device_id": "fenced"}
    fence = service.client.post("/v1/geofences", json=around).json()
    fix = service.post(request(device_id="fenced")).json()
    service.post(request(device_id="unfenced"))
    events = lambda: service.client.get(f"/v1/events?geofence_id={fence['id']}").json()["items"]  # noqa: E731
    assert [(event["kind"], event["fix_id"]) for event in events()] == [("enter", fix["id"])]
    assert service.client.delete(f"/v1/geofences/{fence['id']}").status_code == 204
    assert events() == []


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"radius_m": None}, "radius_m"),
        ({"geometry": {"type": "Point", "coordinates": [10, 120]}}, "longitude, latitude"),
        ({"geometry": {"type": "LineString"}}, "Polygon"),
        ({"geometry": {"type": "Polygon", "coordinates": [[[0, 0], [1, 1], [0, 0]]]}}, "three or more"),
        ({"geometry": {"type": "Polygon", "coordinates": [[[0, 80], [120, 80], [-120, 80]]]}}, "pole"),
    ],
)
def test_bad_shapes_are_explained(service, change, complaint):
    reply = service.client.post("/v1/geofences", json=CIRCLE | change)
    assert reply.status_code == 422
    assert complaint in reply.json()["detail"]
