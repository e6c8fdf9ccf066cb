"""The dashboard in Chromium, with many devices and a year's track put straight into the store."""

import json
import re
from contextlib import closing
from datetime import UTC, datetime

import pytest
from playwright.sync_api import expect

from app.core.settings import Settings
from app.store.database import open_database
from support.browser import browser, dashboard, sign_in  # noqa: F401
from support.fleets import store_fleet, store_year
from support.service import KEY, Service, eventually

SIZE = 1200  # more than one page of the feed
MAPS = [
    {"name": "Aerial", "url": "http://127.0.0.2:9/{z}/{x}/{y}", "attribution": "<i>[Us](http://127.0.0.2:9/)"}
]


@pytest.fixture(scope="module")
def fleet(browser, tmp_path_factory):  # noqa: F811
    folder = tmp_path_factory.mktemp("large")
    with closing(open_database(Settings(data_dir=folder))) as database:
        store_fleet(database, SIZE)
        store_year(database, "stork", datetime(2024, 6, 1, tzinfo=UTC))
    # Naming a source keeps it from being --offline, which has no tiles. Nothing listens at these addresses.
    maps = {"tiles_url": "http://127.0.0.1:9/{z}/{x}/{y}", "base_maps": json.dumps(MAPS)}
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BROWSER", "echo Opening %s")
        service = Service(
            folder, "--open", data_dir=folder, admin_key=KEY, codes_url="http://127.0.0.1:9/", **maps
        )
        with service:
            eventually(lambda: service.client.get("/v1/fleet?cursor=now").json()["counts"]["total"] > SIZE)
            yield service


@pytest.fixture
def tiles():
    return []


@pytest.fixture
def page(browser, fleet, tiles):  # noqa: F811
    with dashboard(browser, fleet, tiles=tiles) as page:
        page.clock.install()
        page.goto("/")
        sign_in(page, KEY)
        expect(page.get_by_role("heading", name="Fleet")).to_be_visible()
        yield page


def refresh(page):
    with page.expect_response(lambda reply: "/v1/fleet" in reply.url) as asked:
        page.clock.fast_forward(5000)
    return asked.value


def test_the_link_of_serve_open_signs_in_once(browser, fleet):  # noqa: F811
    link = eventually(lambda: re.search(r"Opening (\S+)", fleet.log))[1]
    for shown in ("Webhooks", "This link has been used"):
        with dashboard(browser, fleet, tiles=[]) as page:
            page.goto(link)
            expect(page.get_by_text(shown)).to_be_visible()
            assert "welcome" not in page.url


def test_tiles_search_and_groups_narrow_the_map_and_list_together(page):
    expect(page.get_by_role("button", name="All devices")).to_contain_text("1,201")
    assert page.locator("tbody tr").count() < 50
    assert page.locator(".leaflet-marker-icon:not(.grid-label)").count() < 200
    page.get_by_role("button", name="Failing").click()
    expect(page.get_by_role("status")).to_have_text("12 of 1,201 devices")
    page.get_by_label("Group").select_option("otters")
    page.get_by_label("Search").fill("tag-703")
    expect(page.locator(".leaflet-marker-icon:not(.grid-label)")).to_have_class([re.compile("pin failing")])
    page.reload()
    page.get_by_role("cell", name="Failing").click()
    expect(page.locator(".details")).to_contain_text("Otter 703")


def test_a_refresh_is_small_and_keeps_the_readers_place(page, fleet):
    page.get_by_role("button", name="Device", exact=True).click()
    page.locator(".long").evaluate("(list) => (list.scrollTop = 44 * 150)")
    name = page.locator("tr[aria-rowindex='154'] a").inner_text()
    link = page.get_by_role("link", name=name, exact=True)
    device_id = link.get_attribute("href").rpartition("/")[2]
    assert len(refresh(page).body()) < 1000

    fleet.client.put(f"/v1/devices/{device_id}", json={"name": name, "group": "moved"}).raise_for_status()
    page.clock.fast_forward(5000)
    expect(page.get_by_role("row", name=name).first).to_contain_text("moved")
    assert page.locator(".long").evaluate("(list) => list.scrollTop") == 44 * 150

    fleet.client.put("/v1/devices/brief", json={}).raise_for_status()
    page.clock.fast_forward(5000)
    expect(page.get_by_role("status")).to_have_text("1,202 of 1,202 devices, 1 with no place yet")
    link.focus()
    fleet.client.delete("/v1/devices/brief").raise_for_status()
    page.clock.fast_forward(5000)
    expect(page.get_by_role("status")).to_have_text("1,201 of 1,201 devices")
    expect(link).to_be_focused()


def test_a_service_that_cannot_be_reached_is_warned_of_until_it_is_back(page):
    page.route("**/v1/**", lambda route: route.abort())
    page.clock.fast_forward(5000)
    expect(page.locator(".warning")).to_contain_text("cannot be reached")
    page.unroute("**/v1/**")
    page.clock.fast_forward(5000)
    expect(page.locator(".warning")).to_be_hidden()


def test_a_year_is_drawn_whole_and_a_drag_across_a_chart_zooms_in(page):
    page.goto("/#/device/stork")
    expect(page.get_by_text("8,322 of 8,760")).to_be_visible()
    page.get_by_role("slider").fill("7")
    expect(page.locator("tr[aria-current=true]")).to_contain_text("2024-06-01 07:00:00Too few satellites")
    chart = page.get_by_role("img", name="Accuracy against time")
    chart.drag_to(chart, source_position={"x": 200, "y": 20}, target_position={"x": 240, "y": 20})
    expect(page).to_have_url(re.compile(r"since=2024-(09|1[01]).*until=2024-1"))
    page.get_by_role("button", name="Last day").click()
    expect(page.get_by_text("24 of 25", exact=True)).to_be_visible()


def test_another_base_map_is_asked_only_once_chosen_and_credits_are_links(page, tiles):
    credit = page.locator(".leaflet-control-attribution")
    licence = "https://www.openstreetmap.org/copyright"
    expect(credit.get_by_role("link", name="OpenStreetMap")).to_have_attribute("href", licence)
    expect(page.get_by_text("its tiles did not load")).to_be_visible()
    assert not any("127.0.0.2" in url for url in tiles)
    with page.expect_request("http://127.0.0.2:9/**"):
        page.get_by_label("Base map").select_option("Aerial")
    expect(credit).to_contain_text("<i>Us")
    expect(credit.get_by_role("link")).to_have_text(["Leaflet", "Us"])
