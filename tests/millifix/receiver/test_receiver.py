import gzip
import json
import shutil
import subprocess
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
import pyubx2
from click.testing import CliRunner

from app.cli import main
from millifix import Capture, Orbits, Reason, SampleFormat, locate, read_navigation
from millifix.orbits.rinex_writer import write_navigation
from millifix.orbits.selection import best_records
from millifix.orbits.time import GpsTime
from millifix.positioning.reception import receive
from millifix.receiver import message
from millifix.receiver.channels import acquire, track
from millifix.receiver.decoding import decode
from millifix.receiver.tracking import code_offset_chips
from millifix.receiver.words import decode_word, encode_subframe, encode_word, find_subframes
from millifix.simulation.captures import simulate
from millifix.simulation.constellation import constellation
from millifix.simulation.messages import navigation_messages
from millifix.simulation.rays import GAIN_STEP_S, Ray
from support.data import require, shared_file
from support.indoors import indoors
from support.recordings import Snapshot, described, front_end
from support.service import KEY, Service

TIME, PLACE = datetime(2023, 12, 30, 23, 59, 21, 345678, tzinfo=UTC), (48.2, 16.4)  # the week turns at 21 s
RADIO = SampleFormat(encoding="c1", sample_rate_hz=2.048e6)
RAW = {"Content-Type": "application/octet-stream"}


@pytest.fixture(scope="module")
def long():
    """37 s of seven satellites, with an oscillator that drifts and a tuner that is off."""
    records = constellation(TIME)
    scene = {"time": TIME, "latitude_deg": PLACE[0], "longitude_deg": PLACE[1], "format": RADIO}
    sky = simulate(Orbits(records), **scene, duration_s=0.001, signals=["gps-l1ca"]).truths
    made = simulate(
        Orbits(records),
        **scene,
        duration_s=37,
        satellites=sorted(sky, key=lambda name: -sky[name].elevation_deg)[:7],
        cn0_db_hz=45.0,
        frequency_offset_hz=900.0,
        drift_hz_per_s=3.0,
        tuner_offset_hz=-2500.0,
        messages=navigation_messages(records, None, TIME),
    )
    return Snapshot(made.capture, TIME, *PLACE), records


@pytest.fixture(scope="module")
def real_subframes():
    """Each GPS subframe that a u-blox receiver logged, as its 30-bit words."""
    found = []
    with gzip.open(shared_file("measurements/ublox-measx/log.ubx.gz")) as log:
        for raw, _ in pyubx2.UBXReader(log, protfilter=2, parsing=False):
            if raw[2:4] == b"\x02\x13" and raw[6] == 0 and len(raw) == 56:
                found.append((f"G{raw[7]:02}", (np.frombuffer(raw[14:54], "<u4") & 0x3FFFFFFF).tolist()))
    return found


def test_worked_examples():
    assert encode_word(0x8B0000, 0) == 0x22C00012
    assert code_offset_chips(1, 1.419, 0.4092) / 1.023e6 == pytest.approx(100e-9, rel=0.01)


def test_real_words_pass_parity_and_none_does_with_a_bit_wrong(real_subframes):
    assert len(real_subframes) > 500
    for _, words in real_subframes:
        sent = 0
        for word in words:
            previous, sent = sent, encode_word(word >> 6, sent)
            assert sent & 63 in (word & 63, ~word & 63)  # u-blox undoes the inversion of whole words
            assert decode_word(sent ^ 1 << word % 30, previous) is None


def test_real_subframes_give_what_rtklib_decoded_from_them(real_subframes):
    near, heard = GpsTime.from_week(2363, 456_000), {}
    for satellite, words in real_subframes:
        bits = np.concatenate([[1, 1], 1 - encode_subframe([word >> 6 for word in words])])
        data = next(data for start, data in find_subframes(bits) if start == 2)
        head = message.read(data, message.HEAD | message.PAGE)
        heard[satellite if head["subframe"] < 4 else head["page"], head["subframe"]] = data
    expected = [
        r
        for r in read_navigation(shared_file("measurements/ublox-measx/nav.rnx").read_bytes()).records
        if r.system == "G"
    ]
    assert len(expected) >= 8
    almanacs = 0
    for record in expected:
        ours = message.read_ephemeris(record.satellite, [heard[record.satellite, k] for k in (1, 2, 3)], near)
        for name in vars(record).keys() - {"satellite", "message", "accuracy_m", "transmitted_s"}:
            assert getattr(ours, name) == pytest.approx(getattr(record, name), rel=1e-10, abs=1e-20), name
        for words in filter(None, (heard.get((int(record.satellite[1:]), k)) for k in (4, 5))):
            rough = message.read_almanac(words, near)
            assert (rough.sqrt_a_sqrt_m, rough.inclination_rad) == pytest.approx(
                (record.sqrt_a_sqrt_m, record.inclination_rad), rel=1e-3
            )
            assert rough.clock_bias_s == pytest.approx(record.clock_bias_s, abs=2e-5)
            almanacs += 1
    assert almanacs >= 3


