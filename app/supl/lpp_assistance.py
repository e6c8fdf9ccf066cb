"""Answers LPP's request for assistance (3GPP TS 37.355, 6.5.2.1 to 6.5.2.4)."""

import math
from bisect import bisect_left
from collections.abc import Callable
from typing import Any

from app.supl import shapes
from app.supl.codec import LPP_TYPES, Value, fits
from app.supl.fields import clamp, named
from app.supl.lpp_orbits import almanac_element, ephemeris_element, sv_id
from app.supl.service import Offer, SatelliteInView
from millifix.assistance.terms import almanac_terms, ionosphere_terms, utc_terms
from millifix.constants import L1_WAVELENGTH_M
from millifix.orbits.ephemeris import BEIDOU_BEHIND_GPS_S, BEIDOU_FIRST_WEEK
from millifix.orbits.time import DAY_S

SYSTEM_OF = {"gps": "G", "galileo": "E", "bds": "C", "qzss": "J"}

_TIME_UNCERTAINTY = 117  # 0.5 (1.14^K - 1) µs, so 2.3 s: the coarse time of 3GPP's tests
_PHASE_STEPS = 1024  # in a millisecond
# Codes 1 to 31, either side of the code phase; 0 is "no information".
_WINDOWS_MS = (
    0.002, 0.004, 0.008, 0.012, 0.016, 0.024, 0.032, 0.048, 0.064, 0.096, 0.128, 0.164, 0.2, 0.25, 0.3, 0.36,
    0.42, 0.48, 0.54, 0.6, 0.66, 0.72, 0.78, 0.85, 1.0, 1.15, 1.3, 1.45, 1.6, 1.8, 2.0,
)  # fmt: skip
_WIDE_DOPPLERS = {60: "d60", 80: "d80", 100: "d100", 120: "d120", math.inf: "noInformation"}  # by m/s
_ANGLE_STEP_DEG = 360 / 512
_UTC = {
    "gnss-Utc-A1": "a1", "gnss-Utc-A0": "a0", "gnss-Utc-Tot": "tot", "gnss-Utc-WNt": "week",
    "gnss-Utc-DeltaTls": "leap_seconds", "gnss-Utc-WNlsf": "leap_week", "gnss-Utc-DN": "leap_day",
    "gnss-Utc-DeltaTlsf": "leap_seconds",
}  # fmt: skip
_UNSUPPORTED = "undeliveredAssistanceDataIsNotSupportedByServer"
_UNAVAILABLE = "undeliveredAssistanceDataIsSupportedButCurrentlyNotAvailableByServer"
_BOTH = "undeliveredAssistanceDataIsPartlyNotSupportedAndPartlyNotAvailableByServer"

# Given the offer, the system and what was asked: the answer, None if it is lacking, or {} if none is due.
Provider = Callable[[Offer, str, Any], Any]


def provide(request: Value, offer: Offer) -> Value:
    """The time is always given, since acquisition assistance means nothing without it."""
    lacking: set[str] = set()

    def gather(asked: Value, providers: dict[str, Provider], system: str) -> Value:
        given = {}
        for name, detail in asked.items():
            provider = providers.get(name)
            value = provider(offer, system, detail) if provider else None
            if value is None:
                lacking.add(_UNAVAILABLE if provider else _UNSUPPORTED)
            elif value:
                given[_ANSWER_NAMES.get(name, name.removesuffix("Req"))] = value
        return given

    common = request.get("gnss-CommonAssistDataReq", {}) | {"gnss-ReferenceTimeReq": {}}
    answer: Value = {"gnss-CommonAssistData": gather(common, _COMMON, "G")}
    # Each system once, however often it is named, which bounds the reply.
    by_system = {each["gnss-ID"]["gnss-id"]: each for each in request.get("gnss-GenericAssistDataReq", [])}
    for gnss, element in by_system.items():
        system = SYSTEM_OF.get(gnss, "")
        asked = {name: detail for name, detail in element.items() if name != "gnss-ID"}
        if given := gather(asked, _GENERIC.get(system, {}), system):
            answer.setdefault("gnss-GenericAssistData", []).append({"gnss-ID": element["gnss-ID"]} | given)
    if lacking:
        cause = _BOTH if len(lacking) > 1 else lacking.pop()
        answer["gnss-Error"] = ("locationServerErrorCauses", {"cause": cause})
    return answer


def _time(offer: Offer, _system: str, _asked: Value) -> Value:
    day, second = divmod(offer.time.whole_s, DAY_S)
    time = {
        "gnss-TimeID": {"gnss-id": "gps"},
        "gnss-DayNumber": day,
        "gnss-TimeOfDay": second,
        "gnss-TimeOfDayFrac-msec": offer.time_ms % 1000,
    }
    return {"gnss-SystemTime": time, "referenceTimeUnc": _TIME_UNCERTAINTY}


def _place(offer: Offer, _system: str, _asked: Value) -> Value | None:
    return {"threeDlocation": shapes.ellipsoid(offer.place)} if offer.place else None


def _ionosphere(offer: Offer, _system: str, _asked: Value) -> Value | None:
    model = {"klobucharModel": {"dataID": (0, 2)} | ionosphere_terms(offer.broadcast.ionosphere)}
    return model if fits(LPP_TYPES.GNSS_IonosphericModel, model) else None


