"""An operator's everyday tasks, each done in Chromium on a desktop and on a phone."""

import json
import re
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect

from app.core.settings import Settings
from app.store.database import open_database
from millifix.orbits.rinex_writer import write_navigation
from support.browser import DESKTOP_PX, PHONE_PX, browser, check_layout, dashboard, sign_in  # noqa: F401
from support.fleets import HERDS, store_fleet
from support.receiver import receiving
from support.service import (
    KEY,
    NEAR,
    OSLO,
    TIME,
    Service,
    error_m,
    eventually,
    navigation_file,
    records,
    request,
)
from support.uplinks import ttn

SIZE = 300  # so 9 are silent, 3 failing and 6 low on battery
KML = """<kml><Placemark><name>Low countries</name><Polygon><outerBoundaryIs><LinearRing><coordinates>
    0,50.5 10,50.5 10,58 0,58 0,50.5</coordinates>
</LinearRing></outerBoundaryIs></Polygon></Placemark></kml>"""


@pytest.fixture(scope="module")
def fleet(browser, tmp_path_factory):  # noqa: F811
    folder = tmp_path_factory.mktemp("tasks")
    with closing(open_database(Settings(data_dir=folder))) as database:
        store_fleet(database, SIZE)
    with Service(folder, data_dir=folder, admin_key=KEY, webhooks_allow_private=True) as service:
        call(service, "POST", "ephemerides", content=navigation_file())
        roster = "id\n" + "\n".join(f"tag-{number}" for number in range(SIZE))
        call(service, "POST", "devices?keys=all", content=roster)
        eventually(lambda: len(call(service, "GET", "alerts")["items"]) == 18)
        yield service


@pytest.fixture(params=[DESKTOP_PX, PHONE_PX], ids=["desktop", "phone"])
def width(request):
    return request.param


@pytest.fixture
def page(browser, fleet, width):  # noqa: F811
    options = {"timezone_id": "Asia/Kolkata", "permissions": ["clipboard-read", "clipboard-write"]}
    with dashboard(browser, fleet, width=width, **options) as page:
        page.goto("/#/webhooks")  # the lightest page
        sign_in(page, KEY)
        expect(page.get_by_role("heading", name="Webhooks")).to_be_visible()
        yield page


@pytest.fixture
def device_id(fleet, width):
    """It goes afterwards, with its fixes, so that it adds to no other test's counts."""
    yield f"collar-{width}"
    fleet.client.delete(f"/v1/devices/collar-{width}")


def call(service, method, path, **options):
    return service.client.request(method, f"/v1/{path}", **options).raise_for_status().json()


def press(within, name):
    within.get_by_role("button", name=name, exact=True).click()


def section(page, title):
    return page.locator(".card", has=page.get_by_role("heading", name=title, exact=True))


def test_a_failed_snapshot_is_given_its_time_and_place(page, fleet, device_id):
    sydney = {"prior_latitude_deg": -33.9, "prior_longitude_deg": 151.2, "prior_uncertainty_m": 1000}
    wrong = request(device_id=device_id, clock_error_s=1800, search_effort=0.02, **sydney)
    fix = fleet.post(wrong).json()
    assert fix["status"] == "no_fix"
    page.goto(f"/#/fix/{fix['id']}")
    for text in ("cu8", "2.048 MHz", "12 ms, 49,152 bytes", "-33.900, 151.200, within 1 km"):
        expect(page.locator("main")).to_contain_text(text)
    expect(page.get_by_role("img", name="Spectrum")).to_be_visible()
    check_layout(page, "failed")

    page.get_by_label("True time (UTC)").fill(f"{TIME:%FT%H:%M}")
    page.get_by_label("Rough place").fill("59.9, 10.7")
    page.get_by_label("Within, km").fill("10")
    press(page, "Solve again")

    expect(page.get_by_text("Accuracy (68 %)")).to_be_visible()
    assert error_m(call(fleet, "GET", f"fixes/{fix['id']}"), OSLO) < 100
    check_layout(page, "corrected")


