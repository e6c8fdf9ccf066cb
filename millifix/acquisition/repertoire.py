"""Which signals to look for from each satellite."""

from collections.abc import Container, Mapping
from functools import cache, cached_property, lru_cache

from millifix.orbits.sky import Sky, unsent_signals
from millifix.signals.catalog import SIGNALS, signal_of, signals_of
from millifix.signals.signal import CodeTables, Signal


class Repertoire:
    """`unsent` is as `Sky.unsent`. A satellite that it lacks is taken to send its system's first signal."""

    def __init__(self, tables: Container[str], unsent: Mapping[str, frozenset[str]]) -> None:
        self._tables, self._unsent = tables, unsent
        self.expected, self.doubted = cache(self._expected), cache(self._doubted)

    def _expected(self, satellite: str) -> tuple[Signal, ...]:
        """Those that its record says it sends and whose codes are at hand, shortest first."""
        unsent, number = self._unsent.get(satellite), int(satellite[1:])
        sent = (signal_of(satellite),) if unsent is None else signals_of(satellite)
        return tuple(
            each for each in sent if each.name not in (unsent or ()) and each.is_usable(number, self._tables)
        )

    def _doubted(self, satellite: str) -> tuple[Signal, ...]:
        """Those that it may send all the same."""
        return tuple(
            signal
            for signal in signals_of(satellite)
            if signal.records_may_miss_it
            and signal not in self.expected(satellite)
            and signal.is_usable(int(satellite[1:]), self._tables)
        )

    @cached_property
    def untold(self) -> set[Signal]:
        """Those that no record shows, as when orbits are fitted or predicted. Only the samples can tell."""
        return {
            signal
            for signal in SIGNALS
            if signal.records_may_miss_it
            and all(signal.name in own for name, own in self._unsent.items() if name[0] == signal.system)
        }


def repertoire_of(tables: CodeTables, sky: Sky) -> Repertoire:
    """One snapshot after another has the same."""
    return _repertoire(frozenset(tables), sky.satellites, tuple(sky.elements["unsent"].tolist()))


@lru_cache(maxsize=16)
def _repertoire(tables: frozenset[str], satellites: tuple[str, ...], unsent: tuple[int, ...]) -> Repertoire:
    return Repertoire(tables, dict(zip(satellites, map(unsent_signals, unsent), strict=True)))


def unrecorded(tables: frozenset[str]) -> Repertoire:
    """Where there are no records to go by."""
    return _repertoire(tables, (), ())
