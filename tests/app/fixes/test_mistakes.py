"""A first request's common mistakes are named for what they are."""

import base64

import pytest

from support.service import request, samples


def test_a_misspelt_device_is_said_not_to_be_registered(local_service):
    def detail(**fields):
        return local_service.post(request(profile=None, **fields)).json()["detail"]

    assert "The device 'tga-7' is not registered" in detail(device_id="tga-7")
    assert "registered" not in detail()
    assert "registered" not in detail(device_id="tga-7", encoding="ci9", sample_rate_hz=4e6)


@pytest.mark.parametrize("spell", [bytes.hex, lambda raw: raw.hex(" ").upper(), lambda raw: f"0x{raw.hex()}"])
def test_hexadecimal_is_not_taken_for_base64(local_service, spell):
    reply = local_service.post(request(samples=spell(samples())))
    assert reply.status_code == 422
    assert "hexadecimal" in reply.json()["detail"]


def test_zeros_in_base64_are_not_taken_for_hexadecimal(local_service):
    reply = local_service.post(request(samples=base64.b64encode(bytes(6000)).decode()))
    assert reply.json()["reason"]["code"] == "samples_constant"