def test_inspection_corrects_the_format_of_a_devices_recent_failures(page, fleet, device_id):
    wrong = {"device_id": device_id, "if_hz": 512_000, "search_effort": 0.02, **NEAR}
    fixes = [fleet.post(request(clock_error_s=error_s, **wrong)).json() for error_s in (1, 2)]
    assert [fix["status"] for fix in fixes] == ["no_fix"] * 2
    page.goto(f"/#/fix/{fixes[0]['id']}")

    press(page, "Inspect the signal")
    expect(section(page, "Samples")).to_contain_text("The IF is wrong. Use if_hz=0")
    press(page, "Use these values")
    page.get_by_label("Apply to").select_option(label="The device's failures within a day")
    check_layout(page, "inspected")
    press(page, "Solve again")

    expect(page.get_by_text("2 snapshots of this device went")).to_be_visible()
    assert [error_m(fleet.answer_to(fix["id"]), OSLO) < 100 for fix in fixes] == [True] * 2


def test_alerts_are_listed_and_their_limits_set(page, fleet, device_id):
    fleet.client.post("/v1/uplinks/ttn", json=ttn(device_id, b"\1\2\3", datetime.now(UTC)))
    page.get_by_role("link", name="Alerts").click()
    expect(page.locator(".tile strong")).to_have_text(["9", "3", "6"])
    expect(section(page, "Refused uplinks").get_by_role("row", name=device_id)).to_contain_text(
        "Devices page"
    )
    check_layout(page, "alerts")
    rows = section(page, "Devices").locator("tbody tr")
    page.get_by_label("Kind").select_option("low_battery")
    expect(rows).to_have_count(6)
    expect(rows.first).to_contain_text(re.compile(r"Low battery20\d\d-.*3\.20 V"))

    press(rows.filter(has_text="tag-104"), "Limits")
    own = section(page, "Limits for one device")
    expect(own.get_by_label("Silent after")).to_be_focused()
    own.get_by_label("Low battery").fill("3")
    press(own, "Save for this device")
    expect(rows).to_have_count(5)

    usual = section(page, "Limits for all devices")
    usual.get_by_label("Silent after").fill("240")
    press(usual, "Save limits")
    expect(page.locator(".tile strong")).to_have_text(["0", "3", "5"])
    usual.get_by_label("Silent after").fill("")
    press(usual, "Save limits")
    expect(usual.get_by_label("Silent after")).to_have_value("24")
    call(fleet, "PATCH", "devices/tag-104", json={"low_battery_v": None})
    expect(page.locator(".tile strong")).to_have_text(["9", "3", "6"])


def test_a_geofence_shows_who_is_inside_and_is_edited(page, fleet, device_id):
    otters = len(call(fleet, "GET", "devices?group=otters&limit=1000")["items"])
    page.get_by_role("link", name="Geofences").click()
    press(page, "New geofence")
    page.get_by_label("Points").fill("{}, {}".format(*HERDS["otters"]))
    page.get_by_label("radius").fill("500000")
    page.get_by_label("Name").fill("Hebrides")
    press(page, "Save")
    inside = section(page, f"{otters} devices inside Hebrides")
    expect(inside.locator("tbody tr")).to_have_count(50)
    press(inside, "Show more")
    expect(inside.locator("tbody tr")).to_have_count(otters)
    expect(page.locator(".fence-label")).to_have_text("Hebrides")
    check_layout(page, "inside")

    press(page, "Edit")
    page.get_by_label("Name").fill("Oslo")
    page.get_by_label("Points").fill("{}, {}".format(*OSLO))
    page.get_by_label("radius").fill("2000")
    page.get_by_label("Only this device").fill(device_id)
    check_layout(page, "editing")
    press(page, "Save")
    expect(section(page, "0 devices inside Oslo")).to_be_visible()
    fleet.post(request(device_id=device_id, **NEAR))
    call(fleet, "GET", "fleet")  # which brings the devices' places up to date
    page.reload()
    expect(section(page, "1 device inside Oslo")).to_contain_text(device_id)
    expect(section(page, "Recent crossings of Oslo")).to_contain_text(f"{device_id}Entered Oslo")


