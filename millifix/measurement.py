"""What acquisition hands to navigation."""

import math
from typing import NamedTuple

from millifix.constants import L1_HZ

UNKNOWN_DOPPLER_SIGMA_HZ = 1e5


class Measurement(NamedTuple):
    """One satellite's code phase and Doppler at the first sample.

    Code phase is the delay to the next start of the primary code. Doppler is positive while the
    satellite approaches, and includes the oscillator's offset. It is as it would be at L1, whatever the
    signal's carrier.
    """

    satellite: str
    code_phase_s: float
    doppler_hz: float
    cn0_db_hz: float
    range_sigma_m: float  # from noise, and the signal's `unmodelled_delay_m`
    doppler_sigma_hz: float
    significance: float  # -ln Pfa: the false-alarm probability of the whole search that found this peak
    # What shows a misstated format: the Doppler by the code's own slide, which should be the carrier's, and
    # how far the carrier turns across the peak, which it should not. Both are NaN where not measured.
    code_doppler_hz: float = math.nan
    turn_rad_per_chip: float = math.nan
    # What shows lost samples: how much higher the peak's SNR is in the best part of the capture than in all
    # of it, the time at which that part ends or begins, and whether it is the part before that time.
    part_gain: float = 0.0
    part_edge_s: float = 0.0
    is_part_early: bool = False
    midpoint_s: float = 0.0  # when the code phase was measured, before it was referred to the first sample
    # Log-likelihood ratios that the pilot keeps its sign, at the next code start and each one after it.
    secondary_code_llr: tuple[float, ...] = ()
    ambiguity_ms: int = 1  # more when a GNSS chip has resolved whole milliseconds, as by bit sync
    # The names of those in its range. The code is the first's, and with none it is the system's first.
    signals: tuple[str, ...] = ()
    sigma_is_bound: bool = False  # a chip does not report its noise, so `range_sigma_m` is a generous guess
    secondary_code_holds: bytes = b""  # for each chip of the pilot's, whether it is as the one before
    doppler_scale: float = 1.0  # the carrier on which it was measured, over L1

    @property
    def is_at_l1(self) -> bool:
        return self.doppler_scale == 1

    @property
    def has_doppler(self) -> bool:
        return self.doppler_sigma_hz < UNKNOWN_DOPPLER_SIGMA_HZ

    def with_doppler(self, doppler_hz: float) -> "Measurement":
        """The same peak at another Doppler, such as its mirror image, with code Doppler corrected."""
        slide_s = (doppler_hz - self.doppler_hz) / L1_HZ * (self.midpoint_s - self.code_phase_s)
        return self._replace(doppler_hz=doppler_hz, code_phase_s=self.code_phase_s + slide_s)
