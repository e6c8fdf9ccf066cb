"""A real phone's measurements judge the acquisition assistance, and are then solved over SUPL."""

import math
import random
from dataclasses import replace
from datetime import timedelta
from itertools import islice

import pytest
from sqlalchemy import func, select

from app.ephemerides import service as ephemerides
from app.feed import loading
from app.fixes.models import fixes
from millifix import Observation, Orbits, Prior, locate_observed, read_recording
from millifix.orbits.time import GpsTime
from support.data import shared_file
from support.handset import NOON, PHONE_LOG, UNKNOWN_CELL, Handset, dissect, lpp, rrlp
from support.service import error_m
from workers.pool import WorkerLost

TRUTH = (37.422578, -122.081678)
WAVELENGTH_M = 299_792_458 / 1_575_420_000
GNSS = {"G": ("gps", 0), "E": ("galileo", 0), "C": ("bds", 10), "J": ("qzss", 0)}


@pytest.fixture(scope="module")
def epoch():
    """Its pseudoranges are whole, by a clock that is within microseconds of GPS time."""
    return next(islice(read_recording(shared_file(f"{PHONE_LOG}/gnss_log.txt.gz")), 20, None))


def milliseconds(time):
    return round(GpsTime.from_utc(time).seconds_of_week * 1000)


def by_rrlp(observations, time):
    measured = []
    for each in observations:
        whole, fraction = divmod(round(each.code_phase_s * 1023e3 * 1024) % (1023 * 1024), 1024)
        measured.append(
            {"satelliteID": int(each.satellite[1:]) - 1, "cNo": round(each.cn0_db_hz)}
            | {"doppler": round(each.doppler_hz * 5), "wholeChips": whole, "fracChips": fraction}
            | {"mpathIndic": "low", "pseuRangeRMSErr": 20}
        )
    sets = [{"gpsTOW": milliseconds(time) % 14_400_000, "gps-msrList": measured}]
    return rrlp("msrPositionRsp", {"gps-MeasureInfo": {"gpsMsrSetList": sets}})


def by_lpp(observations, time, scale="gps", signals=None):
    systems = {}
    for each in observations:
        systems.setdefault(each.satellite[0], []).append(
            {"svID": {"satellite-id": int(each.satellite[1:]) - 1}, "cNo": round(each.cn0_db_hz)}
            | {"codePhase": round(each.code_phase_s * 1e3 * 2**21) % 2**21, "codePhaseRMSError": 20}
            | {"doppler": round(each.doppler_hz * WAVELENGTH_M / 0.04), "mpathDet": "low"}
        )
    listed = []
    for system, measured in systems.items():
        gnss, signal = GNSS[system]
        identity = {"gnss-SignalID": signals or min(signal, 7)} | (
            {"gnss-SignalID-Ext-r15": signal} if signal else {}
        )
        each = {"gnss-SignalID": identity, "gnss-SatMeasList": measured}
        listed.append({"gnss-ID": {"gnss-id": gnss}, "gnss-SgnMeasList": [each]})
    time_ms = (milliseconds(time) - {"gps": 0, "bds": 14_000}[scale]) % 3_600_000
    reference = {"gnss-TOD-msec": time_ms, "gnss-TimeID": {"gnss-id": scale}}
    report = {"measurementReferenceTime": reference, "gnss-MeasurementList": listed}
    body = {"a-gnss-ProvideLocationInformation": {"gnss-SignalMeasurementInformation": report}}
    return lpp("provideLocationInformation", body)


def session(supl, version, payload, *cell):
    with Handset(supl.port, version, assisted=True) as handset:
        handset.start(*cell)
        handset.ask()
        assert handset.pos(payload).kind == "END"
    return handset


def place_in(end):
    sign = -1 if end["latitudeSign"] else 1
    place = {
        "latitude_deg": sign * end["latitude"] * 90 / 2**23,
        "longitude_deg": end["longitude"] * 360 / 2**24,
    }
    return place | {"status": "fixed", "reason": None}


