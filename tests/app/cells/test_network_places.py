"""Access points and cells: their tables, how they are combined, and what a request gets from them."""

import base64
import gzip
import json
import math
import random
from datetime import timedelta
from pathlib import Path

import pytest

from app.cells import service as cells
from app.cells.estimate import Heard, estimate
from app.cells.table import ACCESS_POINTS, Transmitter, read_table
from app.core.settings import Settings
from app.fixes.schemas import FixOutcome
from app.fixes.snapshot import Snapshot
from app.store.database import open_database
from millifix import InputError
from millifix.recordings.access_points import mac_address, read_access_points
from millifix.recordings.requests import read_request
from support.commands import folder, run  # noqa: F401
from support.scenes import scene
from support.service import OSLO, TIME, bearer, error_m, eventually, request

MACS = [f"00:00:5e:00:53:0{number}" for number in range(4)]
M_PER_DEG = 111_400  # of latitude, at Oslo
DEPOT = f"""mac,lat,lon,range
{MACS[0]},{OSLO[0] + 0.0002},{OSLO[1]},60
{MACS[1]},{OSLO[0] - 0.0002},{OSLO[1]},60
{MACS[2]},{OSLO[0]},{OSLO[1] + 0.0004},
{MACS[3]},48.85,2.35,60
"""
NOISE = random.Random(1).randbytes(6138)
NO_SKY = {"profile": "snappergps", "captured_at": TIME.isoformat(), "search_effort": 0.01}


def heard(north_m, east_m=0.0, *, rssi_dbm=None, range_m=0.0):
    return Heard(
        latitude_deg=OSLO[0] + north_m / M_PER_DEG,
        longitude_deg=OSLO[1] + east_m / (M_PER_DEG * math.cos(math.radians(OSLO[0]))),
        range_m=range_m,
        rssi_dbm=rssi_dbm,
    )


def off_m(place, truth=OSLO):
    return error_m((place if isinstance(place, dict) else vars(place)) | {"status": "fixed"}, truth)


@pytest.mark.parametrize(
    "text",
    [
        "00-00-5E-00-53-0A",
        "0:0:5e:0:53:a",
        "0000.5e00.530a",
        "0000-5e00-530a",
        "00005e-00530a",
        " 00005E00530A ",
        "00 00 5e 00 53 0a",
    ],
)
def test_the_usual_spellings_are_one_address(text):
    assert mac_address(text) == "00:00:5e:00:53:0a"


def test_a_scan_is_read_as_scanners_give_it():
    scan = [
        {"macAddress": MACS[0], "signalStrength": -70, "channel": 6},
        {"bssid": MACS[0].upper(), "rssi": -60, "ssid": "depot"},
        {"mac": MACS[1], "rssi_dbm": 0},
        f"{MACS[2]}@-81",
    ]
    assert read_access_points(scan) == {MACS[0]: -60, MACS[1]: None, MACS[2]: -81}
    assert read_access_points(f'[{{"mac": "{MACS[0]}"}}]') == {MACS[0]: None}