def test_a_geofence_is_imported_for_a_group(page, fleet):
    gulls = len(call(fleet, "GET", "devices?group=gulls&limit=1000")["items"])
    page.goto("/#/geofences")
    press(page, "New geofence")
    file = {"name": "a.kml", "mimeType": "text/xml", "buffer": KML.encode()}
    page.get_by_label("KML or KMZ file").set_input_files(file)
    page.get_by_label("Only this group").fill("gulls")
    press(page, "Save")
    listed = section(page, "Areas").get_by_role("row", name="Low countries")
    expect(listed).to_contain_text(f"Polygon · Group gulls{gulls}")
    check_layout(page, "imported")
    press(listed, "Delete")
    expect(page.get_by_text("There are no geofences yet")).to_be_visible()


def test_a_persons_key_is_made_copied_found_and_revoked(page, fleet, width):
    page.get_by_role("link", name="Devices").click()
    maker = section(page, "New key")
    maker.get_by_label("Label").fill(f"Warden {width}")
    maker.get_by_label("For group").fill("Otters")
    maker.get_by_label("Expires").select_option(label="In a week")
    press(maker, "Make key")
    expect(maker).to_contain_text("'Otters' has no devices")
    press(maker, "Copy")
    expect(maker).to_contain_text("Copied")
    key = page.evaluate("navigator.clipboard.readText()")
    call(fleet, "GET", "session", headers={"Authorization": f"Bearer {key}"})

    rows = section(page, "Keys").locator("tbody tr")
    page.get_by_label("Show keys of").select_option("viewer")
    page.get_by_label("Label, device, group or prefix").fill(f"warden {width}")
    expect(rows).to_have_count(1)
    for text in (
        f"{key[:10]}…",
        "It has no devices",
        "just now",
        f"{datetime.now(UTC) + timedelta(days=7):%F}",
    ):
        expect(rows).to_contain_text(text)
    check_layout(page, "keys")
    press(rows, "Revoke")
    expect(rows).to_contain_text("Revoked")


def test_a_webhook_is_tested_mended_and_its_message_retried(page, fleet):
    with receiving() as broken, receiving() as working:
        broken.status = 404
        page.get_by_label("Address").fill(broken.url)
        page.get_by_label("Name").fill("Dispatch")
        page.get_by_label("Only this device").fill("nobody")
        press(page, "Add webhook")
        press(page, "Test")
        log = section(page, "Recent messages to Dispatch")
        expect(log).to_contain_text(re.compile("Test.*Next try.*404"))
        check_layout(page, "failing-webhook")

        # After four failures the service's own next try is minutes away.
        (webhook,) = call(fleet, "GET", "webhooks")["items"]
        path = f"webhooks/{webhook['id']}/deliveries"
        for attempts in (2, 3, 4):
            press(log, "Retry")
            eventually(lambda least=attempts: call(fleet, "GET", path)["items"][0]["attempts"] >= least, 100)
        press(page, "Edit")
        page.get_by_label("Address").fill(working.url)
        press(page, "Save")
        expect(page.get_by_role("cell", name=working.url)).to_be_visible()
        press(log, "Retry")
        expect(log.get_by_role("cell", name="Delivered")).to_be_visible()
        assert [json.loads(body)["type"] for body, _ in working.got] == ["test"]
    assert call(fleet, "GET", "webhooks")["items"][0]["device_id"] == "nobody"
    press(page, "Delete")
    expect(log).to_be_hidden()


