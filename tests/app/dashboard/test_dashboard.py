"""The dashboard in Chromium, against a demo on loopback."""

import base64
import csv
import gzip
import re

import gpxpy
import pytest
from playwright.sync_api import expect

from app.feed.plan import FAILING, NO_SOURCE
from app.fixes.schemas import CANCELLED_REASON
from app.fixes.service import UPLOAD_ADVICE
from support.browser import browser, check_layout, dashboard, sign_in  # noqa: F401
from support.data import shared_file
from support.service import KEY, Service, eventually, navigation_file, samples

SCRIPT = "<img src=x onerror=alert(1)>"
DROP = """(given) => {
    const files = new DataTransfer();
    for (const [name, encoded] of given)
        files.items.add(new File([Uint8Array.from(atob(encoded), (c) => c.charCodeAt(0))], name));
    dispatchEvent(new DragEvent("drop", { dataTransfer: files, cancelable: true }));
}"""


@pytest.fixture(scope="module")
def demo(browser, tmp_path_factory):  # noqa: F811
    folder = tmp_path_factory.mktemp("dashboard")
    with Service(folder, "--demo", admin_key=KEY, webhooks_allow_private=True) as service:
        fixes = lambda: service.client.get("/v1/fixes?limit=1000").json()["items"]  # noqa: E731
        eventually(lambda: service.client.get("/v1/queue").json()["backlog"] == 0 and len(fixes()) == 109)
        eventually(lambda: all(fix["status"] != "queued" for fix in fixes()))
        yield service


@pytest.fixture
def page(browser, demo):  # noqa: F811
    with dashboard(browser, demo) as page:
        page.goto("/")
        sign_in(page, KEY)
        expect(page.get_by_role("heading", name="Fleet")).to_be_visible()
        yield page


def drop(page, files):
    expect(page.get_by_text("Drop recordings here")).to_be_visible()
    page.evaluate(DROP, [[name, base64.b64encode(content).decode()] for name, content in files.items()])


def test_a_wrong_key_is_explained_and_a_viewer_sees_less(page, demo):
    page.get_by_role("button", name="Sign out").click()
    sign_in(page, "wrong")
    expect(page.get_by_role("alert")).to_contain_text("not known")
    sign_in(page, demo.client.post("/v1/keys", json={"role": "viewer"}).json()["key"])
    expect(page.locator("nav a")).to_have_text(["Fleet", "Alerts", "Recordings", "Geofences", "Status"])


def test_from_the_fleet_to_a_track_to_a_fix_and_a_failure(page):
    expect(page.get_by_role("row", name="Delivery van")).to_contain_text("3.82 V")
    expect(page.locator("path.graticule")).to_be_visible()
    page.get_by_role("link", name="Delivery van").click()
    expect(page.get_by_text("29 of 30", exact=True)).to_be_visible()
    expect(page.get_by_role("img", name="against time")).to_have_count(5)
    expect(page.locator(".badge")).to_have_text("Simulated")
    page.locator("tbody a").first.click()
    expect(page.locator("svg.chart")).to_have_count(5)  # three of satellites, and two of samples
    page.go_back()
    page.get_by_role("slider").fill("12")  # which scrolls the table to it
    page.get_by_role("row", name="too few satellites").get_by_role("link").click()
    expect(page.locator(".card .bad").first).to_contain_text(
        re.compile("view of the sky|sky was probably blocked")
    )


def test_a_time_range_narrows_the_track_and_is_kept_in_the_address(page):
    page.goto("/#/device/gull")
    page.get_by_role("button", name="Dates").click()
    page.get_by_label("From (UTC)").fill("2024-06-01T11:25")
    page.get_by_role("button", name="Show").click()
    expect(page.get_by_text("3 of 3", exact=True)).to_be_visible()
    page.reload()
    expect(page.get_by_text("3 of 3", exact=True)).to_be_visible()
    page.get_by_role("button", name="All").click()
    expect(page.get_by_text("9 of 9", exact=True)).to_be_visible()
    assert page.url.endswith("#/device/gull")


