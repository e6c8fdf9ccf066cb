"""From the frequency to which a recording says that its radio was tuned, to a format's fields."""

from millifix.constants import L1_HZ
from millifix.signals.catalog import BANDS

_WIDEST_IF_HZ = 100e6  # past any front end's, and short of the way from L1 to the other bands


def carrier_near(tuned_hz: float, sample_rate_hz: float, *, is_complex: bool) -> float | None:
    """Return the carrier that the radio was tuned for, if there is one. L1 is preferred to its neighbours.

    Complex samples hold half their rate either side. Real ones may hold a carrier at any alias.
    """
    reach_hz = sample_rate_hz / 2 if is_complex else _WIDEST_IF_HZ
    if abs(L1_HZ - tuned_hz) <= reach_hz:
        return L1_HZ
    nearest_hz = min((band.carrier_hz for band in BANDS), key=lambda hz: abs(hz - tuned_hz))
    return nearest_hz if abs(nearest_hz - tuned_hz) <= reach_hz else None


def tuning_fields(tuned_hz: float, sample_rate_hz: float, *, is_complex: bool) -> dict[str, float]:
    """Return `if_hz`, and `centre_frequency_hz` unless that is L1's. With no carrier near, L1 is assumed."""
    carrier_hz = carrier_near(tuned_hz, sample_rate_hz, is_complex=is_complex)
    if carrier_hz is None or carrier_hz == L1_HZ:
        return {"if_hz": L1_HZ - tuned_hz}
    return {"if_hz": carrier_hz - tuned_hz, "centre_frequency_hz": carrier_hz}
