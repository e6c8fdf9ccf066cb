import base64
import io
import tarfile

import pytest

from millifix import Orbits, resolve_format, simulate
from millifix.deployment.history import ProvenFormat
from support.service import NEAR, OSLO, TIME, error_m, records, request

L2 = {"encoding": "ci8", "sample_rate_hz": 2.5e6, "centre_frequency_hz": 1227.6e6}


@pytest.fixture(scope="module")
def l2():
    place = {"latitude_deg": OSLO[0], "longitude_deg": OSLO[1], "height_m": 40.0}
    radio = {"format": resolve_format(**L2), "duration_s": 0.02, "frequency_offset_hz": -400.0}
    capture = simulate(Orbits(records()), time=TIME, **place, **radio).capture
    return L2 | {"samples": base64.b64encode(capture.content).decode()}


def signals(fix):
    return {name for each in fix["satellites"] if each["used"] for name in each["signals"]}


def test_a_band_is_named_by_its_centre_frequency(service, l2):
    fix = service.post(request(profile=None, **l2, **NEAR)).json()

    assert error_m(fix, OSLO) < 50
    assert signals(fix) <= {"gps-l2c", "qzss-l2c"}


def test_other_bands_are_used_kept_and_solved_again(service, l2):
    fix = service.post(request(other_bands=[l2], **NEAR)).json()
    again = service.client.post(
        f"/v1/fixes/{fix['id']}/solve?overwrite=true&time_uncertainty_s=30&wait_s=120"
    ).json()
    with tarfile.open(fileobj=io.BytesIO(service.client.get(f"/v1/fixes/{fix['id']}/sigmf").content)) as tar:
        kept = [tar.extractfile(name).read() for name in tar.getnames() if name.endswith("-data")]

    assert error_m(fix, OSLO) < 50
    assert signals(fix) >= {"gps-l1ca", "gps-l2c"}
    assert signals(again) == signals(fix)
    assert {base64.b64encode(each).decode() for each in kept} == {request()["samples"], l2["samples"]}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"centre_frequency_hz": None}, "Two of the captures are of L1"),
        ({"centre_frequency_hz": 1227.6}, "no signal lies"),
        ({"sample_rate_hz": None}, "other_bands.0.sample_rate_hz"),
        ({"samples": "AAAA"}, "other_bands.0.samples"),
    ],
)
def test_a_fault_in_another_band_is_named(service, l2, changes, words):
    reply = service.post(request(other_bands=[l2 | changes]))

    assert reply.status_code == 422
    assert words in reply.text


def test_a_format_that_an_earlier_release_proved_is_still_known():
    assert ProvenFormat(digest=631707054).proves(resolve_format("snappergps"))
