"""What a back end must do. It holds the samples and does the arithmetic; it decides nothing."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from millifix.acquisition.replicas import Replicas
from millifix.numerics.arrays import Complexes, Floats, Integers, Singles
from millifix.samples.capture import Capture
from millifix.samples.conditioning import Layout

LAG_GROUP = 16  # lags are correlated in multiples of this
POOLED_CELLS = 128  # to a millisecond of delay, so each is 2.3 km of range
SYMBOL_TILE = 256  # delays that share one carrier phase for each code period
# A change of sign at a given millisecond is some 20 times rarer than none, and the power pays ln 20 for it.
BIT_EDGE_PENALTY = 3.0


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """Rows of an FFT search, each one satellite at one frequency over every delay.

    Each coherent interval is `periods` code periods, and the first `intervals` of them are summed
    non-coherently. A frequency bin is half the inverse of the coherent interval.
    """

    replicas: Replicas
    periods: int
    intervals: int
    numbers: Integers
    bins: Integers
    slides: Floats  # by how many points the peak moves from one coherent interval to the next


class SweepPeaks(NamedTuple):
    """One entry for each row of a sweep."""

    highest: Floats  # powers, in any unit that all the sweeps of a capture share
    mean: Floats
    points: Integers  # where the highest stands


@dataclass(frozen=True, kw_only=True)
class SymbolSweep:
    """Satellites at every delay, with each code period correlated apart so that its sign can be chosen.

    The capture is cut into `intervals` of `interval_blocks`, each padded with zeros to `transform_blocks`.
    A satellite's frequency is a bin of that transform, and a rest that turns one period against the next.
    """

    replicas: Replicas
    intervals: int
    interval_blocks: int
    transform_blocks: int
    numbers: Integers
    bins: Integers  # by satellite and frequency
    cycles_per_point: Floats  # likewise: the rest
    shifts: Integers  # by satellite and interval: the interval's delay that is the result's first
    gain: float  # which gives the noise of one interval's sum a power of one


@dataclass(frozen=True, kw_only=True)
class Channels:
    """Direct correlations, each one satellite at one frequency over a few lags, block by block."""

    replicas: Replicas
    numbers: Integers
    cycles_per_sample: Floats
    first_blocks: Integers  # which millisecond of the code the first block holds
    starts: Integers  # by channel and block: the sample of the first chip at lag zero
    lags: int


class Baseband(Protocol):
    """One conditioned capture."""

    layout: Layout
    backend_name: str

    @property
    def band_powers(self) -> Floats:
        """Each band's share of a sample's power."""

    def sweep(self, sweep: Sweep) -> SweepPeaks:
        """Correlate each row at every delay, and return only its peak."""

    def sweep_pooled(self, sweep: Sweep) -> Singles:
        """By row and one of `POOLED_CELLS`: the highest power in that cell, over the row's mean."""

    def sweep_symbols(self, sweep: SymbolSweep) -> Singles:
        """By satellite and delay: the intervals' coherent powers summed, at the best signs and frequency.

        The result is large, so it stays in the back end's own memory. `to_host` fetches a row of it.
        """

    def to_host(self, powers: Singles) -> Singles:
        """Return a row from `sweep_symbols` as a NumPy array."""

    def correlate(self, channels: Channels) -> Complexes:
        """Return sums of sample x chip x carrier by channel, component, block and lag.

        One sample of each chip enters a sum, so along the lags lies the mean chip as received.
        """


class Backend(Protocol):
    """The hardware on which Millifix searches for satellites.

    You do not need to create one. Pass a name as the `backend` argument of `locate` or `locate_many`:
    `"cpu"`, `"cuda"`, or `"auto"`, which uses a GPU if one can be opened.

    Attributes:
        name: `"cpu"` or `"cuda"`.
    """

    name: str

    def load(self, capture: Capture) -> Baseband:
        """Decode and condition a capture at L1. Other carriers are always correlated on the CPU."""
