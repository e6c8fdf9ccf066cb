"""The sensitivity worksheet (after van Diggelen 2009, chapter 6), for the searches that `locate` makes."""

import math
from dataclasses import dataclass

from scipy.special import chdtri, chndtrinc

from millifix.acquisition.chunks import CHUNK_S
from millifix.acquisition.detection import SEARCH_FALSE_ALARM_RATE

_BOLTZMANN_J_PER_K = 1.380649e-23
_SKY_K = 130.0
_ROOM_K = 290.0
_QUANTISATION_DB = {1: 1.96, 2: 0.55, 3: 0.17, 4: 0.05}
# Empirical. The tests hold the result within 2 dB of simulation.
# The chance of finding each of eight satellites alone that gives a fix nine times in ten. A fix needs six,
# but collective detection, which needs a prior and coarse time, leads from a few to the rest.
_FOUND_SHARE = 0.85
_COLLECTIVE_FOUND_SHARE = 0.55
# In a short capture, collective detection needs this SNR in each coherent sum of each of eight satellites.
_COLLECTIVE_SNR = 11.0
_BLIND_COLLECTIVE_SNR = 22.0

_SHORT_S = 0.12  # up to this length, collective detection is coherent for a bit and its delays are fine
_FINE_TIME_S = 25e-6
_FINE_HZ = 300.0
_HALF_CHIPS = 2046.0
_PRIOR_S = 10e-6  # of flight over the 3 km that a prior may be out
_ROAD_HZ = 160.0  # the Doppler that a prior leaves unknown
_SKY_HZ = 5_000.0  # and that is unknown without one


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
    satellites: int = 8,
) -> Budget:
    """The level at which satellites, all equally strong and under a sky of 130 K, usually give a fix."""
    is_narrow = time_uncertainty_s <= _FINE_TIME_S and frequency_uncertainty_hz <= _FINE_HZ
    is_fine = has_prior and is_narrow and duration_s >= CHUNK_S
    losses_db = _QUANTISATION_DB.get(bits, 0.0) + 0.5  # the second is for the radio's filter
    if is_fine:
        used_s = min(duration_s, 20.0)
        coherent_s = CHUNK_S if knows_bits else 0.02
        delays = _HALF_CHIPS * 2 * (time_uncertainty_s + _PRIOR_S) / 1e-3
        losses_db += 0.5  # the steps of the grid
    else:
        used_s = min(duration_s, 3.0 if has_prior else 1.0)
        coherent_s = duration_s if duration_s <= 0.014 else 0.01
        delays = _HALF_CHIPS
    doppler_hz = _ROAD_HZ if has_prior else _SKY_HZ
    cells = delays * max(4 * (frequency_uncertainty_hz + doppler_hz) * coherent_s, 1)

    if duration_s <= _SHORT_S and not is_fine:
        noncoherent_sums = math.ceil(duration_s / 0.021)
        coherent_s = duration_s / noncoherent_sums
        snr = _collective_snr(noncoherent_sums, satellites, has_prior)
    else:
        noncoherent_sums = max(int(used_s / coherent_s + 1e-6), 1)
        found_share = _FOUND_SHARE
        if not is_fine:
            losses_db += 1.5  # the FFT search's steps, and the bit edges that it straddles
            if has_prior:
                found_share = _COLLECTIVE_FOUND_SHARE
        snr = _snr_to_find(found_share * min(8 / satellites, 1.1), noncoherent_sums, cells)
    cn0_db_hz = 10 * math.log10(snr / (noncoherent_sums * coherent_s)) + losses_db
    noise_k = _SKY_K + (10 ** (noise_figure_db / 10) - 1) * _ROOM_K
    values_per_sample = 2 if is_complex else 1
    return Budget(
        weakest_cn0_db_hz=cn0_db_hz,
        weakest_signal_dbm=cn0_db_hz + 30 + 10 * math.log10(_BOLTZMANN_J_PER_K * noise_k),
        snapshot_bytes=math.ceil(round(duration_s * sample_rate_hz) * bits * values_per_sample / 8),
        used_s=used_s,
        coherent_s=coherent_s,
        searched_cells=cells,
        losses_db=losses_db,
    )


def _snr_to_find(share: float, noncoherent_sums: int, cells: float) -> float:
    """The total SNR at which this share of satellites passes the threshold of a search of so many cells."""
    threshold = chdtri(2 * noncoherent_sums, SEARCH_FALSE_ALARM_RATE / cells)
    return float(chndtrinc(threshold, 2 * noncoherent_sums, 1 - share) / 2)


def _collective_snr(noncoherent_sums: int, satellites: int, has_prior: bool) -> float:
    """The total SNR that each satellite needs. The three exponents are empirical too."""
    if has_prior:
        snr = _COLLECTIVE_SNR * (8 / satellites) ** 0.5
    else:
        snr = _BLIND_COLLECTIVE_SNR * (8 / satellites) ** 0.7
    return float(snr * noncoherent_sums**0.3)
