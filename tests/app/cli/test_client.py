"""The library's client against a running service. The commands' tests cover its retries."""

import secrets
from datetime import timedelta

import numpy as np
import pytest

from millifix import Capture, Client, InputError, KeyRefusedError, resolve_format
from millifix.client import client as client_module
from millifix.samples.sigmf import write_sigmf
from support.service import OSLO, TIME, samples
from support.uplinks import UNIX_TIME_S, measured_message


@pytest.fixture
def client(local_service, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    with Client(str(local_service.client.base_url), local_service.key) as connected:
        yield connected


def test_a_capture_brings_its_format_and_comes_back_as_a_row(client):
    device_id = secrets.token_hex(4)
    capture = Capture(samples(), resolve_format("rtl-sdr"))
    fix = client.post(capture, captured_at=TIME, device_id=device_id, battery_v=3.1, wait_s=120)

    assert (fix.latitude_deg, fix.longitude_deg) == pytest.approx(OSLO, abs=5e-4)
    assert (fix.captured_at, fix.battery_v, fix.reason_code) == (TIME, 3.1, None)
    assert abs(fix.time - TIME) < timedelta(seconds=1) and fix.satellites_used >= 6
    assert client.fix(fix.id) == fix
    assert fix in client.latest()


def test_the_history_is_filtered_and_crosses_pages(client, monkeypatch, tmp_path):
    monkeypatch.setattr(client_module, "_PAGE_ITEMS", 2)
    device_id = secrets.token_hex(4)
    posted = [
        client.post(
            measured_message(UNIX_TIME_S + n, count), profile="compact", device_id=device_id, wait_s=120
        )
        for n, count in enumerate([8, 8, 2, 8, 8])
    ]

    assert list(client.history(device_id=device_id, until=None)) == posted
    assert (posted[2].status, posted[2].reason_code, posted[2].time) == ("no_fix", "too_few_satellites", None)
    near = {"device_id": device_id, "since": TIME + timedelta(seconds=1), "bbox": (10, 59, 11, 60)}
    assert list(client.history(**near)) == [posted[1], *posted[3:]]
    client.export(tmp_path / "track.CSV", **near)
    assert len((tmp_path / "track.CSV").read_text().splitlines()) == 4


def test_a_refusal_has_the_services_words(client):
    with pytest.raises(InputError, match="Did you mean device_id"):
        list(client.history(device="a"))
    with pytest.raises(InputError, match="an array or a Capture"):
        client.post([1, -1])


@pytest.mark.parametrize("device_id", ["a/b c", ".."])
def test_a_device_is_registered_and_posts_a_file_with_its_new_key(client, local_service, tmp_path, device_id):
    (tmp_path / "capture.bin").write_bytes(samples())
    assert client.register_device(device_id, profile="rtl-sdr")["id"] == device_id
    key = client.create_key("device", device_id=device_id)["key"]

    with Client(str(local_service.client.base_url), key) as device:
        fix = device.post(tmp_path / "capture.bin", captured_at=TIME, wait_s=120)
        with pytest.raises(KeyRefusedError, match="role is admin"):
            device.create_key("admin")

    assert (fix.device_id, fix.status) == (device_id, "fixed")


def test_arrays_and_sigmf_bring_their_own_formats(client, tmp_path):
    capture = Capture(samples(), resolve_format("rtl-sdr"))
    values = capture.samples().astype(complex)
    columns = np.column_stack([values.real, values.imag]).astype(">i2")
    raw = np.frombuffer(samples(), np.uint8)
    posts = [
        (each, {"profile": "rtl-sdr", "captured_at": TIME})
        for each in (values, columns, columns.ravel(), raw)
    ]
    for given, fields in [*posts, (str(write_sigmf(tmp_path / "a", capture, TIME)), {})]:
        fix = client.post(given, wait_s=120, **fields)
        assert (fix.latitude_deg, fix.longitude_deg) == pytest.approx(OSLO, abs=5e-4)


@pytest.mark.parametrize(
    ("given", "cause"),
    [("absent.bin", "Cannot read"), (np.zeros((3, 3)), "shape"), (np.zeros(9000), "rf32_le or cf32_le")],
)
def test_samples_that_cannot_be_sent_are_explained(client, given, cause):
    with pytest.raises(InputError, match=cause):
        client.post(given, encoding="ci8")


def test_only_a_bad_key_raises_its_own_error(client, local_service, tmp_path):
    with Client(str(local_service.client.base_url), "wrong") as stranger:
        with pytest.raises(KeyRefusedError, match="not known"):
            stranger.get("/v1/fixes")
        with pytest.raises(KeyRefusedError):
            stranger.export(tmp_path / "track.csv")
    with pytest.raises(InputError) as raised:
        client.fix("none")
    assert not isinstance(raised.value, KeyRefusedError)
