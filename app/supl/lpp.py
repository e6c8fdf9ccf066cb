"""LPP's transactions (3GPP TS 37.355), and a handset's measurements."""

from collections.abc import Callable, Iterable

from app.supl.codec import LPP_TYPES, Payload, SessionRefused, Value, decode, encode
from app.supl.lpp_assistance import SYSTEM_OF, provide
from app.supl.service import Measured, Offer
from millifix import Observation
from millifix.constants import L1_WAVELENGTH_M, SPEED_OF_LIGHT_M_PER_S
from millifix.orbits.ephemeris import BEIDOU_BEHIND_GPS_S
from millifix.orbits.time import last_leap
from millifix.signals.other_carriers import BEIDOU_B1I, GLONASS_G1
from millifix.signals.signal import Signal

_PAYLOAD = "ver2-PosPayLoad-extension"
_RESPONSE_TIME_S = 32
_GNSS_BITS = ("gps", "sbas", "qzss", "galileo", "glonass", "bds")
_GANSS_IDS = {0: "galileo", 1: "sbas", 3: "qzss", 4: "glonass", 5: "bds"}  # ULP's
_MEASURED_SYSTEMS = SYSTEM_OF | {"glonass": "R"}  # GLONASS is solved, though it gets no assistance
# The ids (6.5.2.13) of the signals that the solver knows. On L1: C/A, E1 and its parts, and B1C.
_L1_SIGNAL_IDS = {"G": {0}, "J": {0}, "E": {0, 5, 7, 8}, "C": {9, 10, 11}}
_OTHER_SIGNALS = {("C", 0): BEIDOU_B1I, ("C", 2): BEIDOU_B1I, ("R", 0): GLONASS_G1}

# What ULP's flags ask for, in LPP's words.
_COMMON_FLAGS = {
    "referenceLocationRequested": "gnss-ReferenceLocationReq",
    "ionosphericModelRequested": "gnss-IonosphericModelReq",
}
_GENERIC_FLAGS = {
    "gnss-NavigationModelReq": ("navigationModelRequested", "ganssNavigationModelData"),
    "gnss-RealTimeIntegrityReq": ("realTimeIntegrityRequested", "ganssRealTimeIntegrity"),
    "gnss-AcquisitionAssistanceReq": ("acquisitionAssistanceRequested", "ganssReferenceMeasurementInfo"),
    "gnss-AlmanacReq": ("almanacRequested", "ganssAlmanac"),
    "gnss-UTCModelReq": ("utcModelRequested", "ganssUTCModel"),
}
_DETAILS: Value = {
    "gnss-NavigationModelReq": ("storedNavList", {}),
    "gnss-AcquisitionAssistanceReq": {"gnss-SignalID-Req": {"gnss-SignalID": 0}},
}


class LppDialogue:
    """Answers each request for assistance. If the server is to solve, it also asks for measurements."""

    def __init__(self, offer: Callable[[], Offer], requested: Value, *, assisted: bool) -> None:
        self.needs_reply = assisted
        self.is_over = False
        self._offer = offer
        self._unasked: Value | None = _as_lpp_request(requested)  # sent first, unless it asks in LPP
        self._systems = {each["gnss-ID"]["gnss-id"] for each in self._unasked["gnss-GenericAssistDataReq"]}

    def answer(self, payload: Payload | None) -> Payload | Measured | None:
        """Return the next payload, or measurements to solve, or None if there is nothing to say."""
        replies: list[bytes] = []
        for transaction, kind, body in _read(payload):
            if kind == "provideLocationInformation":
                self.is_over = True
                if self.needs_reply:
                    return self._measured(body)
            if kind in ("abort", "error"):
                raise SessionRefused("posMethodFailure")
            if kind == "provideCapabilities":
                supported = body.get("a-gnss-ProvideCapabilities", {}).get("gnss-SupportList", [])
                self._systems |= {each["gnss-ID"]["gnss-id"] for each in supported}
            if kind == "requestAssistanceData" and len(replies) < 2:  # a payload holds three messages
                replies.append(self._assistance(transaction, body.get("a-gnss-RequestAssistanceData", {})))
        if self._unasked:
            replies = replies or [self._assistance(_own_transaction(1), self._unasked)]
            replies += [_measurement_request(self._systems)] if self.needs_reply else []
            self._unasked = None
        return (_PAYLOAD, {"lPPPayload": replies}) if replies else None

    def _assistance(self, transaction: Value | None, request: Value) -> bytes:
        body = {"a-gnss-ProvideAssistanceData": provide(request, self._offer())}
        return _write(transaction or _own_transaction(1), "provideAssistanceData", body, is_last=True)

    def _measured(self, body: Value) -> Measured | None:
        report = body.get("a-gnss-ProvideLocationInformation", {}).get("gnss-SignalMeasurementInformation")
        if report is None:
            if "locationEstimate" not in body.get("commonIEsProvideLocationInformation", {}):
                raise SessionRefused("posMethodFailure")
            self.needs_reply = False  # it solved for itself
            return None
        time = report["measurementReferenceTime"]
        leap_seconds, _ = last_leap(self._offer().time)
        behind_s = {"bds": BEIDOU_BEHIND_GPS_S, "glonass": leap_seconds}.get(
            time["gnss-TimeID"]["gnss-id"], 0
        )
        observations = tuple(_observations(report["gnss-MeasurementList"]))
        time_ms = time["gnss-TOD-msec"] + 1000 * behind_s
        return Measured(observations=observations, time_ms=time_ms, period_ms=3_600_000)


