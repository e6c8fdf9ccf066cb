"""Chromium, for the tests of pages."""

import contextlib
import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from support.data import require

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
DESKTOP_PX = 1280
PHONE_PX = 375
_TOO_WIDE = """[...document.querySelectorAll("html, .card, .scroll, .long, .tile")]
    .filter((node) => node.scrollWidth > node.clientWidth + 1).map((node) => node.className)"""

expect.set_options(timeout=120_000)  # only so that a hang ends


@pytest.fixture(scope="module")
def browser():
    path = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or os.environ.get("MILLIFIX_TEST_BROWSER")
    )
    require(path, "Install chromium, or point MILLIFIX_TEST_BROWSER at one.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@contextlib.contextmanager
def dashboard(browser, service, *, tiles=None, width=DESKTOP_PX, **options):
    """A page that must raise no error, break no policy, and ask nothing of another origin.

    Requests to other origins never leave the browser. If `tiles` is a list, they are added to it and allowed.
    """
    origin = f"http://127.0.0.1:{service.port}"
    faults = []
    page = browser.new_page(base_url=origin, viewport={"width": width, "height": 800}, **options)
    page.set_default_timeout(120_000)
    page.on("pageerror", lambda error: faults.append(error))
    page.on(
        "console", lambda m: m.type == "error" and "Failed to load" not in m.text and faults.append(m.text)
    )
    outside = faults if tiles is None else tiles
    page.route(lambda url: not url.startswith(origin), lambda r: (outside.append(r.request.url), r.abort()))
    page.on("dialog", lambda d: d.accept() if d.type == "confirm" else faults.append(d.message))
    try:
        yield page
    finally:
        page.close()
    assert faults == []


def sign_in(page, key):
    page.get_by_label("Key").fill(key)
    page.keyboard.press("Enter")


def check_layout(page, name):
    """Nothing may be clipped. A picture goes to the folder that MILLIFIX_TEST_SCREENSHOTS names, if any."""
    if folder := os.environ.get("MILLIFIX_TEST_SCREENSHOTS"):
        page.screenshot(path=f"{folder}/{name}-{page.viewport_size['width']}.png", full_page=True)
    assert page.evaluate(_TOO_WIDE) == [], name