@pytest.mark.parametrize("cell", [(), (UNKNOWN_CELL,)], ids=["cell", "nowhere"])
@pytest.mark.parametrize(("version", "write"), [(1, by_rrlp), (2, by_lpp)], ids=["rrlp", "lpp"])
def test_a_phones_measurements_give_its_place_and_leave_nothing(supl, store, epoch, version, write, cell):
    time = epoch.hints.captured_at
    supl.now = time + timedelta(seconds=4)
    response, pos, end = dissect(session(supl, version, write(epoch.content, time), *cell).replies)
    assert response.one("posMethod").text.startswith("agpsSETassisted (")
    assert pos.all("msrPositionReq" if version == 1 else "requestLocationInformation")
    assert error_m(place_in(end), TRUTH) < 25 and abs(end["altitude"] - 28) < 40
    assert 3 < 10 * (1.1 ** end["uncertaintySemiMajor"] - 1) < 40 and end["confidence"] == 68
    assert end["horspeed"] < 5
    with store.read() as db:
        assert db.scalar(select(func.count()).select_from(fixes)) == 0


def test_four_systems_on_beidous_time_across_the_hour(supl):
    sydney = Prior(latitude_deg=-33.9, longitude_deg=151.2, uncertainty_m=0)
    supl.now = NOON.replace(minute=59, second=50)
    offer, times = supl.service.offer(sydney), []
    high = [each for each in offer.in_view if each.search.elevation_deg > 15]
    observations = [
        Observation(satellite=s.satellite, code_phase_s=ms / 1e3, doppler_hz=s.doppler_hz, cn0_db_hz=45)
        for system, count in zip("GECJ", (3, 3, 3, 1), strict=True)  # so that no two systems would do
        for s, ms in [each for each in high if each.search.satellite[0] == system][-count:]
    ]
    solve = supl.service.solve
    supl.service.solve = lambda measured, place: times.append(measured) or solve(measured, place)
    supl.now += timedelta(seconds=20)
    handset = session(supl, 2, by_lpp(observations, offer.time.to_utc(), "bds"), UNKNOWN_CELL)
    assert len(times[0].observations) == 10 and times[0].time_ms % 3_600_000 == offer.time_ms % 3_600_000
    assert error_m(place_in(dissect(handset.replies)[-1]), (-33.9, 151.2)) < 5


def test_a_rough_fix_claims_no_confidence(supl, epoch):
    supl.now = epoch.hints.captured_at
    strongest = sorted(epoch.content, key=lambda each: -each.cn0_db_hz)[:5]
    end = dissect(session(supl, 1, by_rrlp(strongest, supl.now)).replies)[-1]
    assert (
        end["confidence"] == 0 and error_m(place_in(end), TRUTH) < 3 * 10 * 1.1 ** end["uncertaintySemiMajor"]
    )


def test_no_position_is_made_of_noise_another_carrier_or_a_failure(supl, epoch):
    supl.now, rng = epoch.hints.captured_at, random.Random(1)
    noise = [replace(each, code_phase_s=rng.random() * 1e-3) for each in epoch.content]
    failure = rrlp("msrPositionRsp", {"locationError": {"locErrorReason": "notEnoughSats"}})
    sessions = [
        session(supl, 2, by_lpp(noise, supl.now)),
        session(supl, 2, by_lpp(epoch.content, supl.now, signals=3)),  # L5
        session(supl, 2, lpp("provideLocationInformation", {})),
        session(supl, 1, failure),
    ]
    for end in dissect([handset.replies[-1] for handset in sessions]):
        assert end.one("statusCode").text.startswith("posMethodFailure") and not end.all("position")


def test_a_lost_worker_is_a_shortage(supl, epoch):
    def die(packed, timeout_s):
        raise WorkerLost("the worker died")

    supl.pool.run = die
    assert session(supl, 1, by_rrlp(epoch.content, NOON)).last.status == "resourceShortage"


