"""The bands of a capture and of its `other_bands`: which of them leads a search, and which it guides."""

from functools import partial
from typing import NamedTuple

from millifix.acquisition.backend import Backend
from millifix.acquisition.other_bands import OtherBand
from millifix.acquisition.search import SpanAcquisition
from millifix.acquisition.source import open_source
from millifix.effort import Allowance
from millifix.orbits.sky import Orbits, Sky
from millifix.samples.capture import Capture
from millifix.signals.catalog import BANDS, L1, Band
from millifix.signals.signal import CodeTables

_PROBING_WORK_S = 0.2  # a judgement: to find one guided band's delay, at an effort of one


class SampledBand(NamedTuple):
    band: Band
    capture: Capture
    place: int | None = None  # of that capture among `other_bands`


def sampled_bands(capture: Capture) -> list[SampledBand]:
    """Each band once, the cheapest first. Where two captures hold a band, the earlier serves."""
    held = {band.name: SampledBand(band, capture) for band in capture.format.bands}
    for place, other in enumerate(capture.other_bands):
        for band in other.format.bands:
            held.setdefault(band.name, SampledBand(band, other, place))
    return [held[band.name] for band in BANDS if band.name in held]


class BandPlan(NamedTuple):
    """One band that is searched in full, and those in which its solutions are then sought."""

    leading: Band
    guided: list[SampledBand]

    def orbits(self, given: Orbits) -> Orbits:
        """Those for the leading band's ranges."""
        if self.leading.has_channels or any(each.band.has_channels for each in self.guided):
            given = given.with_glonass()
        return given if self.leading.name == L1.name else given.on_carrier(self.leading.carrier_hz)

    def other_bands(
        self, orbits: Orbits, codes: CodeTables, effort: float, backend: Backend | None, leading_sky: Sky
    ) -> list[OtherBand]:
        def acquire(each: SampledBand) -> SpanAcquisition:
            source = open_source(each.capture, each.band, codes, backend)
            return SpanAcquisition(source, Allowance(effort * _PROBING_WORK_S))

        return [
            OtherBand(
                each.band,
                partial(acquire, each),
                orbits.on_carrier(each.band.carrier_hz).sky_at(leading_sky.time),
                leading_sky,
            )
            for each in self.guided
        ]
