"""What the service shows of a stored snapshot's samples."""

import pytest

from support.service import NEAR, TIME, bearer, request, samples
from support.uplinks import UNIX_TIME_S, measured_message


def test_the_format_hints_and_levels_are_those_last_used(local_service):
    fix = local_service.post(request(device_id="levels", **NEAR)).json()
    path = f"/v1/fixes/{fix['id']}"
    local_service.client.post(
        f"{path}/solve", json={"captured_at": TIME.isoformat(), "overwrite": True, "wait_s": 120}
    )

    stored = local_service.client.get(f"{path}/samples").json()

    assert stored["captured_at"] == f"{TIME:%FT%TZ}"
    assert {name: stored[name] for name in NEAR} == NEAR
    assert (stored["format"]["encoding"], stored["size_bytes"]) == ("cu8", len(samples()))
    assert stored["levels"]["duration_s"] == pytest.approx(0.012)
    another = bearer(local_service, "device", device_id="another")
    assert local_service.client.get(f"{path}/samples", headers=another).status_code == 404


def test_inspection_finds_a_misstated_format(local_service):
    fix = local_service.post(request(if_hz=512_000, search_effort=0.05)).json()

    found = local_service.client.post(f"/v1/fixes/{fix['id']}/inspect").json()

    assert found["changes"] == {"if_hz": 0}
    assert len(found["satellites"]) >= 6
    assert found["advice"][0].startswith("The IF is wrong. Use if_hz=0")


def test_a_chips_measurements_have_no_samples_to_show(local_service):
    fix = local_service.client.post(
        "/v1/fixes?profile=compact",
        content=measured_message(UNIX_TIME_S, 8),
        headers={"Content-Type": "application/octet-stream"},
    ).json()
    stored = local_service.client.get(f"/v1/fixes/{fix['id']}/samples").json()
    assert (stored["format"], stored["levels"]) == (None, None)
    assert local_service.client.post(f"/v1/fixes/{fix['id']}/inspect").status_code == 422
