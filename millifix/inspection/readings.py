"""Searching one capture under format after format, for the one that shows its satellites best."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

from millifix.acquisition.search import search_unaided
from millifix.acquisition.search_grid import Depth
from millifix.acquisition.source import first_band_source
from millifix.acquisition.windows import CERTAIN
from millifix.errors import InputError
from millifix.inspection import bit_order, confusions
from millifix.measurement import Measurement
from millifix.samples.capture import Capture
from millifix.samples.format import SampleFormat

# The satellites that a true format can show. Interference shows one, or nearly all.
FEWEST = 2
MOST = 18
DOPPLER_HZ = 6_000.0  # either side, of the satellites' own

# The values here are judgements, checked against the real radios in the tests.
_BLOCKS = 10  # milliseconds searched under a trial format
_SCAN_BLOCKS = 2  # and in the scan for an unknown IF
_SCAN_HZ = 250_000.0  # either side, in one step of that scan
_BETTER_RATIO = 1.25  # the gain in power that another format must show; more than noise or rounding gives
_OTHER_BAND_COST = 10  # about what a trial at L5 or L2 costs, over one at L1
_USUAL_SEARCH = 11_000.0 * _BLOCKS**2  # a search costs its reach times the square of its length


@dataclass(frozen=True)
class TrialReading:
    """The satellites that are certainly there under one format, by the first signal of its first band."""

    format: SampleFormat
    satellites: list[Measurement]

    @property
    def power_hz(self) -> float:
        """The total C/N0, or 0 if the satellites are too few or too many to believe."""
        if not FEWEST <= len(self.satellites) <= MOST:
            return 0.0
        return sum(10 ** (peak.cn0_db_hz / 10) for peak in self.satellites)

    @property
    def middle_hz(self) -> float:
        """Midway between the extreme Dopplers, which is near the oscillator's offset."""
        dopplers_hz = [peak.doppler_hz for peak in self.satellites]
        return (min(dopplers_hz) + max(dopplers_hz)) / 2


class TrialReader:
    """`searches` bounds the trial formats, each of 10 ms over the default window counting as one."""

    def __init__(self, content: bytes, oscillator_hz: float, searches: float = math.inf) -> None:
        self._content = content
        self._reach_hz = DOPPLER_HZ + oscillator_hz
        self._searches = searches

    def read(
        self, format: SampleFormat, reach_hz: float | None = None, blocks: int = _BLOCKS
    ) -> TrialReading:
        """A trial, which shows nothing once the searches are spent."""
        reach_hz = reach_hz or self._reach_hz
        cost = reach_hz * blocks**2 / _USUAL_SEARCH
        if format.doppler_scale != 1:
            cost *= _OTHER_BAND_COST
        if cost > self._searches:
            return TrialReading(format, [])
        self._searches -= cost
        return TrialReading(format, self._search(format, reach_hz, blocks, Depth.COARSE))

    def around(self, format: SampleFormat, middle_hz: float) -> TrialReading:
        """A closer look at a sky that has been seen, which may reach beyond the trials' window."""
        centred = replace(format, if_hz=format.if_hz + middle_hz * format.doppler_scale)
        found = self._search(centred, 1.5 * DOPPLER_HZ, _BLOCKS, Depth.FULL)
        return TrialReading(format, [peak.with_doppler(peak.doppler_hz + middle_hz) for peak in found])

    def best(self, stated: TrialReading) -> TrialReading:
        """Try single mistakes in the format. If no satellite shows, scan for the IF, and try pairs."""
        best = stated
        for kind in (confusions.tunings, confusions.codings, confusions.rates):
            best = self._improved(best, kind(best.format))
        is_l1 = stated.format.doppler_scale == 1  # in another band these further trials would take minutes
        if not best.power_hz and is_l1:
            best = self._scanned(stated.format) or best
        if not best.power_hz and is_l1:
            others = confusions.codings(stated.format)[1:] + confusions.rates(stated.format)[1:]
            best = self._improved(best, (each for other in others for each in confusions.tunings(other)[1:]))
        if not best.power_hz:
            return stated
        if is_l1:
            best = self._improved(best, confusions.aliases(best.format, best.middle_hz))
        if bit_order.is_reversed(self._content, best.format):
            other = self.around(bit_order.turned(best.format), 0.0)
            if other.power_hz * _BETTER_RATIO > best.power_hz:
                return other
        return best

    def _improved(self, best: TrialReading, formats: Iterable[SampleFormat]) -> TrialReading:
        for format in formats:
            if (
                format != best.format
                and (other := self.read(format)).power_hz > _BETTER_RATIO * best.power_hz
            ):
                best = other
        return best

    def _scanned(self, stated: SampleFormat) -> TrialReading | None:
        for format in confusions.across_the_band(stated, 2 * _SCAN_HZ):
            if found := self.read(format, _SCAN_HZ, _SCAN_BLOCKS).satellites:
                near = self.read(replace(format, if_hz=format.if_hz + found[0].doppler_hz), 2 * DOPPLER_HZ)
                if near.power_hz:
                    return near
        return None

    def _search(self, format: SampleFormat, reach_hz: float, blocks: int, depth: Depth) -> list[Measurement]:
        try:
            capture = Capture(self._content, format)
        except InputError:  # too short, or no numbers, when read this way
            return []
        if capture.is_constant:
            return []
        found = search_unaided(first_band_source(capture, 0, blocks), reach_hz, depth)
        return [peak for peak in found if peak.significance > CERTAIN]