def test_a_recording_is_followed_until_its_orbits_come_and_becomes_a_gpx_file(page):
    page.get_by_role("link", name="Upload").click()
    drop(page, {"park-walk.json": shared_file("snappergps/park-walk.json").read_bytes()})
    recording = page.get_by_role("region", name="park-walk.json")
    expect(recording).to_contain_text("Waiting for orbits: 301")
    drop(page, {"day": gzip.compress(shared_file("snappergps/park-walk.nav").read_bytes())})
    expect(recording).to_contain_text(re.compile(r"(29[89]|30[01]) of 301 fixed(, . failed)?\."))
    expect(page.locator("path.casing")).to_be_visible()

    recording.get_by_role("link", name="Track").click()
    with page.expect_download() as download:
        page.get_by_role("button", name="GPX").click()
    points = [data.point for data in gpxpy.parse(download.value.path().read_text()).get_points_data()]
    expect(page.get_by_text(f"{len(points)} of 301", exact=True)).to_be_visible()
    assert (points[0].latitude, points[0].longitude) == pytest.approx((51.7602, -1.2574), abs=1e-3)

    page.get_by_role("link", name="Status").click()
    expect(page.get_by_text("Orbits in store")).to_be_visible()
    page.get_by_label("From").fill("2021-11-22")
    page.get_by_label("To", exact=True).fill("2021-11-22")
    page.get_by_role("button", name="Show").click()
    expect(page.get_by_role("row", name="2021-11-22")).to_contain_text("10 satellites")


def test_loose_files_with_a_wrong_clock_are_solved_again_with_hints_and_deleted(page, demo):
    page.goto("/#/upload")
    page.get_by_text("Hints:").click()
    page.get_by_label("Profile").evaluate("(input) => (input.value = 'rtl-sdr')")
    names = ("20230316_093001_000.bin", "20230316_093002_000.bin")  # two days ahead
    drop(page, dict.fromkeys(names, samples()) | {"day.rnx": navigation_file()})
    recording = page.get_by_role("region", name="2 files")
    expect(recording).to_contain_text("0 of 2 fixed, 2 waiting for orbits")

    page.get_by_label("Clock offset").fill("-2")
    page.locator("main").get_by_role("combobox").first.select_option("days")
    page.get_by_role("button", name="Pick on the map").click()
    page.locator(".map").click()
    expect(page.get_by_label("Rough place")).to_have_value(re.compile(r"^-?\d+\.\d{4}, -?\d+\.\d{4}$"))
    page.get_by_label("Rough place").fill("95, 10.7")
    recording.get_by_role("button", name="Solve again").click()
    expect(recording.get_by_role("alert")).to_contain_text("Rough latitude:")
    page.get_by_label("Rough place").fill("59.9, 10.7")
    recording.get_by_role("button", name="Solve again").click()
    expect(recording).to_contain_text("2 of 2 fixed.")

    recording.get_by_role("button", name="Delete").click()
    expect(recording).to_have_count(0)
    assert demo.client.get("/v1/fixes?since=2023-03-01&until=2023-03-31").json()["items"] == []


def test_a_file_that_is_no_recording_is_explained(page):
    page.goto("/#/upload")
    page.get_by_label("Choose files").set_input_files(
        {"name": "a.txt", "mimeType": "text/plain", "buffer": b"Hi"}
    )
    expect(page.locator(".sent .bad")).to_contain_text("SnapperGPS")


def test_messages_name_no_route_and_keep_their_sense(page):
    said = [
        NO_SOURCE,
        FAILING,
        UPLOAD_ADVICE,
        CANCELLED_REASON.message,
        "prior_latitude_deg: It is too large. radius_m: Give one.",
        "captured_at is in 2012. Check the date of captured_at.",
        "Check if_hz. `millifix inspect` can.",
    ]
    shown = page.evaluate("async (said) => said.map((await import('/static/words.js')).plain)", said)
    assert not re.search("/v1|`", " ".join(shown))
    assert shown[0] == "No archive is turned on. Drop a navigation file on the Upload page."
    assert shown[-3:] == [
        "Rough latitude: It is too large. Radius: Give one.",
        "captured_at is in 2012. Check the date of captured_at.",
        "Check if_hz. The command “millifix inspect” can.",
    ]


def test_a_rough_position_and_a_corrected_format_are_shown(page, demo):
    fix = demo.client.get("/v1/fixes?device_id=van&status=no_fix").json()["items"][0]
    fix["rough_position"] = {"latitude_deg": 51.5, "longitude_deg": 0.1, "accuracy_m": 2400}
    fix["corrections"] = {"sample_rate_hz": 4_092_000.0}
    page.route(f"**/v1/fixes/{fix['id']}?*", lambda route: route.fulfill(json=fix))
    page.goto(f"/#/fix/{fix['id']}")
    for text in ("51.500, 0.100", "2,400 m", "Sample rate4,092,000 Hz"):
        expect(page.locator("main")).to_contain_text(text)
    expect(page.locator("path.accuracy")).to_be_visible()


