"""Results laid out for a person."""

import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from rich import box
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from rich.table import Table

from app.fixes.schemas import Satellite, Solution

Item = TypeVar("Item")

PATIENCE_S = 4.0


def warn(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def track(items: Sequence[Item], description: str) -> Iterator[Item]:
    """Show a bar while the items are worked through, but only to a terminal."""
    console = Console(stderr=True, highlight=False)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(
        *columns,
        console=console,
        transient=True,
        disable=not console.is_terminal,
        redirect_stdout=sys.stdout.isatty(),  # what goes to a file must stay there
    ) as progress:
        yield from progress.track(items, description=description)


@contextmanager
def explaining_delay() -> Iterator[None]:
    """Say why the work is slow if it is, but only to a terminal."""
    console = Console(stderr=True, highlight=False)
    notice = "Still working. The first run after installing compiles for up to a minute."
    timer = threading.Timer(PATIENCE_S, console.print, [notice])
    if console.is_terminal:
        timer.start()
    try:
        yield
    finally:
        timer.cancel()


def show_solution(solution: Solution) -> None:
    console = Console(highlight=False, markup=False)
    if solution.reason:
        console.print(f"No fix ({solution.reason.code}). {solution.reason.message}")
    else:
        used = sum(satellite.used for satellite in solution.satellites)
        console.print(f"Position    {solution.latitude_deg:.6f}, {solution.longitude_deg:.6f}", style="bold")
        console.print(f"Accuracy    {solution.accuracy_m:.1f} m (68 %)")
        console.print(f"Height      {solution.height_m:.1f} m above the ellipsoid")
        console.print(f"Time        {solution.time:%Y-%m-%dT%H:%M:%S.%f}Z")
        console.print(f"Satellites  {used} used of {len(solution.satellites)} found")
    if solution.satellites:
        console.print(_table(solution.satellites))


def _table(satellites: list[Satellite]) -> Table:
    table = Table(box=box.SIMPLE)
    for heading in ("Satellite", "C/N0 dB-Hz", "Doppler Hz", "Elevation", "Residual m", "Used"):
        table.add_column(heading, justify="right")
    for satellite in satellites:
        figures = (satellite.cn0_db_hz, satellite.doppler_hz, satellite.elevation_deg, satellite.residual_m)
        cells = ("" if figure is None else f"{figure:.1f}" for figure in figures)
        table.add_row(satellite.satellite, *cells, "yes" if satellite.used else "no")
    return table
