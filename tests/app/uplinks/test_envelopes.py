import copy
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import pytest

from app.uplinks.envelopes import read_chirpstack, read_rockblock, read_ttn
from millifix import InputError
from support.service import TIME
from support.uplinks import chirpstack, rockblock, ttn

GATEWAYS = [
    {"rssi": -40},
    {"rssi": -45, "location": {"source": "SOURCE_REGISTRY"}},
    {"rssi": -110, "location": {"latitude": 10, "longitude": 20}},
    {"rssi": -60, "location": {"latitude": 51.5}},  # on the meridian
]
IRIDIUM = {"iridium_latitude": "52.3867", "iridium_longitude": "-0.2938", "iridium_cep": "80"}
ENVELOPES = {
    read_ttn: ttn("heron", b"\0\xff", TIME, rx_metadata=GATEWAYS),
    read_chirpstack: chirpstack("0004A30B001C0530", b"\0\xff", TIME, gateway=(-33.9, 151.2)),
    read_rockblock: rockblock("300234010753370", b"\0\xff", TIME, **IRIDIUM),
}


@pytest.mark.parametrize(
    ("read", "device_id", "prior"),
    [
        (read_ttn, "heron", (51.5, 0, 50_000)),
        (read_chirpstack, "0004a30b001c0530", (-33.9, 151.2, 50_000)),
        (read_rockblock, "300234010753370", (52.3867, -0.2938, 240_000)),
    ],
)
def test_each_network_gives_the_device_the_payload_the_time_and_a_prior(read, device_id, prior):
    uplink = read(ENVELOPES[read])

    assert (uplink.device_id, uplink.payload, tuple(uplink.prior.values())) == (device_id, b"\0\xff", prior)
    assert abs(uplink.heard_at - TIME) < timedelta(microseconds=2)


def test_a_gateway_with_no_place_gives_no_prior():
    assert read_chirpstack(chirpstack("01", b"\1", TIME)).prior == {}


def test_chirpstacks_own_time_is_preferred_and_then_a_gateways_gps():
    envelope = chirpstack("01", b"\1", TIME - timedelta(days=4000))
    gps_s = (TIME - datetime(1980, 1, 6, tzinfo=UTC)).total_seconds() + 18
    uptime = {"timeSinceGpsEpoch": "190.5s", "nsTime": "soon"}
    for gateway in (
        {"nsTime": TIME.isoformat(), "timeSinceGpsEpoch": "2e9s"},
        {"timeSinceGpsEpoch": f"{gps_s}s"},
    ):
        assert read_chirpstack(envelope | {"rxInfo": [uptime, gateway]}).heard_at == TIME


LINGO = {
    "receivedAt": {"year": 2023, "month": 3, "day": 14, "hour": 9, "minute": 31, "second": 5},
    "identity": {"hardware": {"imei": "300234010753370"}},
    "sbd": {
        "sessionAt": {"year": 2023, "month": 3, "day": 14, "hour": 9, "minute": 30},
        "location": {"latitude": 52.5, "longitude": -0.25, "cep": 80},
    },
    "message": "AP8=",
}


def test_cloudloops_lingo_is_read_with_or_without_a_session_and_damage_is_refused():
    uplink = read_rockblock(LINGO)
    assert (uplink.device_id, uplink.payload, uplink.heard_at) == ("300234010753370", b"\0\xff", TIME)
    assert tuple(uplink.prior.values()) == (52.5, -0.25, 240_000)
    assert read_rockblock(LINGO | {"sbd": None}).heard_at == TIME + timedelta(seconds=65)
    for envelope in filter(lambda each: isinstance(each, dict), damaged(LINGO)):
        with suppress(InputError):
            read_rockblock(envelope)


def test_events_with_no_payload_are_no_uplinks():
    assert read_ttn({"end_device_ids": {"device_id": "heron"}, "join_accept": {}}) is None
    assert read_ttn(ttn("heron", b"", TIME)) is None
    assert read_chirpstack(chirpstack("01", b"", TIME)) is None
    assert read_rockblock(rockblock("3", b"", TIME)) is None


def test_another_networks_envelope_is_refused_by_name():
    with pytest.raises(InputError, match="as ChirpStack v4 writes it"):
        read_chirpstack(ENVELOPES[read_ttn])


def damaged(value):
    """Copies with each part in turn replaced by a value of another kind."""
    yield from (None, True, 10**400, float("nan"), "\0x", [], [None], {}, {"a": 1})
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            for part in damaged(value[key]):
                changed = copy.copy(value)
                changed[key] = part
                yield changed


@pytest.mark.parametrize("read", ENVELOPES)
def test_a_damaged_envelope_is_read_or_refused_with_its_field(read):
    refused = set()
    for envelope in filter(lambda each: isinstance(each, dict), damaged(ENVELOPES[read])):
        try:
            read(envelope)
        except InputError as error:
            refused.add(error.field)
    assert len(refused) == 3  # the device, the payload and the time, but never the prior