def test_an_upload_keeps_its_name_and_status_stops_asking_for_its_orbits(page, fleet, device_id, width):
    time = TIME - timedelta(days=width)  # a day of its own at each width
    entry = json.dumps(request(time=time, device_id=device_id, **NEAR))
    batch = call(fleet, "POST", "batches?file_name=Ærø walk.jsonl", content=entry)
    page.goto("/#/upload")
    expect(page.get_by_role("region", name="Ærø walk.jsonl")).to_contain_text("1 waiting for orbits")
    page.goto("/#/status")
    asking = page.get_by_text(f"waiting for the orbits of {time:%F}")
    expect(asking).to_be_visible()

    # With GPS alone the snapshot is fixed, but the service still hopes for a fuller file.
    gps = [record for record in records(time) if record.system == "G"]
    call(fleet, "POST", "ephemerides", content=write_navigation(gps))
    eventually(lambda: call(fleet, "GET", f"batches/{batch['id']}")["fixed"] == 1, 120)
    assert [day["day"] for day in call(fleet, "GET", "ephemerides/status")["waiting"]] == [f"{time:%F}"]
    page.reload()
    expect(page.get_by_text("Orbits in store")).to_be_visible()
    expect(asking).to_have_count(0)


def test_a_recording_whose_clock_restarted_is_dated_from_the_sky(page, fleet, device_id):
    stamp = datetime(2000, 1, 1, tzinfo=UTC).isoformat()
    entry = json.dumps(request(device_id=device_id, captured_at=stamp, **NEAR)).encode()
    page.goto("/#/upload")
    file = {"name": "restarted.jsonl", "mimeType": "text/plain", "buffer": entry}
    page.get_by_label("Choose files").set_input_files(file)
    recording = page.get_by_role("region", name="restarted.jsonl")
    expect(recording).to_contain_text("give “Recorded from” and “Recorded until”, the dates")

    page.get_by_text("Hints:").click()
    page.get_by_label("Recorded from").fill(f"{TIME:%F}")
    page.get_by_label("Recorded until").fill(f"{TIME:%F}")
    press(recording, "Solve again")

    expect(recording).to_contain_text("1 of 1 fixed")
    expect(recording).to_contain_text("was 23.2 years slow for 1 snapshot")
    expect(recording).to_contain_text(re.compile("was taken at 2023-03-14 09:(29|30)"))
    check_layout(page, "clock")
    (fix,) = call(fleet, "GET", f"fixes?device_id={device_id}")["items"]
    page.goto(f"/#/fix/{fix['id']}")
    expect(section(page, "The device's clock was wrong")).to_contain_text("23.2 years slow")


def test_times_are_shown_and_typed_in_the_viewers_zone(page, fleet, device_id):
    fleet.post(request(device_id=device_id, **NEAR))
    page.goto(f"/#/device/{device_id}")
    expect(page.locator(".caption")).to_contain_text(re.compile("2023-03-14 09:(29:59|30:00) UTC"))
    page.get_by_label("Time zone").select_option("local")
    expect(page.locator(".caption")).to_contain_text(re.compile("2023-03-14 (14:59:59|15:00:00) local"))
    ticks = page.evaluate("Object.values(Chart.instances).at(-1).scales.x.ticks.map((t) => t.label)")
    assert {"15:00", "15:00:00"} & set(ticks)

    press(page, "Dates…")
    page.get_by_label("From (local)").fill("2023-03-14T14:00")
    press(page, "Show")
    expect(page).to_have_url(re.compile("since=2023-03-14T08:30:00Z"))
    expect(page.get_by_label("From (local)")).to_have_value("2023-03-14T14:00")
    check_layout(page, "zone")


def test_a_device_called_dot_dot_has_a_page_whose_map_says_that_it_has_no_tiles(page, fleet):
    fleet.post(request(device_id="..", **NEAR))
    page.goto("/#/devices")
    page.get_by_label("Search by name or id").fill("..")
    page.get_by_role("link", name="..", exact=True).click()
    expect(page.get_by_text("1 of 1", exact=True)).to_be_visible()
    expect(page.locator(".map")).to_contain_text("No street map")
    expect(page.locator(".map")).to_contain_text(re.compile(r"59\.91\d*°"))
    check_layout(page, "no-tiles")

    page.goto("/#/devices")
    page.get_by_label("Search by name or id").fill("..")
    expect(section(page, "Devices").locator("tbody tr")).to_have_count(1)
    press(section(page, "Devices"), "Delete")
    expect(page.get_by_text("Nothing matches")).to_be_visible()
