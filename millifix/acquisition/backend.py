"""What a back end must do. It holds the samples and does the arithmetic; it decides nothing."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Protocol

from millifix.acquisition.replicas import Replicas
from millifix.numerics.arrays import Complexes, Floats, Integers, Singles
from millifix.samples.capture import Capture
from millifix.samples.conditioning import Layout
from millifix.signals.gps_l1ca import GPS_L1CA
from millifix.signals.signal import Signal

if TYPE_CHECKING:
    from millifix.acquisition.cuda.device import Device

LAG_GROUP = 16  # lags are correlated in multiples of this
POOLED_CELLS = 128  # to a millisecond of delay, so each is 2.3 km of range
SYMBOL_TILE = 256  # delays that share one carrier phase for each code period
# A change of sign at a given millisecond is some 20 times rarer than none, and the power pays ln 20 for it.
BIT_EDGE_PENALTY = 3.0
BIT_BLOCKS = 20  # milliseconds in one of GPS's data bits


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

    def pooled_blocks(self, layout: Layout) -> int:
        """How many milliseconds of delay are laid over each other before pooling.

        Cells are of one millisecond. L1 ranks by its short codes, but L2C has only a long one.
        """
        return 1 if layout.doppler_scale == 1 else self.replicas.period_blocks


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


@dataclass(frozen=True, kw_only=True)
class ChunkTrack:
    """One satellite through one chunk of a long capture: its pilot, or its only component."""

    channels: Channels  # of which there is one
    starts: Floats  # by block: the sample, with its fraction, at which the first chip starts
    chip_starts: Floats  # the same, counted from the block's first lag
    delays: Floats  # in samples, at which to match the chip's shape
    turn: complex  # which makes the phase run on from chunk to chunk

    @property
    def component(self) -> int:
        return self.channels.replicas.pilot or 0


Cancelled = Sequence[Sequence[ChunkTrack]]
"""By satellite and chunk: the strong satellites to subtract before anything is correlated."""


class LongSweep(NamedTuple):
    """One sweep of every chunk, whose powers are added up."""

    sweep: Sweep
    shifts: Floats  # by chunk and row: the chunk's delay, in points, that is the result's first

    @property
    def noncoherent_sums(self) -> int:
        return len(self.shifts) * self.sweep.intervals * len(self.sweep.replicas.swept)


@dataclass(frozen=True, kw_only=True)
class Integral:
    """One satellite's powers over every chunk, by drift in frequency, delay, frequency and choice of signs.

    With neither `patterns` nor `signs`, the choices are the milliseconds at which a data bit may start.
    """

    tracks: Sequence[ChunkTrack]  # by chunk
    coherent_blocks: int
    steps: Integers  # of frequency. The outermost `drifts` at each end serve only a drift
    step_cycles: float  # that one step turns in a millisecond
    drifts: int  # either side of none. Each moves the span's ends by one more step
    slides: Floats  # by chunk: the delays by which a frequency that is one step out has slid the code
    latenesses: Floats  # by chunk: from -1 at the span's start to 1 at its end
    patterns: Singles | None = None  # by choice and code period of a chunk: a pilot's signs
    signs: Singles | None = None  # by millisecond of the span: data bits that are known

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """The drifts, delays, frequencies and choices."""
        choices = BIT_BLOCKS
        if self.patterns is not None:
            choices = len(self.patterns)
        elif self.signs is not None:
            choices = 1
        return 2 * self.drifts + 1, len(self.tracks[0].delays), len(self.steps) - 2 * self.drifts, choices


class HighestCell(NamedTuple):
    """Of an integral, leaving out its outermost delays and frequencies."""

    drift: int  # these three are indices
    delay: int
    frequency: int
    around: Floats  # the powers at three delays by three frequencies, with this cell in the middle


class Baseband(Protocol):
    """One conditioned capture."""

    layout: Layout

    @property
    def device(self) -> "Device | None":
        """The GPU that now does this capture's arithmetic, if any. Collective detection works there too."""

    @property
    def band_powers(self) -> Floats:
        """Each band's share of a sample's power."""

    def sweep(self, sweep: Sweep) -> SweepPeaks:
        """Correlate each row at every delay, and return only its peak."""

    def sweep_pooled(self, sweep: Sweep) -> Singles:
        """By row and one of `POOLED_CELLS`: the highest power in that cell, over the row's mean."""

    def sweep_and_pool(self, sweep: Sweep) -> tuple[SweepPeaks, Singles]:
        """Return what `sweep` and `sweep_pooled` do, from one set of transforms."""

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


class LongSpan(Protocol):
    """The chunks of a long capture at L1. Each call goes through them all, and returns only a summary."""

    first: Baseband  # the first chunk

    def sweep(self, sweep: LongSweep, cancelled: Cancelled) -> tuple[SweepPeaks, Singles]:
        """Return what `Baseband.sweep_and_pool` does, for the sum over the chunks."""

    def delay_maps(self, sweeps: Sequence[LongSweep], cancelled: Cancelled) -> list[dict[int, Singles]]:
        """For each sweep, by satellite number and delay: the highest power of that satellite's rows.

        Each row is first scaled so that its mean is the sweep's `noncoherent_sums`.
        """

    def integrate(self, integrals: Sequence[Integral], cancelled: Cancelled) -> list[HighestCell]:
        """Return each integral's highest cell."""


class Backend(Protocol):
    """The hardware on which Millifix searches for satellites.

    You do not need to create one. Pass a name as the `backend` argument of `locate` or `locate_many`:
    `"cpu"`, `"cuda"`, or `"auto"`, which sends heavy searches to a GPU if one can be opened.

    Attributes:
        name: `"cpu"`, `"cuda"`, or `"cpu+cuda"` if only heavy searches go to the GPU.
    """

    name: str

    def load(self, capture: Capture, signal: Signal = GPS_L1CA) -> Baseband:
        """Decode and condition the start of a capture, at a signal's carrier."""

    def load_span(self, capture: Capture, firsts: Sequence[int], blocks: int) -> LongSpan:
        """Return the chunks that start at these samples, each of up to `blocks` milliseconds."""
