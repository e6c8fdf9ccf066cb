"""Which signals to look for from each satellite."""

from collections.abc import Container, Mapping
from functools import cache, cached_property, lru_cache
from types import MappingProxyType

from millifix.orbits.sky import Sky, unsent_signals
from millifix.signals.catalog import L1, Band
from millifix.signals.signal import CodeTables, Signal

NAMED_CHANNELS = MappingProxyType({f"R{channel + 8:02}": channel for channel in range(-7, 7)})
"""Stand-ins for GLONASS's satellites, one for each channel, where there are no records."""


class SentSignals:
    """A band's signals that each satellite sends, going by its orbit record, and whose codes are at hand."""

    def __init__(
        self,
        tables: Container[str],
        unsent: Mapping[str, frozenset[str]],
        band: Band = L1,
        channels: Mapping[str, int] = NAMED_CHANNELS,
    ) -> None:
        """`unsent` names, by satellite, the signals that its record rules out.

        A satellite that is not in `unsent` is taken to send only its system's first signal.
        `channels` are GLONASS's frequency channels, by satellite.
        """
        self._tables = tables
        self._unsent = unsent
        self._band = band
        self._channels = channels
        self.expected = cache(self._expected)
        self.possible = cache(self._possible)

    def _expected(self, satellite: str) -> tuple[Signal, ...]:
        """The signals that the satellite's record says it sends, shortest code first."""
        own = self._of_system(satellite)
        if satellite in self._unsent:
            sent = [each for each in own if not each.is_among(self._unsent[satellite])]
        else:
            sent = own[:1]
        return tuple(each for each in sent if each.is_usable(int(satellite[1:]), self._tables))

    def _possible(self, satellite: str) -> tuple[Signal, ...]:
        """The signals that the satellite may send although its record does not say so."""
        return tuple(
            signal
            for signal in self._of_system(satellite)
            if signal.records_may_miss_it
            and signal not in self.expected(satellite)
            and signal.is_usable(int(satellite[1:]), self._tables)
        )

    def _of_system(self, satellite: str) -> list[Signal]:
        if self._band.has_channels and satellite not in self._channels:
            return []
        return self._band.signals_of(satellite, self._channels.get(satellite, 0))

    @cached_property
    def unrecorded(self) -> set[Signal]:
        """The signals that no record shows, as when orbits are fitted or predicted."""
        return {
            signal
            for signal in self._band.signals
            if signal.records_may_miss_it
            and all(signal.name in own for name, own in self._unsent.items() if name[0] == signal.system)
        }


def sent_signals(tables: CodeTables, sky: Sky | None = None, band: Band = L1) -> SentSignals:
    """Return the signals of a sky's satellites. With no sky, each sends its system's first signal."""
    if sky is None:
        return _cached(frozenset(tables), band, (), (), ())
    unsent = tuple(sky.elements["unsent"].tolist())
    channels = tuple(sky.elements["frequency_channel"].tolist())
    return _cached(frozenset(tables), band, sky.satellites, unsent, channels)


@lru_cache(maxsize=16)  # one snapshot after another has the same
def _cached(
    tables: frozenset[str],
    band: Band,
    satellites: tuple[str, ...],
    unsent: tuple[int, ...],
    channels: tuple[int, ...],
) -> SentSignals:
    names = dict(zip(satellites, map(unsent_signals, unsent), strict=True))
    return SentSignals(tables, names, band, dict(zip(satellites, channels, strict=True)) or NAMED_CHANNELS)
