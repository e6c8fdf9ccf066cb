"""RRLP (3GPP TS 44.031), for GPS alone. The scales are those of its annex A."""

import math
from bisect import bisect_left
from collections.abc import Callable

from app.supl import shapes
from app.supl.codec import RRLP_PDU, RRLP_TYPES, Payload, SessionRefused, Value, decode, encode, fits
from app.supl.fields import UNKEPT_TERMS, clamp, named, satellite_id
from app.supl.service import TOW_STEP_MS, Measured, Offer, SatelliteInView
from millifix import Observation
from millifix.assistance.terms import almanac_terms, ephemeris_terms, ionosphere_terms, utc_terms
from millifix.orbits.ephemeris import Ephemeris
from millifix.orbits.time import WEEK_S

_MOST_SATELLITES = 16  # in one list
_CHIPS = 1023
_WINDOWS_CHIPS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192)  # codes 1 to 15; 0 is all
_ANGLE_STEP_DEG = 11.25
_INSTRUCTION = {
    "methodType": ("msAssisted", {}),
    "positionMethod": "gps",
    "measureResponseTime": 5,  # 2^5 s
    "useMultipleSets": "oneSet",
}
_EPHEMERIS = {
    "ephemURA": "ura", "ephemSVhealth": "health", "ephemIODC": "iodc", "ephemTgd": "tgd", "ephemToc": "toc",
    "ephemAF2": "af2", "ephemAF1": "af1", "ephemAF0": "af0", "ephemCrs": "crs", "ephemDeltaN": "delta_n",
    "ephemM0": "m0", "ephemCuc": "cuc", "ephemE": "e", "ephemCus": "cus", "ephemAPowerHalf": "sqrt_a",
    "ephemToe": "toe", "ephemFitFlag": "fit", "ephemCic": "cic", "ephemOmegaA0": "omega0", "ephemCis": "cis",
    "ephemI0": "i0", "ephemCrc": "crc", "ephemW": "omega", "ephemOmegaADot": "omega_dot",
    "ephemIDot": "i_dot",
}  # fmt: skip
_ALMANAC = {
    "almanacE": "e", "alamanacToa": "toa", "almanacKsii": "delta_i", "almanacOmegaDot": "omega_dot",
    "almanacSVhealth": "health", "almanacAPowerHalf": "sqrt_a", "almanacOmega0": "omega0",
    "almanacW": "omega", "almanacM0": "m0", "almanacAF0": "af0", "almanacAF1": "af1",
}  # fmt: skip
_UTC = {
    "utcA1": "a1", "utcA0": "a0", "utcTot": "tot", "utcWNt": "week", "utcDeltaTls": "leap_seconds",
    "utcWNlsf": "leap_week", "utcDN": "leap_day", "utcDeltaTlsf": "leap_seconds",
}  # fmt: skip


class RrlpDialogue:
    """Sends the assistance a message at a time. If the server is to solve, the last asks for measurements."""

    def __init__(self, offer: Callable[[], Offer], requested: Value, *, assisted: bool) -> None:
        self._unsent = _segments(offer(), requested)
        self._assisted = assisted
        self._sent = 0
        self.is_over = False

    def answer(self, payload: Payload | None) -> Payload | Measured | None:
        """Return the next payload, or measurements to solve, or None if there is nothing to say."""
        if payload:
            if payload[0] != "rrlpPayload":
                raise SessionRefused("posProtocolMismatch")
            kind, body = decode(RRLP_PDU, payload[1])["component"]
            if kind == "msrPositionRsp":
                is_awaited = self._assisted
                self._assisted = False
                self._unsent = []
                self.is_over = True
                return _measured(body) if is_awaited else None
            if kind != "assistanceDataAck":
                raise SessionRefused("protocolError" if kind == "protocolError" else "unexpectedMessage")
        if not self._unsent:
            self.is_over = not self._assisted
            return None
        body = {"gps-AssistData": {"controlHeader": self._unsent.pop(0)}}
        if self._assisted and not self._unsent:
            component = "msrPositionReq", body | {"positionInstruct": _INSTRUCTION}
        else:
            more = "moreMessagesOnTheWay" if self._unsent else "noMoreMessages"
            component = "assistanceData", body | {"moreAssDataToBeSent": more}
        self._sent += 1
        return "rrlpPayload", encode(RRLP_PDU, {"referenceNumber": self._sent, "component": component})

    @property
    def needs_reply(self) -> bool:
        return self._assisted or bool(self._unsent)


