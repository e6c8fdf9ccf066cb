"""The sensitivity worksheet (after van Diggelen 2009, chapter 6), for the searches that `locate` makes."""

import math
from dataclasses import dataclass

from scipy.special import chdtri, chndtrinc

from millifix.acquisition.detection import SEARCH_FALSE_ALARM_RATE

_BOLTZMANN_J_PER_K, _SKY_K, _ROOM_K = 1.380649e-23, 130.0, 290.0
_QUANTISATION_DB = {1: 1.96, 2: 0.55, 3: 0.17, 4: 0.05}
_FOUND_SHARE = 0.8  # of some nine satellites, this leaves the six that a fix needs nine times in ten
_FINE_TIME_S = 30e-6


@dataclass(frozen=True, kw_only=True)
class Budget:
    weakest_cn0_db_hz: float
    weakest_signal_dbm: float
    snapshot_bytes: int
    used_s: float
    coherent_s: float
    searched_cells: float
    losses_db: float


def budget(
    *,
    duration_s: float,
    bits: int,
    sample_rate_hz: float,
    is_complex: bool,
    noise_figure_db: float,
    time_uncertainty_s: float,
    frequency_uncertainty_hz: float,
    has_prior: bool,
    knows_bits: bool,
) -> Budget:
    """The level at which GPS satellites, all equally strong and under a sky of 130 K, usually give a fix."""
    is_fine = (
        has_prior
        and time_uncertainty_s <= _FINE_TIME_S
        and frequency_uncertainty_hz <= 300
        and duration_s >= 0.1
    )
    used_s = min(duration_s, 20.0 if is_fine else 3.0)
    coherent_s = min(used_s, (0.1 if knows_bits else 0.02) if is_fine else 0.014 if used_s <= 0.014 else 0.01)
    looks = max(int(used_s / coherent_s + 1e-6), 1)
    width_hz = 2 * (frequency_uncertainty_hz + (160 if has_prior else 5000))
    cells = (2046 * min(2e3 * (time_uncertainty_s + 1e-5), 1) if is_fine else 2046) * max(
        2 * width_hz * coherent_s, 1
    )
    # The radio's filter, and the steps of the grid. The FFT search also straddles bit edges.
    losses_db = _QUANTISATION_DB.get(bits, 0.0) + 0.5 + (0.5 if is_fine else 1.5)
    threshold = chdtri(2 * looks, SEARCH_FALSE_ALARM_RATE / cells)
    snr = chndtrinc(threshold, 2 * looks, 1 - _FOUND_SHARE) / 2
    cn0_db_hz = 10 * math.log10(snr / (looks * coherent_s)) + losses_db
    noise_k = _SKY_K + (10 ** (noise_figure_db / 10) - 1) * _ROOM_K
    return Budget(
        weakest_cn0_db_hz=cn0_db_hz,
        weakest_signal_dbm=cn0_db_hz + 30 + 10 * math.log10(_BOLTZMANN_J_PER_K * noise_k),
        snapshot_bytes=math.ceil(round(duration_s * sample_rate_hz) * bits * (1 + is_complex) / 8),
        used_s=used_s,
        coherent_s=coherent_s,
        searched_cells=cells,
        losses_db=losses_db,
    )