@pytest.mark.parametrize("version", [1, 2], ids=["rrlp", "lpp"])
def test_the_phone_measured_what_acquisition_assistance_foretells(supl, epoch, version):
    supl.now = epoch.hints.captured_at
    with Handset(supl.port, version, assisted=True) as handset:
        handset.start()
        handset.ask()
    pos, foretold = dissect(handset.replies)[1], {}
    if version == 1:
        time_ms = pos["gpsTOW"] * 80
        for each in pos.all("AcquisElement"):
            sent_ms = each["gpsBitNumber"] * 20 + each["intCodePhase"] + -each["codePhase"] % 1023 / 1023
            window_ms = (0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)[each["codePhaseSearchWindow"]] / 1023
            foretold[each["svid"]] = (time_ms - sent_ms, window_ms, each["doppler0"] * 2.5)
    else:
        for each in pos.all("GNSS_AcquisitionAssistElement"):
            window_ms = float(each.one("codePhaseSearchWindow").text.split()[0].removesuffix("ms"))
            doppler_hz = float(each.one("doppler0").text.split()[0].removesuffix("m/s")) / WAVELENGTH_M
            foretold[each["satellite_id"]] = (
                each["intCodePhase"] - each["codePhase"] / 1024,
                window_ms,
                doppler_hz,
            )
    offsets_hz = []
    for measured in epoch.content:
        delay_ms, window_ms, doppler_hz = foretold[int(measured.satellite[1:]) - 1]
        # The cell is 4 km from the phone, which is 0.013 ms.
        assert abs(math.remainder(measured.code_phase_s * 1e3 - delay_ms, 80)) < 0.016 < window_ms < 0.07
        offsets_hz.append(measured.doppler_hz - doppler_hz)
    assert len(offsets_hz) >= 6 and max(offsets_hz) - min(offsets_hz) < 20


def test_a_real_chips_b1i_and_glonass_are_solved_with_their_own_dopplers(supl, store, monkeypatch):
    from app.supl import service

    epoch = next(iter(read_recording(shared_file("field/ublox/rawx.ubx"))))
    navigation = shared_file("snappergps/park-walk.nav")
    with store.write() as db:
        loading.store(db, ephemerides.prepare(navigation.read_bytes()), origin="park")
    orbits, time = Orbits.from_files(navigation), epoch.hints.captured_at
    sky = orbits.with_glonass().sky_at(GpsTime.from_utc(time))
    channels = dict(zip(sky.satellites, sky.elements["frequency_channel"], strict=True))
    sent = {each.satellite: each for each in epoch.content if each.signal and each.satellite in channels}
    carriers_mhz = {name: 1602 + 0.5625 * channels[name] if name[0] == "R" else 1561.098 for name in sent}
    as_on_l1 = [
        replace(each, doppler_hz=each.doppler_hz * 1575.42 / carriers_mhz[name])
        for name, each in sent.items()
    ]
    monkeypatch.setitem(GNSS, "C", ("bds", 0))
    monkeypatch.setitem(GNSS, "R", ("glonass", 0))
    solved, as_stored = [], service.Snapshot.of
    monkeypatch.setattr(service.Snapshot, "of", lambda each: solved.extend(each.content) or as_stored(each))
    supl.now = time
    few_gps = [each for each in epoch.content if each.satellite[0] == "G"][:4]

    end = dissect(session(supl, 2, by_lpp(few_gps + as_on_l1, time), UNKNOWN_CELL).replies)[-1]

    direct = locate_observed(epoch.content, epoch.hints, orbits)
    assert (
        error_m(place_in(end), (direct.latitude_deg, direct.longitude_deg)) < 30 and end["confidence"] == 68
    )
    others = {each.satellite: each.doppler_hz for each in solved if each.signal}
    assert others == pytest.approx({name: each.doppler_hz for name, each in sent.items()}, abs=0.2)
    assert {name[0] for name in others} == {"C", "R"}


def test_typical_ionosphere_terms_stand_in_when_none_are_stored(supl):
    supl.now = NOON + timedelta(days=400)
    with Handset(supl.port, 2) as handset:
        handset.start()
        handset.ask("ionosphericModel")
    assert dissect(handset.replies)[1]["alfa0"] == 16