def _segments(offer: Offer, requested: Value) -> list[Value]:
    """One, unless there are more ephemerides than a message holds."""
    broadcast = offer.broadcast
    time = {"gpsTOW23b": _tow(offer), "gpsWeek": offer.time.week % 1024}
    first: Value = {"referenceTime": {"gpsTime": time}}
    if requested.get("referenceLocationRequested") and offer.place:
        first["refLocation"] = {"threeDLocation": shapes.ellipsoid_octets(offer.place)}
    if requested.get("ionosphericModelRequested"):
        terms = ionosphere_terms(broadcast.ionosphere)
        if fits(RRLP_TYPES.IonosphericModel, terms):
            first["ionosphericModel"] = terms
    if requested.get("utcModelRequested"):
        first["utcModel"] = named(utc_terms(offer.time), _UTC)
    if requested.get("almanacRequested") and (almanac := _almanac(offer)):
        first["almanac"] = almanac
    bad = [satellite_id(name) for name in broadcast.avoid if name[0] == "G"]
    if requested.get("realTimeIntegrityRequested") and bad:
        first["realTimeIntegrity"] = bad[:_MOST_SATELLITES]
    in_view = [each for each in offer.in_view if each.search.satellite[0] == "G"]
    if requested.get("acquisitionAssistanceRequested") and in_view:
        elements = [_acquisition(each, offer.time_ms) for each in in_view[:_MOST_SATELLITES]]
        first["acquisAssist"] = {"timeRelation": {"gpsTOW": _tow(offer)}, "acquisList": elements}
    models = _navigation_models(offer, in_view) if requested.get("navigationModelRequested") else []
    return [first | models[0], *models[1:]] if models else [first]


def _tow(offer: Offer) -> int:
    return offer.time_ms % (WEEK_S * 1000) // TOW_STEP_MS


def _navigation_models(offer: Offer, in_view: list[SatelliteInView]) -> list[Value]:
    records = {record.satellite: record for record in offer.broadcast.records if record.system == "G"}
    names = [each.search.satellite for each in in_view] if offer.place else records
    elements = [_ephemeris(records[name]) for name in names]
    elements = [each for each in elements if fits(RRLP_TYPES.NavModelElement, each)]
    return [
        {"navigationModel": {"navModelList": elements[start : start + _MOST_SATELLITES]}}
        for start in range(0, len(elements), _MOST_SATELLITES)
    ]


def _ephemeris(record: Ephemeris) -> Value:
    terms = named(ephemeris_terms(record), _EPHEMERIS) | UNKEPT_TERMS
    return {"satelliteID": satellite_id(record.satellite), "satStatus": ("newSatelliteAndModelUC", terms)}


def _almanac(offer: Offer) -> Value | None:
    records = offer.broadcast.almanac
    elements = [
        named(almanac_terms(r), _ALMANAC) | {"satelliteID": satellite_id(r.satellite)} for r in records
    ]
    elements = [each for each in elements if fits(RRLP_TYPES.AlmanacElement, each)]
    return {"alamanacWNa": almanac_terms(records[0])["week"], "almanacList": elements} if elements else None


def _acquisition(expected: SatelliteInView, time_ms: int) -> Value:
    search = expected.search
    delay_chips = round(expected.delay_ms * _CHIPS)
    sent_ms = time_ms + -delay_chips // _CHIPS  # when the code period that is now arriving began
    window = bisect_left(_WINDOWS_CHIPS, search.code_window_s * 1e3 * _CHIPS + 0.5)
    element: Value = {
        "svid": satellite_id(search.satellite),
        "doppler0": clamp(round(search.doppler_hz / 2.5), -2048, 2047),
        "codePhase": delay_chips % _CHIPS,
        "intCodePhase": sent_ms % 20,
        "gpsBitNumber": sent_ms // 20 % 4,
        "codePhaseSearchWindow": (window + 1) % 16,
        "addionalDoppler": {
            "doppler1": clamp(round(search.doppler_rate_hz_per_s * 42) + 42, 0, 63),
            "dopplerUncertainty": clamp(math.floor(math.log2(200 / search.doppler_window_hz)), 0, 4),
        },
        "addionalAngle": {
            "azimuth": math.floor(search.azimuth_deg / _ANGLE_STEP_DEG) % 32,
            "elevation": clamp(math.floor(search.elevation_deg / _ANGLE_STEP_DEG), 0, 7),
        },
    }
    if search.doppler_window_hz > 200:  # the most that can be stated
        del element["addionalDoppler"]
    return element


def _measured(response: Value) -> Measured | None:
    if "gps-MeasureInfo" not in response:
        if "locationInfo" in response:  # it solved for itself
            return None
        raise SessionRefused("posMethodFailure")
    latest = response["gps-MeasureInfo"]["gpsMsrSetList"][-1]
    observations = tuple(
        Observation(
            satellite=f"G{each['satelliteID'] + 1:02}",
            code_phase_s=(each["wholeChips"] + each["fracChips"] / 1024) / _CHIPS % 1 * 1e-3,
            doppler_hz=each["doppler"] * 0.2,
            cn0_db_hz=each["cNo"],
            ambiguity_s=1e-3,
        )
        for each in latest["gps-msrList"]
    )
    return Measured(observations=observations, time_ms=latest["gpsTOW"], period_ms=14_400_000)
