"""The CUDA back end, and its form for a run of captures known in advance."""

from collections.abc import Sequence

from millifix.acquisition.cuda.baseband import CudaBaseband, ResidentCodes
from millifix.acquisition.cuda.device import Device
from millifix.acquisition.cuda.group import Group
from millifix.acquisition.cuda.unpacking import Packed, packed_part
from millifix.acquisition.replicas import Replicas
from millifix.samples.capture import Capture


class CudaBackend:
    name = "cuda"

    def __init__(self, index: int = 0, sharers: int = 1) -> None:
        self.device = Device(index, sharers)
        self._spectra = ResidentCodes(self.device, Replicas.spectra)
        self._chips = ResidentCodes(self.device, Replicas.chips)

    def load(self, capture: Capture) -> CudaBaseband:
        return self.load_together([packed_part(capture)])[0]

    def load_together(self, captures: Sequence[Packed]) -> list[CudaBaseband]:
        group = Group(self.device, captures)
        return [CudaBaseband(group, index, self._spectra, self._chips) for index in range(len(captures))]

    def preloaded(self, captures: Sequence[Capture]) -> "CudaRun":
        return CudaRun(self, captures)


class CudaRun:
    """Loads a capture together with the like ones that follow it. One tile of them is held at a time."""

    name = "cuda"

    def __init__(self, backend: CudaBackend, captures: Sequence[Capture]) -> None:
        self._backend = backend
        self._captures = list(dict.fromkeys(map(packed_part, captures)))
        self._ready: dict[Packed, CudaBaseband] = {}

    def load(self, capture: Capture) -> CudaBaseband:
        packed = packed_part(capture)
        if packed not in self._ready:
            if packed not in self._captures:
                return self._backend.load(capture)
            self._ready = {}  # frees the last tile before the next is made
            tile = self._tile_from(packed)
            self._ready = dict(zip(tile, self._backend.load_together(tile), strict=True))
        return self._ready[packed]

    def _tile_from(self, first: Packed) -> list[Packed]:
        room = self._backend.device.tile_points // max(first.layout.size, first.layout.transform_size)
        tile = [first]
        for capture in self._captures[self._captures.index(first) + 1 :]:
            if len(tile) >= room or (capture.format, capture.layout) != (first.format, first.layout):
                break
            tile.append(capture)
        return tile
