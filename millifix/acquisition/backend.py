"""What a back end must do. It holds the samples and does the arithmetic; it decides nothing."""

from dataclasses import dataclass
from typing import Protocol

from millifix.acquisition.replicas import Replicas
from millifix.arrays import Complexes, Floats, Integers
from millifix.samples.capture import Capture
from millifix.samples.conditioning import Layout

LAG_GROUP = 16  # lags are correlated in multiples of this


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """Rows of an FFT search, each one satellite at one frequency over every delay.

    Stretches of `periods` code periods are summed coherently, and the powers of the first
    `stretches` are added. A frequency bin is half the inverse of a stretch's length.
    """

    replicas: Replicas
    periods: int
    stretches: int
    numbers: Integers
    bins: Integers
    slides: Floats  # by how many points the peak moves from one stretch to the next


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
    band_powers: Floats

    def sweep(self, sweep: Sweep) -> tuple[Floats, Integers]:
        """Return each row's highest power over its mean power, and the point at which it stands."""

    def correlate(self, channels: Channels) -> Complexes:
        """Return sums of sample x chip x carrier by channel, component, block and lag.

        One sample of each chip enters a sum, so along the lags lies the mean chip as received.
        """


class Backend(Protocol):
    name: str

    def load(self, capture: Capture) -> Baseband:
        """Decode and condition a capture."""