def _navigation(offer: Offer, system: str, asked: tuple[str, Value]) -> Value | None:
    """Those below the horizon too, since they may rise within the hours that their records last."""
    wanted, _ = asked[1].get("svReqList", (2**64 - 1, 64))  # the first satellite is the highest bit
    records = [
        r for r in offer.broadcast.records if r.system == system and wanted << int(r.satellite[1:]) >> 64 & 1
    ]
    elements = list(filter(None, map(ephemeris_element, records)))
    is_predicted = not offer.broadcast.predicted.isdisjoint(records)
    return {"nonBroadcastIndFlag": int(is_predicted), "gnss-SatelliteList": elements} if elements else None


def _integrity(offer: Offer, system: str, _asked: Value) -> Value:
    bad = [{"badSVID": sv_id(name)} for name in offer.broadcast.avoid if name[0] == system]
    return {"gnss-BadSignalList": bad} if bad else {}


def _almanac(offer: Offer, _system: str, _asked: Value) -> Value | None:
    records = offer.broadcast.almanac
    if not (elements := list(filter(None, map(almanac_element, records)))):
        return None
    reference = named(almanac_terms(records[0]), {"weekNumber": "week", "toa": "toa"})
    # Not complete: a satellite with no stored record has no almanac.
    return reference | {"completeAlmanacProvided": False, "gnss-AlmanacList": elements}


def _utc(offer: Offer, system: str, _asked: Value) -> tuple[str, Value]:
    terms = utc_terms(offer.time)
    if system != "C":
        return "utcModel1", named(terms, _UTC)
    leap_seconds = terms["leap_seconds"] - BEIDOU_BEHIND_GPS_S
    return "utcModel5-r12", {
        "utcA0-r12": 0,
        "utcA1-r12": 0,
        "utcDeltaTls-r12": leap_seconds,
        "utcWNlsf-r12": (terms["leap_week"] - BEIDOU_FIRST_WEEK) % 256,
        "utcDN-r12": terms["leap_day"] - 1,  # BeiDou counts days from 0
        "utcDeltaTlsf-r12": leap_seconds,
    }


def _acquisition(offer: Offer, system: str, asked: Value) -> Value | None:
    """It is in metres and milliseconds, so it serves whichever signal was named."""
    elements = [_search(each) for each in offer.in_view if each.search.satellite[0] == system]
    if not elements:
        return None
    return {"gnss-SignalID": asked["gnss-SignalID-Req"], "gnss-AcquisitionAssistList": elements}


def _search(expected: SatelliteInView) -> Value:
    search = expected.search
    # What is arriving left at the reference time, less `intCodePhase`, plus `codePhase`.
    early_ms, phase = divmod(-round(expected.delay_ms * _PHASE_STEPS), _PHASE_STEPS)
    window_ms = search.code_window_s * 1e3 + 0.5 / _PHASE_STEPS
    is_bounded = window_ms < 0.5  # a wider one may have been cut short at half a code period
    window_m_per_s = search.doppler_window_hz * L1_WAVELENGTH_M
    element: Value = {
        "svID": sv_id(search.satellite),
        "doppler0": clamp(round(search.doppler_hz * L1_WAVELENGTH_M / 0.5), -2048, 2047),
        "doppler1": clamp(round(search.doppler_rate_hz_per_s * L1_WAVELENGTH_M * 210) + 42, 0, 63),
        "dopplerUncertainty": clamp(math.floor(math.log2(40 / window_m_per_s)), 0, 4),
        "codePhase": min(phase, 1022),
        "intCodePhase": -early_ms % 128,
        "codePhaseSearchWindow": bisect_left(_WINDOWS_MS, window_ms) + 1 if is_bounded else 0,
        "azimuth": math.floor(search.azimuth_deg / _ANGLE_STEP_DEG) % 512,
        "elevation": clamp(math.floor(search.elevation_deg / _ANGLE_STEP_DEG), 0, 127),
    }
    if phase == 1023:
        element["codePhase1023"] = True
    if window_m_per_s > 40:
        wide = (name for most, name in _WIDE_DOPPLERS.items() if window_m_per_s <= most)
        element["dopplerUncertaintyExt-r10"] = next(wide)
    return element


_COMMON: dict[str, Provider] = {
    "gnss-ReferenceTimeReq": _time,
    "gnss-ReferenceLocationReq": _place,
    "gnss-IonosphericModelReq": _ionosphere,
}
_EVERY_SYSTEM: dict[str, Provider] = {
    "gnss-NavigationModelReq": _navigation,
    "gnss-RealTimeIntegrityReq": _integrity,
    "gnss-AcquisitionAssistanceReq": _acquisition,
    "gnss-UTCModelReq": _utc,
}
_GENERIC = dict.fromkeys(SYSTEM_OF.values(), _EVERY_SYSTEM) | {
    "G": _EVERY_SYSTEM | {"gnss-AlmanacReq": _almanac}
}
_ANSWER_NAMES = {"gnss-UTCModelReq": "gnss-UTC-Model"}  # the rest drop their "Req"