def _read(payload: Payload | None) -> Iterable[tuple[Value | None, str, Value]]:
    """Give each message's transaction, kind and content."""
    if payload is None:
        return
    if payload[0] != _PAYLOAD or "lPPPayload" not in payload[1]:
        raise SessionRefused("posProtocolMismatch")
    for content in payload[1]["lPPPayload"]:
        message = decode(LPP_TYPES.LPP_Message, content)
        match message.get("lpp-MessageBody"):
            case ("c1", (kind, {"criticalExtensions": ("c1", (_, dict(body)))})):
                yield message.get("transactionID"), kind, body
            case ("c1", (kind, _)):
                yield message.get("transactionID"), kind, {}


def _write(transaction: Value, kind: str, body: Value, *, is_last: bool) -> bytes:
    content = "c1", (kind, {"criticalExtensions": ("c1", (f"{kind}-r9", body))})
    message = {"transactionID": transaction, "endTransaction": is_last, "lpp-MessageBody": content}
    return encode(LPP_TYPES.LPP_Message, message)


def _own_transaction(number: int) -> Value:
    return {"initiator": "locationServer", "transactionNumber": number}


def _as_lpp_request(requested: Value) -> Value:
    extension = requested.get("ver2-RequestedAssistData-extension", {})
    others = extension.get("ganssRequestedGenericAssistanceDataList", [])
    by_system = {"gps": requested} | {
        _GANSS_IDS[g["ganssId"]]: g for g in others if g["ganssId"] in _GANSS_IDS
    }
    generic = [
        {"gnss-ID": {"gnss-id": gnss}}
        | {
            name: _DETAILS.get(name, {})
            for name, either in _GENERIC_FLAGS.items()
            if any(map(flags.get, either))
        }
        for gnss, flags in by_system.items()
    ]
    common: Value = {name: {} for flag, name in _COMMON_FLAGS.items() if requested.get(flag)}
    return {"gnss-CommonAssistDataReq": common, "gnss-GenericAssistDataReq": generic}


def _measurement_request(systems: set[str]) -> bytes:
    wanted = systems & _MEASURED_SYSTEMS.keys()
    methods = sum(1 << bit for bit, gnss in enumerate(reversed(_GNSS_BITS)) if gnss in wanted)
    quality = {
        "verticalCoordinateRequest": False,
        "responseTime": {"time": _RESPONSE_TIME_S},
        "velocityRequest": True,  # which brings the Dopplers
    }
    instructions = {
        "gnss-Methods": {"gnss-ids": (methods, len(_GNSS_BITS))},
        "fineTimeAssistanceMeasReq": False,
        "adrMeasReq": False,
        "multiFreqMeasReq": False,
        "assistanceAvailability": True,
    }
    body = {
        "commonIEsRequestLocationInformation": {
            "locationInformationType": "locationMeasurementsRequired",
            "qos": quality,
        },
        "a-gnss-RequestLocationInformation": {"gnss-PositioningInstructions": instructions},
    }
    return _write(_own_transaction(2), "requestLocationInformation", body, is_last=False)


def _observations(systems: list[Value]) -> Iterable[Observation]:
    """One for each satellite, on L1 if it has that. Whole milliseconds are left to the solver."""
    found: dict[str, Observation] = {}
    for measured in systems:
        system = _MEASURED_SYSTEMS.get(measured["gnss-ID"]["gnss-id"], "")
        for listed in measured["gnss-SgnMeasList"]:
            identity = listed["gnss-SignalID"]
            signal_id = identity.get("gnss-SignalID-Ext-r15", identity["gnss-SignalID"])
            other = _OTHER_SIGNALS.get((system, signal_id))
            if not other and signal_id not in _L1_SIGNAL_IDS.get(system, ()):
                continue
            for each in listed["gnss-SatMeasList"]:
                observation = _observation(system, each, other)
                if not other or observation.satellite not in found:
                    found[observation.satellite] = observation
    return found.values()


def _observation(system: str, measured: Value, other: Signal | None) -> Observation:
    """LPP gives Doppler as a speed. For GLONASS it is turned into hertz as if on channel 0."""
    wavelength_m = SPEED_OF_LIGHT_M_PER_S / other.carrier_hz if other else L1_WAVELENGTH_M
    return Observation(
        satellite=f"{system}{measured['svID']['satellite-id'] + 1:02}",
        code_phase_s=measured["codePhase"] / 2**21 * 1e-3,
        doppler_hz=measured["doppler"] * 0.04 / wavelength_m if "doppler" in measured else None,
        cn0_db_hz=measured["cNo"],
        ambiguity_s=1e-3,
        signal=other.name if other else None,
    )
