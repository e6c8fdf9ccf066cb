"""Every signal that the library knows. A new one needs its own module and an entry here."""

from functools import lru_cache
from typing import NamedTuple

from millifix.constants import L1_HZ, L2_HZ, L5_HZ
from millifix.errors import InputError
from millifix.measurement import Measurement
from millifix.signals.beidou_b1c import BEIDOU_B1C
from millifix.signals.beidou_b2a import BEIDOU_B2A
from millifix.signals.galileo_e1 import GALILEO_E1
from millifix.signals.galileo_e5a import GALILEO_E5A
from millifix.signals.gps_l1c import GPS_L1C
from millifix.signals.gps_l1ca import GPS_L1CA
from millifix.signals.gps_l2c import GPS_L2C, QZSS_L2C
from millifix.signals.gps_l5 import GPS_L5, QZSS_L5
from millifix.signals.multicarrier import MULTICARRIERS
from millifix.signals.other_carriers import BEIDOU_B1I, GLONASS_G1, GLONASS_G1_CHANNELS, OTHER_CARRIERS
from millifix.signals.qzss_l1c import QZSS_L1C
from millifix.signals.qzss_l1ca import QZSS_L1CA, QZSS_L1CB
from millifix.signals.sbas_l1 import SBAS_L1
from millifix.signals.signal import Signal


class Band(NamedTuple):
    """Signals of one chip rate about one carrier, which take the same path through a radio."""

    name: str
    carrier_hz: float
    signals: tuple[Signal, ...]  # the first needs no table, and none has a shorter code

    @property
    def has_channels(self) -> bool:
        """Whether its satellites share one code, and are told apart by their carriers."""
        return self.signals[0].name == GLONASS_G1.name

    def signals_of(self, satellite: str, channel: int = 0) -> list[Signal]:
        return [each for each in self.signals if each.system == satellite[0] and each.channel == channel]

    def signal_in(self, measurement: Measurement) -> Signal:
        """Return the signal whose code the measurement follows, on the channel where it was measured."""
        named = (each for each in self.signals if each.name == signal_in(measurement).name)
        return min(named, key=lambda each: abs(each.carrier_hz - measurement.doppler_scale * L1_HZ))

    def is_shortest(self, signal: Signal) -> bool:
        """Whether none of the band's signals is cheaper to search for."""
        return signal.code_length == self.signals[0].code_length


# Those of L1. A system's signals stand in the order in which to search for them: the shorter codes first.
SIGNALS: tuple[Signal, ...] = (
    GPS_L1CA,
    GALILEO_E1,
    BEIDOU_B1C,
    QZSS_L1CA,
    QZSS_L1CB,
    GPS_L1C,
    QZSS_L1C,
    SBAS_L1,
)
L1 = Band("L1", L1_HZ, SIGNALS)
B1I = Band("B1I", BEIDOU_B1I.carrier_hz, (BEIDOU_B1I,))
L5 = Band("L5", L5_HZ, (GPS_L5, GALILEO_E5A, BEIDOU_B2A, QZSS_L5))
L2 = Band("L2", L2_HZ, (GPS_L2C, QZSS_L2C))
G1 = Band("G1", GLONASS_G1.carrier_hz, GLONASS_G1_CHANNELS)
BANDS = (L1, B1I, G1, L5, L2)  # the cheapest to search first

MEASURABLE = {signal.name: signal for signal in SIGNALS + OTHER_CARRIERS}  # by a GNSS chip
_NAMED = MEASURABLE | {signal.name: signal for signal in L5.signals + L2.signals}
SIGNAL_NAMES = (*_NAMED, *MULTICARRIERS)


@lru_cache(maxsize=512)
def signals_of(satellite: str) -> tuple[Signal, ...]:
    """Return every L1 signal of the system of a satellite such as `G05`, whether or not that one sends it."""
    if signals := tuple(signal for signal in SIGNALS if satellite.startswith(signal.system)):
        return signals
    letters = dict.fromkeys(signal.system for signal in SIGNALS)
    raise InputError(
        f"satellite {satellite!r:.40} is of no supported system. Name it as RINEX does, such as G05, "
        f"with one of the letters {', '.join(letters)}.",
        field="satellite",
    )


@lru_cache(maxsize=512)
def signal_of(satellite: str) -> Signal:
    """Return its system's first signal, which is the one meant wherever none is named."""
    return signals_of(satellite)[0]


@lru_cache(maxsize=512)
def usual_signal(satellite: str) -> Signal:
    """As `signal_of`, but for GLONASS too, which has nothing on L1."""
    return GLONASS_G1 if satellite[0] == GLONASS_G1.system else signal_of(satellite)


def signal_in(measurement: Measurement) -> Signal:
    """Return the signal whose code the measurement's phase follows."""
    return _NAMED[measurement.signals[0]] if measurement.signals else signal_of(measurement.satellite)


def has_short_code(satellite: str) -> bool:
    return signal_of(satellite).is_short


def signal_named(name: str) -> Signal:
    if name in _NAMED:
        return _NAMED[name]
    raise InputError(
        f"signal {name!r:.40} is unknown. Use one of {', '.join(SIGNAL_NAMES)}.",
        field="signal",
    )
