"""The orbits that a u-blox receiver heard, from the navigation words in its RXM-SFRBX or RXM-SFRB.

GPS's and QZSS's subframes and Galileo's I/NAV words are decoded. pyubx2 gives them only as raw words.
"""

import math
import struct
from dataclasses import replace
from typing import Any

from pyrtcm import calc_crc24q

from millifix.orbits.ephemeris import Ephemeris, Klobuchar
from millifix.orbits.plausibility import is_plausible, is_plausible_ionosphere
from millifix.orbits.rinex import Navigation
from millifix.orbits.rtcm import galileo_accuracy_m
from millifix.orbits.time import WEEK_S, GpsTime
from millifix.receiver import message as lnav
from millifix.receiver.words import PREAMBLE
from millifix.recordings import ublox
from millifix.recordings.chips import recent_past
from millifix.recordings.sources import Source

_SFRBX = b"\x02\x13"
_SFRB = b"\x02\x11"
# gnssId
_GPS = 0
_GALILEO = 2
_QZSS = 5
_UNDECODED = {1: "SBAS", 3: "BeiDou", 6: "GLONASS", 7: "NavIC"}

# Galileo OS SIS ICD 2.0, section 4.3.5. By word type: each term's first bit, width and scale. A negative
# width marks a signed term.
_PI = math.pi
_INAV = {
    1: {
        "toe_s": (16, 14, 60), "mean_anomaly_rad": (30, -32, _PI * 2**-31),
        "eccentricity": (62, 32, 2**-33), "sqrt_a_sqrt_m": (94, 32, 2**-19),
    },
    2: {
        "node_longitude_rad": (16, -32, _PI * 2**-31), "inclination_rad": (48, -32, _PI * 2**-31),
        "perigee_argument_rad": (80, -32, _PI * 2**-31),
        "inclination_rate_rad_per_s": (112, -14, _PI * 2**-43),
    },
    3: {
        "node_rate_rad_per_s": (16, -24, _PI * 2**-43),
        "mean_motion_difference_rad_per_s": (40, -16, _PI * 2**-43), "cuc_rad": (56, -16, 2**-29),
        "cus_rad": (72, -16, 2**-29), "crc_m": (88, -16, 2**-5), "crs_m": (104, -16, 2**-5),
        "accuracy_m": (120, 8, 1),
    },
    4: {
        "cic_rad": (22, -16, 2**-29), "cis_rad": (38, -16, 2**-29), "toc_s": (54, 14, 60),
        "clock_bias_s": (68, -31, 2**-34), "clock_drift_s_per_s": (99, -21, 2**-46),
        "clock_drift_rate_s_per_s2": (120, -6, 2**-59),
    },
    5: {"other_group_delay_s": (47, -10, 2**-32), "group_delay_s": (57, -10, 2**-32)},
}  # fmt: skip
_GALILEO_FIRST_WEEK = 1024


def read_navigation(source: Source) -> Navigation:
    decoder = _Decoder(ublox.first_time(source.chunks()))
    for frame in ublox.sound_frames(source.chunks(), (_SFRBX, _SFRB)):
        payload = frame[6:-2]
        if frame[2:4] == _SFRB and len(payload) == 42 and 1 <= payload[1] <= 32:
            words = struct.unpack_from("<10I", payload, 2)
            decoder.add_lnav(f"G{payload[1]:02}", [word & 0xFFFFFF for word in words])
        elif frame[2:4] == _SFRBX and len(payload) >= 8 and len(payload) == 8 + 4 * payload[4]:
            decoder.add_words(payload[0], payload[1], struct.unpack_from(f"<{payload[4]}I", payload, 8))
    records = tuple(record for record in decoder.records if is_plausible(record))
    return Navigation(records, decoder.ionosphere, 0, unused=tuple(sorted(decoder.unused)))


