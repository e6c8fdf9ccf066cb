"""The page that `millifix track` writes, opened as a file in Chromium."""

import hashlib
import re
from pathlib import Path

from playwright.sync_api import expect

from support.browser import browser  # noqa: F401
from support.commands import folder, run  # noqa: F401
from support.walks import as_lines, dead, walk_requests

NAME = "</script><img src=x onerror=alert(1)>"
TILES = "http://127.0.0.1:9/"  # the test answers for it


def test_the_page_needs_nothing_else_and_follows_the_slider(browser, monkeypatch):  # noqa: F811
    monkeypatch.setenv("MILLIFIX_TILES_URL", TILES + "{z}/{x}/{y}.png")
    *fixed, last = walk_requests(device_id=NAME)
    Path("a&b.jsonl").write_bytes(as_lines([*fixed, dead(last), dead(last) | {"device_id": "silent"}]))
    run("track a&b.jsonl --nav day.rnx --out walk.html --out walk.csv")
    asked, faults = [], []
    page = browser.new_page(viewport={"width": 375, "height": 700})
    page.route(lambda url: url.startswith("http"), lambda r: (asked.append(r.request.url), r.fulfill()))
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.goto(Path("walk.html").absolute().as_uri())

    expect(page.get_by_role("heading", level=1)).to_have_text("a&b.jsonl")
    expect(page.get_by_label("Device").get_by_role("option")).to_have_text([NAME, "silent"])
    expect(page.get_by_role("img", name="against time")).to_have_count(5)
    expect(page.locator("path.casing")).to_be_visible()
    expect(page.locator(".grid-label", has_text="° N").first).to_contain_text("59.9")
    expect(page.locator(".colour-key")).to_contain_text("2023-03-14 09:3")
    expect(page.get_by_text(hashlib.sha256(Path("day.rnx").read_bytes()).hexdigest())).to_be_visible()
    with page.expect_download() as download:
        page.get_by_role("button", name="Download CSV").click()
    assert download.value.path().read_bytes() == Path("walk.csv").read_bytes()
    page.get_by_label("Snapshot").fill("0")
    expect(page.locator(".caption")).to_contain_text(re.compile(r"09:30:00 UTC59\.9[01]\d+, 10\.7[45]"))
    expect(page.locator(".charts")).to_contain_text("4.10 V")
    page.get_by_role("button", name="Replay").click()
    expect(page.locator(".caption")).to_contain_text("The radio gave no signal")
    page.get_by_label("Device").select_option("silent")
    expect(page.get_by_text("0 of 1", exact=True)).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") == 375
    assert asked == []
    page.get_by_label("Device").select_option(index=0)
    while page.locator(".no-coast").count():
        page.get_by_role("button", name="Zoom out").click()
    expect(page.locator("path.land")).to_be_visible()

    with page.expect_response(lambda response: response.url.startswith(TILES)):
        page.get_by_role("button", name="Show streets").click()
    assert faults == []
