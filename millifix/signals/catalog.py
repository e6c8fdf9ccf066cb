"""Every signal that the library knows. A new one needs its own module and an entry here."""

from functools import lru_cache

from millifix.errors import InputError
from millifix.measurement import Measurement
from millifix.signals.beidou_b1c import BEIDOU_B1C
from millifix.signals.galileo_e1 import GALILEO_E1
from millifix.signals.gps_l1c import GPS_L1C
from millifix.signals.gps_l1ca import GPS_L1CA
from millifix.signals.multicarrier import MULTICARRIERS
from millifix.signals.other_carriers import OTHER_CARRIERS
from millifix.signals.qzss_l1c import QZSS_L1C
from millifix.signals.qzss_l1ca import QZSS_L1CA, QZSS_L1CB
from millifix.signals.sbas_l1 import SBAS_L1
from millifix.signals.signal import Signal

# A system's signals stand in the order in which to search for them: the shorter codes first.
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
SIGNAL_NAMES = (*(signal.name for signal in SIGNALS), *MULTICARRIERS)
MEASURABLE = {signal.name: signal for signal in SIGNALS + OTHER_CARRIERS}  # by us or by a GNSS chip


@lru_cache(maxsize=512)
def signals_of(satellite: str) -> tuple[Signal, ...]:
    """Return every signal of the system of a satellite such as `G05`, whether or not that one sends it."""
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


def signal_in(measurement: Measurement) -> Signal:
    """Return the signal whose code the measurement's phase follows."""
    return MEASURABLE[measurement.signals[0]] if measurement.signals else signal_of(measurement.satellite)


def has_short_code(satellite: str) -> bool:
    return signal_of(satellite).is_short


@lru_cache(maxsize=64)
def signal_named(name: str) -> Signal:
    for signal in SIGNALS:
        if signal.name == name:
            return signal
    raise InputError(
        f"signal {name!r:.40} is unknown. Use one of {', '.join(SIGNAL_NAMES)}.",
        field="signal",
    )