def test_the_status_page_charts_answers_and_their_reasons(page):
    page.goto("/#/status?period=Hour")
    expect(page.get_by_role("img", name="against time")).to_have_count(3)
    expect(page.get_by_text("Answered in the last hour")).to_be_visible()
    labels = page.evaluate("Object.values(Chart.instances).at(-1).data.datasets.map((each) => each.label)")
    assert labels[0].startswith("Too few satellites (")


def test_a_webhook_is_added_and_deleted(page, demo):
    page.get_by_role("link", name="Webhooks").click()
    page.get_by_label("Address").fill("http://127.0.0.1:9/hook")
    page.get_by_label("Only this device").fill("nobody")
    page.get_by_label("Fixes").uncheck()
    page.get_by_role("button", name="Add webhook").click()
    expect(page.locator("code")).to_contain_text("whsec_")
    (made,) = demo.client.get("/v1/webhooks").json()["items"]
    assert made["topics"] == ["event", "event_withdrawn", "batch", "alert", "alert_ended"]
    page.get_by_role("button", name="Delete").click()
    expect(page.get_by_text("There are no webhooks yet")).to_be_visible()


def test_a_csv_file_registers_devices_and_their_keys_are_saved(page, demo):
    page.goto("/#/devices")
    roster = {"name": "tags.csv", "mimeType": "text/csv", "buffer": b"id,group\n=tag,otters\n"}
    with page.expect_download() as download:
        page.get_by_label("Choose a CSV file").set_input_files(roster)
    (row,) = csv.DictReader(download.value.path().read_text().splitlines())
    session = demo.client.get("/v1/session", headers={"Authorization": f"Bearer {row['key']}"}).json()
    assert (row["id"], session["device_id"], session["append_only"]) == ("'=tag", "=tag", True)


def test_a_geofence_is_drawn_and_deleted(page, demo):
    page.goto("/#/geofences")
    expect(page.get_by_text("Entered Depot")).to_be_visible()
    page.get_by_role("button", name="New geofence").click()
    for x, y in ((300, 100), (400, 100), (350, 200)):
        page.locator(".map").click(position={"x": x, "y": y})
    page.get_by_label("Name").fill(SCRIPT)
    page.get_by_role("button", name="Save").click()
    expect(page.get_by_role("row", name=SCRIPT)).to_contain_text("Polygon")
    (drawn,) = [
        fence for fence in demo.client.get("/v1/geofences").json()["items"] if fence["name"] == SCRIPT
    ]
    assert drawn["geometry"]["coordinates"][0][0] == pytest.approx([0.0, 51.48], abs=0.05)
    page.get_by_role("row", name=SCRIPT).get_by_role("button", name="Delete").click()
    expect(page.locator("path.fence")).to_have_count(2)


def test_names_stay_text_and_a_new_key_works(page, demo):
    page.goto("/#/devices")
    page.get_by_label("Device id").fill("gull")
    page.get_by_label("Name", exact=True).fill(SCRIPT)
    page.get_by_role("button", name="Register").click()
    expect(page.get_by_role("cell", name=SCRIPT)).to_be_visible()
    page.get_by_role("button", name="Make key").click()
    headers = {"Authorization": f"Bearer {page.locator('code').inner_text()}"}
    assert demo.client.get("/v1/session", headers=headers).json()["role"] == "viewer"
    page.goto("/#/?search=gull")
    expect(page.locator(".leaflet-tooltip", has_text=SCRIPT)).to_have_count(1)


def test_nothing_is_clipped_on_a_phone(page, demo):
    page.set_viewport_size({"width": 375, "height": 700})
    fix_id = demo.client.get("/v1/fixes?device_id=van&limit=1").json()["items"][0]["id"]
    for name in ("device/van", f"fix/{fix_id}", "upload", "geofences", "devices", "webhooks", "status", ""):
        page.goto(f"/#/{name}")
        page.reload()
        expect(page.locator("main h1")).to_be_visible()
        check_layout(page, name.partition("/")[0] or "fleet")


def test_a_missing_fix_is_explained_and_the_api_page_needs_no_network(page):
    page.goto("/#/fix/none")
    expect(page.get_by_role("alert")).to_contain_text("There is no fix")
    page.goto("/docs")
    expect(page.get_by_role("link", name="/v1/tracks", exact=True)).to_be_visible()
