"""What the readers of receivers' logs share: which signals can be used, and the form of a measurement."""

from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any

from millifix.orbits.time import WEEK_S, GpsTime
from millifix.signals.other_carriers import BEIDOU_B1I, GLONASS_G1

NO_SIGNAL = "The receiver had locked on no signal that can be used."

# By system, the signals that can be used under their RINEX 3 codes, best first. Those on L1 need no name.
SIGNAL_CODES: dict[str, dict[str, str | None]] = {
    "G": dict.fromkeys(["1C", "1L", "1X", "1S", "1W", "1P"]),
    "E": dict.fromkeys(["1C", "1X", "1B", "1Z"]),
    "J": dict.fromkeys(["1C", "1E", "1L", "1X", "1S"]),
    "C": dict.fromkeys(["1P", "1X", "1D"]) | dict.fromkeys(["2I", "2X", "2Q", "1I"], BEIDOU_B1I.name),
    "R": dict.fromkeys(["1C", "1P"], GLONASS_G1.name),
}


def measurement(
    satellite: str,
    signal: str | None,
    pseudorange_s: float,
    ambiguity_s: float,
    doppler_hz: float | None,
    cn0_db_hz: float | None,
) -> dict[str, Any]:
    """One item of a fix request's `measurements`."""
    return {
        "satellite": satellite,
        "signal": signal,
        "code_phase_s": pseudorange_s % ambiguity_s,
        "ambiguity_s": ambiguity_s,
        "doppler_hz": doppler_hz,
        "cn0_db_hz": cn0_db_hz,
    }


def one_a_satellite(measurements: Iterable[dict[str, Any]]) -> list[dict[str, Any]]:
    """Prefer L1, whose measurements name no signal. Those keep their order, on which a fix's id rests."""
    measurements = list(measurements)
    found = {each["satellite"]: each for each in measurements if not each["signal"]}
    for each in measurements:
        found.setdefault(each["satellite"], each)
    return list(found.values())


def recent_past() -> GpsTime:
    """The week that is nearest to this, of those alike modulo 1024, is from 1012 weeks ago to 12 ahead."""
    return GpsTime.from_utc(datetime.now(UTC)).plus(-500 * WEEK_S)