@pytest.mark.parametrize("method", ["loops", "bass"])
@pytest.mark.parametrize("name", ["pocketsdr-4mhz-iq", "pocketsdr-12mhz-real", "sxnsr-flight"])
def test_trackers_hold_real_signals_and_see_their_bits(galileo, name, method):
    capture = front_end(name)[0].capture
    trackers = {tracker.satellite: tracker for tracker in track(capture, acquire(capture, 500), method)}
    for satellite in (s for s in described(name)["satellites"] if s["prn"][0] == "G" and s["cn0_dbhz"] >= 41):
        tracker = trackers[satellite["prn"]]
        _, start_s, doppler_hz, _, is_locked, _ = tracker.marks[-1]
        assert is_locked
        assert doppler_hz == pytest.approx(satellite["doppler_hz"], abs=6)
        assert start_s == pytest.approx(satellite["code_phase_ms"] / 1e3, abs=7e-8)
        # The 12 MHz recording breaks at its 2**20th sample, 87 ms in, where every signal vanishes.
        changes = np.flatnonzero(np.diff(np.sign(tracker.prompts[30:85])))
        assert len(set(changes % 20)) <= 1


def test_the_command_needs_nothing_but_samples_and_rtklib_solves_its_rinex(long, tmp_path):
    snapshot, _ = long
    (tmp_path / "long.bin").write_bytes(snapshot.capture.content)
    options = ["--encoding", "c1", "--sample-rate-hz", "2048000", "--rinex", str(tmp_path / "out"), "--json"]
    printed = json.loads(
        CliRunner()
        .invoke(main, ["receive", str(tmp_path / "long.bin"), *options], catch_exceptions=False)
        .stdout
    )
    assert len(printed["fixes"]) >= 35
    assert (
        max(snapshot.distance_m(fix["latitude_deg"], fix["longitude_deg"]) for fix in printed["fixes"]) < 15
    )
    assert abs(datetime.fromisoformat(printed["time"]) - TIME) <= timedelta(microseconds=2)

    require(shutil.which("rnx2rtkp"), "Install rtklib.")
    solved = subprocess.run(
        ["rnx2rtkp", "-p", "0", "-m", "5", "out.obs", "out.nav"], cwd=tmp_path, capture_output=True, text=True
    )
    errors_m = [
        snapshot.distance_m(*map(float, line.split()[2:4]))
        for line in solved.stdout.splitlines()
        if line[:1] != "%"
    ]
    assert len(errors_m) >= 30
    assert np.median(errors_m) < 15


@pytest.mark.parametrize("method", ["loops", "bass"])
def test_eight_seconds_need_orbits_and_the_rough_date(long, method):
    snapshot, records = long
    short = Capture(snapshot.capture.content[: 8 * 512_000], RADIO)
    orbits = Orbits.from_files(write_navigation(records).encode())
    assert (
        snapshot.error_m(
            receive(short, near=TIME - timedelta(days=2), orbits_at=lambda _: orbits, method=method).outcome
        )
        < 40
    )
    if method == "loops":
        assert receive(short, near=TIME).outcome.reason is Reason.NO_EPHEMERIS


def test_the_api_needs_no_time_and_keeps_none_of_the_orbits(long, tmp_path):
    snapshot, _ = long
    query = {"encoding": "c1", "sample_rate_hz": 2.048e6, "wait_s": 120, "device_id": "clockless"}
    with Service(tmp_path, admin_key=KEY) as service:
        post = lambda content: service.client.post("/v1/fixes", params=query, content=content, headers=RAW)  # noqa: E731
        fix = service.answer_to(post(snapshot.capture.content).json()["id"])
        assert snapshot.distance_m(fix["latitude_deg"], fix["longitude_deg"]) < 15
        assert post(snapshot.capture.content).json() == fix
        assert "captured_at" in post(snapshot.capture.content[:1_000_000]).json()["detail"]
        assert (
            service.client.get("/v1/ephemerides/status?since=2023-12-29&until=2024-01-01").json()["coverage"]
            == []
        )


def test_the_api_decodes_the_time_from_eight_seconds_and_waits_for_its_orbits(long, tmp_path):
    snapshot, records = long
    query = {
        "encoding": "c1",
        "sample_rate_hz": 2.048e6,
        "captured_at": (TIME - timedelta(days=2)).isoformat(),
        "time_uncertainty_s": 3 * 86_400,
        "wait_s": 120,
        "device_id": "calendar",
    }
    sent = {"params": query, "content": snapshot.capture.content[: 8 * 512_000], "headers": RAW}
    with Service(tmp_path, admin_key=KEY) as service:
        waiting = service.client.post("/v1/fixes", **sent).json()
        assert waiting["status"] == "waiting_for_ephemeris"
        assert "2023-12-30" in waiting["reason"]["message"]
        service.client.post("/v1/ephemerides", content=write_navigation(records)).raise_for_status()
        fix = service.answer_to(waiting["id"])
        assert snapshot.distance_m(fix["latitude_deg"], fix["longitude_deg"]) < 40
        assert abs(datetime.fromisoformat(fix["time"]) - TIME) < timedelta(seconds=0.05)
        assert service.client.post("/v1/fixes", **sent).json() == fix


