"""What a prior tells a long search: Doppler rates and, with time to microseconds, delays and data bits."""

from dataclasses import replace

import numpy as np

from millifix.acquisition.backend import BIT_BLOCKS
from millifix.acquisition.chunks import CHUNK_BLOCKS
from millifix.acquisition.refinement import Target
from millifix.assistance.windows import acquisition_assistance
from millifix.constants import SPEED_OF_LIGHT_M_PER_S
from millifix.geodesy.wgs84 import ecef_from_geodetic
from millifix.hints import DataBits, Hints
from millifix.navigation.geometry import view_from
from millifix.numerics.arrays import Singles
from millifix.orbits.sky import Orbits
from millifix.orbits.time import GpsTime
from millifix.positioning.regions import LONGEST_SPAN_S
from millifix.samples.conditioning import BLOCK_S
from millifix.signals.catalog import has_short_code
from millifix.signals.other_carriers import GLONASS_G1

# Windows within which direct correlation is cheaper than a search of every delay.
_WIDEST_FINE_S = 35e-6
_WIDEST_FINE_HZ = 350.0
_INDOOR_SPEED_M_PER_S = 3.0
_MASK_DEG = 4.0
_LEAST_KNOWN_SHARE = 0.8  # of a span's bits, below which wiping them off gains nothing


class PriorAssistance:
    def __init__(self, hints: Hints, orbits: Orbits, data_bits: DataBits | None) -> None:
        self._hints = replace(hints, time_uncertainty_s=min(hints.time_uncertainty_s, LONGEST_SPAN_S))
        self._sky = orbits.sky_at(GpsTime.from_utc(hints.captured_at))
        self._bits = data_bits
        prior = hints.prior
        every = acquisition_assistance(self._sky, prior, self._hints, _INDOOR_SPEED_M_PER_S) if prior else []
        self.rates_hz_per_s = {each.satellite: each.doppler_rate_hz_per_s for each in every}
        on_l1 = [each for each in every if each.satellite[0] != GLONASS_G1.system]
        self._windows = [each for each in on_l1 if has_short_code(each.satellite)]
        is_fine = bool(self._windows) and all(
            each.code_window_s <= _WIDEST_FINE_S and each.doppler_window_hz <= _WIDEST_FINE_HZ
            for each in self._windows
        )
        self.fine_time = self._sky.time if is_fine else None

    def targets(self) -> list[Target]:
        """With fine time, each satellite's window is a few chips wide."""
        offset_hz = self._hints.frequency_offset_hz
        return [
            Target(
                s.satellite, s.code_phase_s, s.doppler_hz + offset_hz, s.code_window_s, s.doppler_window_hz
            )
            for s in self._windows
            if s.elevation_deg > _MASK_DEG
        ]

    def signs(self, target: Target, chunks: int) -> Singles | None:
        """A satellite's data bit in each code period, if the bits are known and time is fine."""
        name = target.satellite
        prior = self._hints.prior
        sky = self._sky
        if not (
            self.fine_time and prior and self._bits and name in self._bits.bits and name in sky.satellites
        ):
            return None
        latitude_rad, longitude_rad = np.radians([prior.latitude_deg, prior.longitude_deg]).tolist()
        view = view_from(sky, ecef_from_geodetic(latitude_rad, longitude_rad, float(prior.height_m)))
        flight_s = view.pseudorange_m[sky.satellites.index(name)] / SPEED_OF_LIGHT_M_PER_S
        sent_s = (
            sky.time.seconds_since(GpsTime.from_utc(self._bits.first_sent_at))
            + target.code_phase_s
            - flight_s
        )
        places = (round(sent_s / BLOCK_S) + np.arange(chunks * CHUNK_BLOCKS)) // BIT_BLOCKS
        bits = np.frombuffer(self._bits.bits[name].encode(), np.uint8)
        if ((places >= 0) & (places < len(bits))).mean() < _LEAST_KNOWN_SHARE:
            return None
        return np.where(bits.take(places, mode="clip") == ord("1"), -1, 1).astype(np.float32)
