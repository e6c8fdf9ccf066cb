"""RINEX and RTCM 3 observations, and the orbits in receivers' logs. RTKLIB's converter is the judge."""

import base64
import gzip
import json
import random
import shutil
import struct
import subprocess
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import ncompress
import pytest

from millifix import InputError, RecordedSnapshot, Rejected, read_navigation, read_recording
from millifix.assistance.ublox import checksum
from millifix.constants import SPEED_OF_LIGHT_M_PER_S
from millifix.recordings.orbit_files import read_orbit_file
from millifix.recordings.requests import read_request
from support.data import require, shared_file
from support.saving import resaved

LEGACY = "field/observations/legacy.rtcm3"
MSM = "field/streams/ntrip-USCL00CHL0.rtcm3"
DUAL_BAND = "field/ublox/f9p-dual-band.ubx"
STATION = "field/observations/station.05o"


def epochs(source, **fields):
    entries = list(read_recording(source, **fields))
    assert all(isinstance(entry, RecordedSnapshot) for entry in entries), entries
    return {entry.hints.captured_at: {each.satellite: each for each in entry.content} for entry in entries}


def converted(name, folder, version, day):
    require(shutil.which("convbin"), "Install rtklib.")
    path = shutil.copy(shared_file(name), folder)
    options = ["-od", "-os", "-v", version, "-tr", day, "20:00:00", "-o", "out.obs", "-n", "out.nav"]
    subprocess.run(["convbin", *options, path], cwd=folder, capture_output=True, check=True)
    return folder / "out.obs", folder / "out.nav"


def assert_same_records(ours, theirs):
    expected = {(each.satellite, each.toe_s, each.message): each for each in theirs}
    assert {(each.satellite, each.toe_s, each.message) for each in ours} == expected.keys()
    for record in ours:
        other = expected[record.satellite, record.toe_s, record.message]
        assert record.state_ecef == pytest.approx(other.state_ecef, rel=1e-9)
        # RTKLIB writes an accuracy's nominal value, and we its bound.
        assert record.accuracy_m == pytest.approx(other.accuracy_m, rel=0.25)
        ignored = {"accuracy_m": 0, "transmitted_s": 0, "state_ecef": 0, "satellite": 0, "message": 0}
        assert vars(record) | ignored == pytest.approx(vars(other) | ignored, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("name", "version", "day", "count"),
    [
        (LEGACY, "2.11", "2009/12/18", 186),
        (LEGACY, "3.04", "2009/12/18", 186),
        (MSM, "3.04", "2024/03/13", 1),
    ],
)
def test_rtcm_and_its_conversion_to_rinex_give_the_same_measurements(name, version, day, count, tmp_path):
    rinex = epochs(converted(name, tmp_path, version, day)[0])
    rtcm = epochs(shared_file(name))  # dated by its own messages

    assert len(rinex) == count
    for time, observations in rinex.items():
        assert rtcm[time].keys() == observations.keys()
        for satellite, theirs in observations.items():
            ours = rtcm[time][satellite]
            assert ours.code_phase_s == pytest.approx(theirs.code_phase_s, abs=1e-11)
            assert ours.doppler_hz == pytest.approx(theirs.doppler_hz, abs=0.01)
            assert ours.cn0_db_hz == pytest.approx(theirs.cn0_db_hz, abs=0.3)
            assert (ours.signal, ours.ambiguity_s) == (theirs.signal, 1.0)


@pytest.mark.parametrize(("name", "day"), [(LEGACY, "2009/12/18"), (MSM, "2024/03/13")])
def test_an_rtcm_log_gives_the_orbits_that_rtklib_finds(name, day, tmp_path):
    theirs = read_navigation(converted(name, tmp_path, "3.04", day)[1])
    assert_same_records(read_orbit_file(shared_file(name)).records, theirs.records)


def test_a_ublox_log_gives_the_orbits_that_rtklib_finds():
    ours = read_orbit_file(shared_file("measurements/ublox-measx/log.ubx.gz"))
    theirs = read_navigation(shared_file("measurements/ublox-measx/nav.rnx"))
    assert {record.system for record in ours.records} == {"G", "E"}
    assert_same_records(ours.records, theirs.records)


def test_a_log_with_no_orbits_says_what_it_lacks():
    with pytest.raises(InputError, match="RXM-SFRBX"):
        read_orbit_file(shared_file("field/ublox/rawx.ubx"))


