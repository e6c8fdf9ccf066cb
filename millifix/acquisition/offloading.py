"""The back end of `auto` on a computer with a GPU: light searches on the CPU, and heavy ones on the GPU.

A search is judged by its size and is never timed, so the same snapshot always takes the same path.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from millifix.acquisition.backend import Backend, Baseband, Channels, LongSpan, Sweep, SweepPeaks, SymbolSweep
from millifix.acquisition.cpu import CpuBaseband
from millifix.acquisition.delay_maps import symbol_sweep_work_s
from millifix.acquisition.search_grid import sweep_work_s
from millifix.numerics.arrays import Complexes, Floats, Singles
from millifix.samples.capture import Capture
from millifix.samples.conditioning import BLOCK_CHIPS
from millifix.signals.gps_l1ca import GPS_L1CA
from millifix.signals.signal import Signal

if TYPE_CHECKING:
    from millifix.acquisition.cuda.device import Device

# A judgement, not tuned on a GPU: twice what the park walk's good 12 ms snapshots need with no prior.
HEAVY_WORK_S = 0.01
_WIDEBAND_BLOCK_CHIPS = 10 * BLOCK_CHIPS  # L5, E5a and B2a


class OffloadingBackend:
    name = "cpu+cuda"

    def __init__(self, gpu: Backend) -> None:
        self._gpu = gpu

    def load(self, capture: Capture, signal: Signal = GPS_L1CA) -> Baseband:
        if signal.block_chips >= _WIDEBAND_BLOCK_CHIPS:
            return self._gpu.load(capture, signal)
        return MovingBaseband(self._gpu, capture, signal)

    def load_span(self, capture: Capture, firsts: Sequence[int], blocks: int) -> LongSpan:
        return self._gpu.load_span(capture, firsts, blocks)


class MovingBaseband:
    """Starts on the CPU, and moves to the GPU for good with the sweep that takes it past `HEAVY_WORK_S`."""

    def __init__(self, gpu: Backend, capture: Capture, signal: Signal) -> None:
        self._gpu = gpu
        self._capture = capture
        self._signal = signal
        self._work_s = 0.0
        self._current: Baseband = CpuBaseband(capture, signal=signal)
        self.layout = self._current.layout

    @property
    def device(self) -> "Device | None":
        return self._current.device

    @property
    def band_powers(self) -> Floats:
        return self._current.band_powers

    def sweep(self, sweep: Sweep) -> SweepPeaks:
        return self._for(sweep_work_s(sweep)).sweep(sweep)

    def sweep_pooled(self, sweep: Sweep) -> Singles:
        return self._for(sweep_work_s(sweep)).sweep_pooled(sweep)

    def sweep_and_pool(self, sweep: Sweep) -> tuple[SweepPeaks, Singles]:
        return self._for(sweep_work_s(sweep)).sweep_and_pool(sweep)

    def sweep_symbols(self, sweep: SymbolSweep) -> Singles:
        return self._for(symbol_sweep_work_s(sweep)).sweep_symbols(sweep)

    def to_host(self, powers: Singles) -> Singles:
        """The powers may be those of another channel of the band, which has moved although this has not."""
        if isinstance(powers, np.ndarray):
            return powers
        return self._on_gpu.to_host(powers)

    def correlate(self, channels: Channels) -> Complexes:
        return self._current.correlate(channels)

    def _for(self, work_s: float) -> Baseband:
        self._work_s += work_s
        if self._work_s > HEAVY_WORK_S:
            self._current = self._on_gpu
        return self._current

    @cached_property
    def _on_gpu(self) -> Baseband:
        return self._gpu.load(self._capture, self._signal)