class _Decoder:
    """Keeps each satellite's latest parts, and makes a record whenever they are of one issue."""

    def __init__(self, time: GpsTime | None) -> None:
        self.records: dict[Ephemeris, None] = {}
        self.ionosphere: Klobuchar | None = None
        self.unused: set[str] = set()
        self._time = time
        self._subframes: dict[str, dict[int, list[int]]] = {}
        self._words: dict[str, dict[int, int]] = {}

    def add_words(self, system: int, number: int, words: tuple[int, ...]) -> None:
        if system in _UNDECODED:
            self.unused.add(_UNDECODED[system])
        elif system == _GALILEO and len(words) >= 8 and 1 <= number <= 36:
            self._add_inav(f"E{number:02}", words)
        # The messages of L2C and L5 have their preamble in the top byte, where L1's has padding.
        elif (
            system in (_GPS, _QZSS) and len(words) == 10 and words[0] >> 24 != PREAMBLE and 1 <= number <= 32
        ):
            satellite = f"{'G' if system == _GPS else 'J'}{number:02}"
            self.add_lnav(satellite, [word >> 6 & 0xFFFFFF for word in words])

    def add_lnav(self, satellite: str, words: list[int]) -> None:
        """The receiver has checked the parity of these ten words of 24 bits."""
        head = lnav.read(words, lnav.HEAD)
        if head["preamble"] != PREAMBLE or head["next_s"] >= WEEK_S:
            return
        if head["subframe"] == 4 and satellite[0] == "G":
            if lnav.read(words, lnav.PAGE)["page"] == lnav.IONOSPHERE_PAGE:
                model, _ = lnav.read_ionosphere(words)
                self.ionosphere = model if is_plausible_ionosphere(model) else self.ionosphere
            return
        parts = self._subframes.setdefault(satellite, {})
        parts[head["subframe"]] = words
        if head["subframe"] == 3 and 1 in parts and 2 in parts:
            week = self._full_week(lnav.read(parts[1], lnav.ORBIT[1])["week"])
            sent = GpsTime.from_week(week, lnav.read(parts[1], lnav.HEAD)["next_s"] or WEEK_S)
            if record := lnav.read_ephemeris(satellite, [parts[k] for k in (1, 2, 3)], sent):
                self.records[replace(record, fit_interval_s=7_200) if satellite[0] == "J" else record] = None

    def _full_week(self, week: int) -> int:
        """GPS counts modulo 1024. A log that never gives the date is taken to be of the last 19 years."""
        near = self._time or recent_past()
        return week + round((near.week - week) / 1024) * 1024

    def _add_inav(self, satellite: str, words: tuple[int, ...]) -> None:
        """A page has an even and an odd half of 114 bits, each at the top of four words (section 4.3.2.3)."""
        even = int.from_bytes(struct.pack(">4I", *words[:4])) >> 14
        odd = int.from_bytes(struct.pack(">4I", *words[4:8])) >> 14
        is_nominal = even >> 112 == 0b00 and odd >> 112 == 0b10
        if not is_nominal or calc_crc24q((even << 106 | odd >> 8).to_bytes(28)):
            return
        word = even << 16 | odd >> 96 & 0xFFFF
        kind = _bits(word, 0, 6)
        if kind not in _INAV:
            return
        parts = self._words.setdefault(satellite, {})
        parts[kind] = word
        # Word 5 has the week and the health, and comes last.
        if kind == 5 and len(parts) == 5 and len({_bits(parts[k], 6, 10) for k in range(1, 5)}) == 1:
            self.records[_galileo_record(satellite, parts)] = None


def _galileo_record(satellite: str, words: dict[int, int]) -> Ephemeris:
    terms: dict[str, Any] = {
        name: _bits(words[kind], first, width) * scale
        for kind, fields in _INAV.items()
        for name, (first, width, scale) in fields.items()
    }
    status = words[5]
    sent = GpsTime.from_week(_GALILEO_FIRST_WEEK + _bits(status, 73, 12), _bits(status, 85, 20))
    terms |= {name: sent.nearest_with(terms[name]).whole_s for name in ("toe_s", "toc_s")}
    terms["accuracy_m"] = galileo_accuracy_m(terms["accuracy_m"])
    # As RINEX packs them: E1-B's validity and health, then E5b's from bit 6.
    health = _bits(status, 72, 1) | _bits(status, 69, 2) << 1
    health |= _bits(status, 71, 1) << 6 | _bits(status, 67, 2) << 7
    issue = _bits(words[1], 6, 10)
    return Ephemeris(satellite=satellite, message="INAV", health=health, issue_of_data=issue, **terms)


def _bits(word: int, first: int, width: int) -> int:
    """From a word of 128 bits. A negative width means two's complement."""
    size = abs(width)
    value = word >> 128 - first - size & (1 << size) - 1
    return value - (1 << size) if width < 0 and value >> size - 1 else value