def test_rtcm_with_no_orbits_needs_its_week():
    observed = shared_file(LEGACY).read_bytes()[300:2000]
    with pytest.raises(InputError, match="which week"):
        epochs(observed)
    first, *_ = epochs(observed, captured_at="2009-12-16T00:00Z")
    assert first.replace(second=0) == datetime(2009, 12, 18, 23, 6, tzinfo=UTC)


def test_a_log_of_false_starts_is_given_up():
    entries = read_recording(shared_file(LEGACY).read_bytes()[:3000] + b"\xd3\x03" * 5000)
    with pytest.raises(InputError, match="fail their checksums"):
        list(entries)


@pytest.mark.parametrize("seed", range(8))
def test_rinex_however_it_is_saved(seed):
    rng = random.Random(seed)
    text = shared_file(STATION).read_text()
    content = resaved(rng.choice([str, str.lower])(text), rng)
    pack = rng.choice([bytes, gzip.compress, ncompress.compress])

    read = epochs(pack(content))

    assert read == epochs(text.replace("\n", "\r\r\n").encode())
    assert len(read) == 5
    first = read[datetime(2005, 4, 1, 23, 59, 47, tzinfo=UTC)]["G03"]
    assert first.code_phase_s * SPEED_OF_LIGHT_M_PER_S == pytest.approx(24767686.375, abs=1e-3)


def header(version, *lines):
    rows = [(f"{version:9}           OBSERVATION DATA    M", "RINEX VERSION / TYPE"), *lines]
    return "".join(f"{text:60}{label}\n" for text, label in [*rows, ("", "END OF HEADER")])


def record(satellite, *values):
    return satellite + "".join(" " * 16 if each is None else f"{each:14.3f}  " for each in values) + "\n"


EPOCH = "> 2024 06 01 12 00 00.0000000  0  1\n"
NOON = datetime(2024, 6, 1, 12, tzinfo=UTC)


@pytest.mark.parametrize(("scale", "ahead_s"), [("GPS", 18), ("GAL", 18), ("BDT", 4), ("GLO", 0)])
def test_each_time_scale_of_rinex(scale, ahead_s):
    lines = [("G    1 C1C", "SYS / # / OBS TYPES"), (" " * 48 + scale, "TIME OF FIRST OBS")]
    text = header("4.01", *lines) + EPOCH + record("G05", 2e7)
    assert list(epochs(text.encode())) == [NOON - timedelta(seconds=ahead_s)]


@pytest.mark.parametrize(("version", "signal"), [("3.02", "beidou-b1i"), ("3.04", None)])
def test_beidous_first_band_changed_its_meaning(version, signal):
    text = header(version, ("C    1 C1X", "SYS / # / OBS TYPES")) + EPOCH + record("C21", 2e7)
    (epoch,) = epochs(text.encode()).values()
    assert epoch["C21"].signal == signal


def test_long_lists_of_types_scale_factors_and_events():
    listed = [("G   15" + " C5X" * 13, "SYS / # / OBS TYPES"), ("       C1C D1C", "SYS / # / OBS TYPES")]
    text = header("3.04", *listed, ("G   10   1 D1C", "SYS / SCALE FACTOR"))
    text += EPOCH + record("G 5", *[None] * 13, 2e7, -12345)
    text += f"{'>':31}4  1\n{'G    1 C1C':60}SYS / # / OBS TYPES\n"
    text += EPOCH.replace("00.0", "01.0") + record("G05", 2e7)

    first, second = (epoch["G05"] for epoch in epochs(text.encode()).values())

    assert first.doppler_hz == -1234.5
    assert second == replace(first, doppler_hz=None)


@pytest.mark.parametrize(
    "damage", [lambda text: text[:-40], lambda text: text.replace("    21544926.408", " 21544926.408")]
)
def test_a_cut_or_shifted_pseudorange_is_rejected_and_never_misread(damage):
    kinds = [type(entry) for entry in read_recording(damage(shared_file(STATION).read_text()).encode())]
    assert kinds == [RecordedSnapshot] * 4 + [Rejected]