def test_noise_and_silence_are_refused_with_a_remedy():
    for content in (bytes(512_000), np.random.default_rng(0).bytes(512_000)):
        assert "Record 37 s" in receive(Capture(content, RADIO)).outcome.message


@pytest.mark.parametrize("count", [4, 3])
def test_four_satellites_are_enough_and_three_are_not(count):
    case = indoors(0, [44] * count, 8.0)
    outcome = receive(case.snapshot.capture, near=case.snapshot.time, orbits_at=lambda _: case.orbits).outcome
    if count == 4:
        assert case.snapshot.error_m(outcome) < min(3 * outcome.accuracy_m, 30)
        assert abs(outcome.time - case.snapshot.time) <= timedelta(microseconds=2)
        located = locate(case.snapshot.capture, case.snapshot.hints(30), case.orbits, effort=0.2)
        assert case.snapshot.error_m(located) < 30
    else:
        assert "3 satellites gave the time and 3 of them had an orbit, and a fix needs 4" in outcome.message


@pytest.mark.parametrize("tuner_hz", [-9000.0, 400.0])
def test_a_tuners_error_is_measured_from_the_codes(tuner_hz):
    capture = indoors(1, [44] * 4, 1.2, tuner_offset_hz=tuner_hz).snapshot.capture
    trackers = track(capture, acquire(capture, 10_000))
    assert len(trackers) == 4
    for tracker in trackers:
        assert all(mark.is_locked for mark in tracker.marks[1:])
        assert tracker.marks[-1].tuner_hz == pytest.approx(tuner_hz, abs=100)


def test_satellites_are_found_late_and_found_again(long):
    snapshot, records = long
    content, second = bytearray(snapshot.capture.content[: 21 * 512_000]), 512_000
    content[: second // 2] = np.random.default_rng(0).bytes(second // 2)
    content[17 * second : 19 * second] = np.random.default_rng(1).bytes(2 * second)
    reception = receive(Capture(bytes(content), RADIO), near=TIME, orbits_at=lambda _: Orbits(records))
    seconds = [round((fix.time - TIME).total_seconds()) for fix in reception.fixes]
    assert seconds == [10, 11, 12, 13, 14, 15, 16, 19, 20]
    assert max(map(snapshot.error_m, reception.fixes)) < 20
    # The whole milliseconds carry over the gap.
    before, after = (reception.epochs[k].pseudoranges for k in (6, 7))
    assert [each.flight_s for each in after] == pytest.approx([each.flight_s for each in before], abs=2e-5)


def test_dropped_samples_are_not_bridged(long):
    content = long[0].capture.content
    capture = Capture(content[: 9 * 512_000] + content[9 * 512_000 + 25_800 :][:800_000], RADIO)
    trackers = track(capture, acquire(capture, 5000)[:2], search_hz=5000)
    assert [(t.marks[85].is_locked, t.is_lost) for t in trackers[:2]] == [(True, True)] * 2


def test_stored_orbits_add_to_the_decoded_ones():
    time = TIME + timedelta(seconds=19.6)  # a second before subframe 1
    records = best_records(constellation(time), GpsTime.from_utc(time))
    scene = {"time": time, "latitude_deg": PLACE[0], "longitude_deg": PLACE[1], "format": RADIO}
    sky = simulate(Orbits(records), **scene, duration_s=0.001, signals=["gps-l1ca"]).truths
    *clear, blocked = sorted(sky, key=lambda name: -sky[name].elevation_deg)[:5]

    def channel(direction, duration_s):
        gains = np.ones(round(duration_s / GAIN_STEP_S), np.complex64)
        gains[round(9 / GAIN_STEP_S) : round(11 / GAIN_STEP_S)] = direction.satellite != blocked
        return [Ray(delay_s=0.0, gains=gains)]

    made = simulate(
        Orbits(records),
        **scene,
        duration_s=19.5,
        satellites=[*clear, blocked],
        cn0_db_hz=45.0,
        channel=channel,
        messages=navigation_messages(records, None, time),
    )
    stored = Orbits(record for record in records if record.satellite == blocked)
    reception = receive(made.capture, near=time, orbits_at=lambda _: stored)
    assert {record.satellite for record in reception.decoded.ephemerides} == set(clear)
    used = [sum(each.used for each in fix.satellites) for fix in reception.fixes]
    assert (used[0], used[10], used[-1]) == (5, 4, 5)
    assert max(map(Snapshot(made.capture, time, *PLACE).error_m, reception.fixes)) < 30


def test_a_word_heard_out_of_lock_is_not_believed(long):
    capture = Capture(long[0].capture.content[: 10 * 512_000], RADIO)
    (tracker,) = track(capture, acquire(capture, 5000)[:1])
    now = GpsTime.from_utc(TIME)
    assert decode([tracker], near=now, latest=now).sent_at
    tracker.marks = [mark._replace(is_locked=False) for mark in tracker.marks]
    assert not decode([tracker], near=now, latest=now).sent_at
