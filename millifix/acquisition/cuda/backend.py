"""The CUDA back end, and its form for a run of captures known in advance."""

from collections.abc import Sequence

from millifix.acquisition.cuda.baseband import CudaBaseband
from millifix.acquisition.cuda.correlations import Codes
from millifix.acquisition.cuda.device import Device
from millifix.acquisition.cuda.group import Group
from millifix.acquisition.cuda.span import CudaSpan
from millifix.acquisition.cuda.unpacking import Packed, packed_part, tiles
from millifix.samples.capture import Capture
from millifix.signals.gps_l1ca import GPS_L1CA
from millifix.signals.signal import Signal


class CudaBackend:
    name = "cuda"

    def __init__(self, index: int = 0, sharers: int = 1) -> None:
        self.device = Device(index, sharers)
        self._codes = Codes(self.device)

    def load(self, capture: Capture, signal: Signal = GPS_L1CA) -> CudaBaseband:
        return self.load_together([packed_part(capture, signal=signal)])[0]

    def load_span(self, capture: Capture, firsts: Sequence[int], blocks: int) -> CudaSpan:
        return CudaSpan(self.device, self._codes, capture, firsts, blocks)

    def load_together(self, captures: Sequence[Packed]) -> list[CudaBaseband]:
        group = Group(self.device, captures)
        return [CudaBaseband(group, index, self._codes) for index in range(len(captures))]

    def preloaded(self, captures: Sequence[Capture]) -> "CudaRun":
        return CudaRun(self, captures)


class CudaRun:
    """Loads a capture's first band together with those of the like captures that follow it.

    One tile of them is held at a time.
    """

    name = "cuda"

    def __init__(self, backend: CudaBackend, captures: Sequence[Capture]) -> None:
        self._backend = backend
        parts = (packed_part(each, signal=each.format.bands[0].signals[0]) for each in captures)
        self._captures = list(dict.fromkeys(parts))
        self._ready: dict[Packed, CudaBaseband] = {}

    def load(self, capture: Capture, signal: Signal = GPS_L1CA) -> CudaBaseband:
        packed = packed_part(capture, signal=signal)
        if packed not in self._ready:
            if packed not in self._captures:
                return self._backend.load_together([packed])[0]
            self._ready = {}  # frees the last tile before the next is made
            rest = self._captures[self._captures.index(packed) :]
            tile = next(tiles(rest, self._backend.device.tile_points))
            self._ready = dict(zip(tile, self._backend.load_together(tile), strict=True))
        return self._ready[packed]

    def load_span(self, capture: Capture, firsts: Sequence[int], blocks: int) -> CudaSpan:
        return self._backend.load_span(capture, firsts, blocks)