@pytest.mark.parametrize(
    ("value", "complaint"),
    [
        ([MACS[0], "5e005301"], "Item 2: This is not a MAC"),  # a spreadsheet dropped its zeros
        ([f"{MACS[0]}:01"], "not a MAC"),
        ([{"mac": 5}], "as text"),
        ([{"mac": MACS[0], "rssi_dbm": 70}], "in dBm"),
        ([{"mac": MACS[0], "rssi_dbm": False}], "in dBm"),
        ([f"{MACS[0]}@nan"], "in dBm"),
        (MACS[:1] * 101, "strongest 100"),
        ("," * 30_000, "too long"),
        ("[" * 10_000, "Give a list"),
        ({"mac": MACS[0]}, "Give a list"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_list_is_refused_without_repeating_an_address(value, complaint):
    with pytest.raises(ValueError, match=complaint) as refusal:
        read_access_points(value)
    assert MACS[0] not in str(refusal.value)


def test_a_table_from_a_spreadsheet_with_faults():
    text = (
        "Depot, north, hall 1, hall 2, hall 3, yard, gate\nName;MAC;BSSID;Longitude;Latitude;Radius (m)\n"
        "Dock, east;0000.5e00.53ff;0000.5E00.5301;10,75;59,91;40\n"
        "a;;5,3E+11;10;59;\nb;;02:00:00:00:00:00;10;59;\n"
        f"c;;{MACS[2]};0;0;\nd;;{MACS[2]};10;59;9000\ne;;{MACS[2]};10;59;1;5\n"
    )
    good, *faults = read_table(text, ACCESS_POINTS)
    assert good == Transmitter(MACS[1], 59.91, 10.75, 40)
    causes = ["Line 4: mac is", "own BSSID", "both 0", "up to 5,000", "more values"]
    assert all(cause in fault for cause, fault in zip(causes, faults, strict=True))


def test_a_table_needs_a_header(database):
    with pytest.raises(InputError, match="header that names mac"):
        cells.load_access_points(database, DEPOT.partition("\n")[2].encode(), limit_bytes=10_000)


@pytest.mark.parametrize("moved_m", [400, 50_000])
def test_a_moved_box_is_outvoted_however_strong_and_however_many_its_addresses(moved_m):
    honest = [heard(20, rssi_dbm=-80), heard(-20, rssi_dbm=-80)]
    assert estimate([heard(moved_m, rssi_dbm=-30)] * 4 + honest, None) == estimate(honest, None)
    assert off_m(estimate(honest, None)) < 1


def test_two_that_disagree_give_an_accuracy_that_covers_both_unless_the_cell_decides():
    rivals = [heard(50_000, rssi_dbm=-40), heard(0, rssi_dbm=-80)]
    assert estimate(rivals, None).accuracy_m == pytest.approx(50_000, rel=0.01)
    decided = estimate(rivals, heard(900))
    assert (decided.source, off_m(decided) < 1, decided.accuracy_m < 100) == ("wifi", True, True)


def test_the_cell_outvotes_one_access_point_but_not_two():
    cell = heard(50_000, range_m=200)
    alone = estimate([heard(0)], cell)
    assert (alone.source, alone.accuracy_m) == ("cell", 1000)
    assert estimate([heard(0), heard(30)], cell).source == "wifi"


def test_one_access_point_is_a_wide_prior_and_several_a_narrow_one():
    assert estimate([heard(0)], None).prior().uncertainty_m == 10_000
    assert estimate([heard(0), heard(30)], None).prior().uncertainty_m == 1000


def test_a_strong_signal_draws_the_place_and_narrows_its_accuracy():
    unknown = estimate([heard(0), heard(60)], None)
    measured = estimate([heard(0, rssi_dbm=-40), heard(60, rssi_dbm=-85)], None)
    assert off_m(measured) < 6 < 29 < off_m(unknown)
    assert measured.accuracy_m < unknown.accuracy_m / 2


def test_access_points_on_both_sides_of_the_date_line():
    pair = [Heard(latitude_deg=-16.8, longitude_deg=side * 179.9998, range_m=0) for side in (1, -1)]
    assert off_m(estimate(pair, None), (-16.8, 180)) < 1


def test_the_accuracy_holds_inside_and_around_a_simulated_warehouse():
    draw = random.Random(2)
    ratios = []
    for _ in range(300):
        truth = (draw.uniform(-110, 110), draw.uniform(-110, 110))
        scan = []
        for _ in range(8):
            place = (draw.uniform(-50, 50), draw.uniform(-50, 50))
            rssi_dbm = -25 - 32 * math.log10(1 + math.dist(place, truth)) + draw.gauss(0, 6)
            if rssi_dbm > -88:
                scan.append(heard(*place, rssi_dbm=rssi_dbm))
        if found := estimate(scan, None):
            true = heard(*truth)
            ratios.append(off_m(found, (true.latitude_deg, true.longitude_deg)) / found.accuracy_m)
    assert 0.68 < sum(ratio < 1 for ratio in ratios) / len(ratios) < 0.95
    assert max(ratios) < 3


def test_a_rough_position_that_an_earlier_release_stored_came_from_satellites():
    stored = {"status": "no_fix", "rough_position": {"latitude_deg": 1, "longitude_deg": 2, "accuracy_m": 3}}
    assert FixOutcome.model_validate(stored).rough_position.source == "satellites"


def test_the_command_loads_both_tables():
    Path("depot.csv").write_text(DEPOT + "x,1,1,1\n")
    Path("cells.csv").write_text("LTE,242,1,31,7001,0,10.8,59.95,1500\n")
    said = run("places access-points depot.csv --data-dir store")
    assert said.startswith("Loaded   4\nSkipped  1\n  Line 6: mac is 'x'.")
    run("places cells cells.csv --data-dir store")
    assert "No row is a cell" in run("places cells depot.csv --data-dir store", status=2)
    database = open_database(Settings(data_dir=Path("store")))
    with database.read() as db:
        assert cells.place_of(db, "242-1-31-7001", {}).source == "cell"
        assert cells.place_of(db, "242-1-31-7001", {MACS[0]: None}).source == "wifi"
    database.close()


@pytest.fixture
def depot(service):
    loaded = service.client.post("/v1/access-points", content=gzip.compress(DEPOT.encode())).json()
    assert loaded == {"access_points_loaded": 4, "rows_skipped": 0, "errors": []}
    service.client.post("/v1/cells", content="LTE,242,1,31,7002,0,10.8,59.95,1500\n").raise_for_status()
    return service


def test_with_no_sky_the_access_points_or_the_cell_give_a_rough_position(depot):
    indoors = NO_SKY | {"samples": base64.b64encode(NOISE).decode(), "cell": "242-1-31-7002"}
    fix = depot.post(indoors | {"access_points": [{"mac": mac, "rssi_dbm": -70} for mac in MACS]}).json()
    rough = fix["rough_position"]
    assert (fix["status"], fix["latitude_deg"], rough["source"]) == ("no_fix", None, "wifi")
    assert off_m(rough) < 15 < rough["accuracy_m"] < 100
    again = depot.client.post(f"/v1/fixes/{fix['id']}/solve?wait_s=120")
    assert again.json()["rough_position"] == rough
    assert MACS[0] not in again.text + depot.log

    by_cell = depot.post(indoors | {"access_points": ["00:00:5e:00:53:99"]}).json()["rough_position"]
    assert by_cell == {"latitude_deg": 59.95, "longitude_deg": 10.8, "accuracy_m": 1500, "source": "cell"}


def test_a_query_lists_them_and_a_snapshot_that_waits_for_orbits_has_the_place(depot):
    query = NO_SKY | {"captured_at": (TIME - timedelta(days=400)).isoformat(), "wait_s": 120}
    fix = depot.client.post(
        "/v1/fixes",
        params=query | {"access_points": [f"{MACS[0]}@-60,{MACS[1]}@-60", MACS[3]]},
        content=NOISE,
        headers={"content-type": "application/octet-stream"},
    ).json()
    assert (fix["status"], off_m(fix["rough_position"]) < 1) == ("waiting_for_ephemeris", True)
    depot.client.delete(f"/v1/fixes/{fix['id']}").raise_for_status()


def test_access_points_are_the_prior_that_four_satellites_need(depot):
    truths = scene(
        0, time=TIME, latitude_deg=OSLO[0], longitude_deg=OSLO[1], signals=["gps-l1ca"], duration_s=0.001
    )[2]
    measured = [
        {"satellite": name, "code_phase_s": truth.code_phase_s, "doppler_hz": truth.doppler_hz}
        for name, truth in truths.items()
    ]
    few = {"captured_at": TIME.isoformat(), "time_uncertainty_s": 1, "measurements": measured[:4]}
    assert depot.post(few).json()["rough_position"]["source"] == "satellites"
    fix = depot.post(few | {"access_points": MACS}).json()
    assert error_m(fix, OSLO) < 2 * fix["accuracy_m"]
    assert fix["rough_position"] is None


def test_a_chip_that_found_nothing_gets_a_rough_position(depot):
    nothing = {"captured_at": TIME.isoformat(), "measurements": []}
    fix = depot.post(nothing | {"access_points": MACS}).json()
    assert (fix["reason"]["code"], fix["rough_position"]["source"]) == ("too_few_satellites", "wifi")
    assert "It is empty" in depot.post(nothing).json()["detail"]


def test_scans_of_a_device_with_no_clock_are_separate_snapshots():
    scan = {"device_id": "pallet", "measurements": [], "access_points": MACS}
    arrivals = [TIME, TIME + timedelta(hours=1)]
    first, second = (Snapshot.of(read_request(scan, max_capture_bytes=1, arrived_at=at)) for at in arrivals)
    assert first.id != second.id


def test_a_recording_of_scans_alone_is_solved_as_a_batch(depot):
    times = [(TIME + timedelta(minutes=minute)).isoformat() for minute in range(3)]
    scans = [json.dumps({"captured_at": at, "measurements": [], "access_points": MACS}) for at in times]
    batch = depot.client.post("/v1/batches", content="\n".join(scans)).json()
    eventually(lambda: depot.client.get(f"/v1/batches/{batch['id']}").json()["status"] == "done", 120)
    fixes = depot.client.get("/v1/fixes", params={"batch_id": batch["id"]}).json()["items"]
    assert [(fix["reason"]["code"], fix["rough_position"]["source"]) for fix in fixes] == [
        ("too_few_satellites", "wifi")
    ] * 3


def test_a_lone_access_point_that_has_moved_does_not_spoil_a_fix(depot):
    fix = depot.post(request(access_points=MACS[3:])).json()
    assert (error_m(fix, OSLO) < 100, fix["rough_position"]) == (True, None)


def test_only_an_admin_loads_access_points(service):
    viewer = bearer(service, "viewer")
    assert service.client.post("/v1/access-points", content=DEPOT, headers=viewer).status_code == 403
