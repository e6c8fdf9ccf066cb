"""Telling apart the two GLONASS satellites that share a channel, when nothing says where the receiver is.

The two are on opposite sides of the Earth and send the same code, so a peak may be from either.
"""

from collections.abc import Sequence

import numpy as np

from millifix.constants import L1_WAVELENGTH_M
from millifix.geodesy.wgs84 import EQUATORIAL_RADIUS_M
from millifix.measurement import Measurement
from millifix.navigation.grid import lattice
from millifix.orbits.sky import Sky

_PLACES = 4_000  # 360 km apart, so that the nearest predicts a Doppler to about 100 Hz
_LOWEST_SINE = -0.05  # of the elevation, as seen from the nearest of those
_WORST_MISS_HZ = 600.0  # a judgement: a false peak, or a satellite out of view, counts as no more than this


def likeliest_senders(peaks: Sequence[Measurement], sky: Sky) -> dict[str, str]:
    """By each peak's present name: the satellite of its channel that is in view from the likeliest place.

    That is the place from which the satellites in view best explain the Dopplers, less their common offset.
    """
    peaks = [peak for peak in peaks if peak.satellite in sky.rows]
    if not peaks:
        return {}
    sky = sky.take(np.flatnonzero([name[0] == peaks[0].satellite[0] for name in sky.satellites]))
    states = sky.states()
    normals = lattice(_PLACES)
    lines = states.position_ecef_m - EQUATORIAL_RADIUS_M * normals[:, None]  # by place and satellite
    lines /= np.linalg.norm(lines, axis=2, keepdims=True)
    sines = (lines * normals[:, None]).sum(axis=2)
    dopplers_hz = (lines * states.velocity_ecef_m_per_s).sum(axis=2) / -L1_WAVELENGTH_M

    channels = sky.elements["frequency_channel"]
    shares_channel = channels == channels[[sky.rows[peak.satellite] for peak in peaks], None]
    senders = np.where(shares_channel, sines[:, None], -np.inf).argmax(axis=2)  # by place and peak
    misses_hz = [peak.doppler_hz for peak in peaks] - np.take_along_axis(dopplers_hz, senders, axis=1)
    misses_hz = np.abs(misses_hz - np.median(misses_hz, axis=1, keepdims=True))
    misses_hz[np.take_along_axis(sines, senders, axis=1) < _LOWEST_SINE] = _WORST_MISS_HZ
    best = (np.minimum(misses_hz, _WORST_MISS_HZ) ** 2).sum(axis=1).argmin()
    return {peak.satellite: sky.satellites[row] for peak, row in zip(peaks, senders[best], strict=True)}
