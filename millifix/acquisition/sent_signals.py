"""Which signals to look for from each satellite."""

from collections.abc import Container, Mapping
from functools import cache, cached_property, lru_cache

from millifix.orbits.sky import Sky, unsent_signals
from millifix.signals.catalog import SIGNALS, signal_of, signals_of
from millifix.signals.signal import CodeTables, Signal


class SentSignals:
    """The signals that each satellite sends, going by its orbit record, and whose codes are at hand."""

    def __init__(self, tables: Container[str], unsent: Mapping[str, frozenset[str]]) -> None:
        """`unsent` names, by satellite, the signals that its record rules out.

        A satellite that is not in `unsent` is taken to send only its system's first signal.
        """
        self._tables = tables
        self._unsent = unsent
        self.expected = cache(self._expected)
        self.possible = cache(self._possible)

    def _expected(self, satellite: str) -> tuple[Signal, ...]:
        """The signals that the satellite's record says it sends, shortest code first."""
        if satellite in self._unsent:
            sent = [each for each in signals_of(satellite) if each.name not in self._unsent[satellite]]
        else:
            sent = [signal_of(satellite)]
        return tuple(each for each in sent if each.is_usable(int(satellite[1:]), self._tables))

    def _possible(self, satellite: str) -> tuple[Signal, ...]:
        """The signals that the satellite may send although its record does not say so."""
        return tuple(
            signal
            for signal in signals_of(satellite)
            if signal.records_may_miss_it
            and signal not in self.expected(satellite)
            and signal.is_usable(int(satellite[1:]), self._tables)
        )

    @cached_property
    def unrecorded(self) -> set[Signal]:
        """The signals that no record shows, as when orbits are fitted or predicted."""
        return {
            signal
            for signal in SIGNALS
            if signal.records_may_miss_it
            and all(signal.name in own for name, own in self._unsent.items() if name[0] == signal.system)
        }


def sent_signals(tables: CodeTables, sky: Sky | None = None) -> SentSignals:
    """Return the signals of a sky's satellites. With no sky, each sends its system's first signal."""
    if sky is None:
        return _cached(frozenset(tables), (), ())
    return _cached(frozenset(tables), sky.satellites, tuple(sky.elements["unsent"].tolist()))


@lru_cache(maxsize=16)  # one snapshot after another has the same
def _cached(tables: frozenset[str], satellites: tuple[str, ...], unsent: tuple[int, ...]) -> SentSignals:
    return SentSignals(tables, dict(zip(satellites, map(unsent_signals, unsent), strict=True)))