# As RNX2CRX wrote six seconds of a range of 20,000 km + PRN - t**4 metres, with G12 missing at t = 2.
COMPACT = {
    "2.11": (
        "&24  6  1 12  0  0.0000000  0  2G05G12\n\n3&20000005000 3&-500250\n3&20000012000 3&-500250\n"
        "                 1\n\n-1000 0\n-1000 0\n"
        "                 2             1   &&&\n\n-14000 0\n                 3             2   G12\n"
        "\n-36000 0\n3&19999931000 3&-500250\n                 4\n"
        "\n-60000 0\n-175000 0\n                 5\n"
        "\n-84000 0\n-194000 0\n"
    ),
    "3.04": (
        "> 2024 06 01 12 00  0.0000000  0  2      G05G12\n\n"
        "3&20000005000 3&-500250 &&&&\n3&20000012000 3&-500250 &&&&\n"
        "                    1\n\n-1000 0\n-1000 0\n"
        "                    2             1         &&&\n\n-14000 0\n"
        "                    3             2         G12\n"
        "\n-36000 0\n3&19999931000 3&-500250 &&&&\n                    4\n"
        "\n-60000 0\n-175000 0\n                    5\n"
        "\n-84000 0\n-194000 0\n"
    ),
}


@pytest.mark.parametrize(
    ("version", "types"),
    [
        ("2.11", ("     2    C1    D1", "# / TYPES OF OBSERV")),
        ("3.04", ("G    2 C1C D1C", "SYS / # / OBS TYPES")),
    ],
)
def test_compact_rinex_is_expanded_up_to_any_cut(version, types):
    text = (
        f"{'':20}{'COMPACT RINEX FORMAT':40}CRINEX VERS   / TYPE\n"
        + header(version, types)
        + COMPACT[version]
    )

    read = list(epochs(text.replace("\n", "\r\n").encode()).values())

    assert [len(epoch) for epoch in read] == [2, 2, 1, 2, 2, 2]
    for second, epoch in enumerate(read):
        for name, each in epoch.items():
            range_m = each.code_phase_s * SPEED_OF_LIGHT_M_PER_S
            assert (round(range_m, 3), each.doppler_hz) == (2e7 + int(name[1:]) - second**4, -500.25)
    *whole, cut = read_recording(text[:-4].encode())
    assert (len(whole), "cut short" in cut.message) == (5, True)


def test_a_dual_band_chip_is_read_on_its_upper_band():
    (epoch,) = epochs(shared_file(DUAL_BAND)).values()
    # As the RXM-RAWX beside it labels them.
    expected = {"R18": 2187, "R03": 2092, "R02": -921, "R17": -1671, "E18": 708, "G15": -2750}
    assert {name: epoch[name].doppler_hz for name in expected} == pytest.approx(expected, abs=2)


def frame(kind, payload):
    body = kind + struct.pack("<H", len(payload)) + payload
    return b"\xb5\x62" + body + checksum(body)


def test_an_old_ublox_gives_rxm_raw():
    blocks = [
        struct.pack("<8xdfBbbx", 2.1e7, -500, number, quality, 44) for number, quality in ((5, 7), (6, 3))
    ]
    log = frame(b"\x02\x10", struct.pack("<ihBx", 561_618_000, 2316, 2) + b"".join(blocks))

    ((time, epoch),) = epochs(log).items()

    assert (time, list(epoch), epoch["G05"].doppler_hz) == (NOON, ["G05"], -500)
    assert epoch["G05"].code_phase_s == pytest.approx(2.1e7 / SPEED_OF_LIGHT_M_PER_S)


def test_a_base_stations_rtcm_is_read_among_its_ubx():
    assert len(epochs(frame(b"\x01\x03", bytes(16)) + shared_file(LEGACY).read_bytes())) == 186


DIRECT_IP = b"\x01\x00\x25\x01\x00\x1c" + bytes(4) + b"300234010753370" + bytes(9) + b"\x02\x00\x03abc"


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (frame(b"\x02\x84", bytes(20)), "MEAS20"),
        (frame(b"\x02\x86", bytes(50)), "MEAS50"),
        (b"SQLite format 3\0".ljust(68, b"\0") + b"GPKG", "GeoPackage"),
        (DIRECT_IP, "DirectIP"),
    ],
)
def test_what_cannot_be_read_is_named(content, name):
    with pytest.raises(InputError, match=name):
        list(read_recording(content))


def test_a_trackers_message_that_cannot_be_read_is_named():
    (refusal,) = read_recording(json.dumps({"body": base64.b64encode(bytes(50)).decode()}).encode())
    assert "MEAS50" in refusal.message
    for message, profile, name in ((bytes(20), "measx", "MEAS20"), (DIRECT_IP, "compact", "DirectIP")):
        with pytest.raises(InputError, match=name):
            read_request({"profile": profile}, message, max_capture_bytes=100)
