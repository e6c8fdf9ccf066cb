"""Collective detection's arithmetic, wherever a capture's back end does its own."""

from collections.abc import Sequence

from millifix.acquisition.backend import Baseband
from millifix.collective.geometry import LocalGeometry
from millifix.collective.gpu_ranking_sums import GpuRankingSums
from millifix.collective.gpu_scans import GpuScanner, can_scan
from millifix.collective.likelihood import SatelliteMaps
from millifix.collective.ranking_sums import HostRankingSums, RankingSums
from millifix.collective.scans import HostScanner, Scanner
from millifix.hints import Surface
from millifix.measurement import Measurement


def ranking_sums_for(baseband: Baseband, cell_count: int) -> RankingSums:
    """A region of one cell is too little work to send to a GPU."""
    if baseband.device and cell_count > 1:
        return GpuRankingSums(baseband.device)
    return HostRankingSums()


def scanner_for(
    baseband: Baseband,
    geometry: LocalGeometry,
    satellites: Sequence[SatelliteMaps | Measurement],
    surface: Surface | None,
) -> Scanner:
    """A surface's height is looked up for each box, which only the host can do."""
    if baseband.device and not surface and can_scan(satellites):
        return GpuScanner(baseband.device, geometry, satellites)
    return HostScanner(baseband, geometry, satellites)
