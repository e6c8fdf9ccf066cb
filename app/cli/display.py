"""Results laid out for a person."""

import json
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import timedelta
from functools import partial
from typing import Any, TypeVar

from rich import box
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from rich.table import Table

from app.fixes.schemas import FixOutcome, Satellite
from millifix.inspection.parts import TEAR_FIELDS
from workers.compiling_ahead import compiling_ahead

Item = TypeVar("Item")

PATIENCE_S = 4.0
FIRST_PROGRESS_S = 5.0
_LONGEST_SILENCE_S = 60.0


def warn(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


@contextmanager
def counting(description: str, total: int | None) -> Iterator[Callable[..., None]]:
    """Show a bar, or a line now and then if redirected. Yield a function that advances it, by one or more."""
    console = Console(stderr=True, highlight=False)
    if not console.is_terminal:
        yield _ProgressLines(description, total).advance
        return
    with Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=console,
        transient=True,
        redirect_stdout=sys.stdout.isatty(),  # redirected output must still reach its file
    ) as progress:
        yield partial(progress.advance, progress.add_task(description, total=total))


class _ProgressLines:
    def __init__(self, description: str, total: int | None) -> None:
        self._description = description
        self._total = total
        self._done = 0
        self._started_s = time.monotonic()
        self._due_s = FIRST_PROGRESS_S

    def advance(self, count: int = 1) -> None:
        self._done += count
        elapsed_s = time.monotonic() - self._started_s
        if elapsed_s < self._due_s:
            return
        self._due_s = elapsed_s + min(elapsed_s, _LONGEST_SILENCE_S)
        of_total = f" of {self._total:,}" if self._total else ""
        warn(f"{self._description}: {self._done:,}{of_total} after {timedelta(seconds=round(elapsed_s))}")


def track(items: Sequence[Item], description: str) -> Iterator[Item]:
    with counting(description, len(items)) as advance:
        for item in items:
            yield item
            advance()


@contextmanager
def preparing_first_run(*, has_samples: bool) -> Iterator[None]:
    """After an install or an upgrade, compile on several cores, and tell a terminal why there is a wait."""
    with compiling_ahead(has_samples=has_samples) as is_first_run:
        if is_first_run and sys.stderr.isatty():
            warn("This first run compiles Millifix for your processor, which can take half a minute.")
            warn("Later runs start in a second or two.")
        yield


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


def show_solution(solution: FixOutcome) -> None:
    console = Console(highlight=False, markup=False)
    if solution.reason:
        console.print(f"No fix ({solution.reason.code}). {solution.reason.message}")
        if rough := solution.rough_position:
            place = f"{rough.latitude_deg:.4f}, {rough.longitude_deg:.4f}"
            basis = {"wifi": "by Wi-Fi", "cell": "by its cell"}.get(rough.source, "if it was at rest")
            console.print(f"Roughly     {place}, to {rough.accuracy_m:.0f} m {basis}; unchecked")
    else:
        used = sum(satellite.used for satellite in solution.satellites)
        console.print(f"Position    {solution.latitude_deg:.6f}, {solution.longitude_deg:.6f}", style="bold")
        caution = "; rough and unchecked" if solution.rough else ""
        console.print(f"Accuracy    {solution.accuracy_m:.1f} m (68 %){caution}")
        console.print(f"Height      {solution.height_m:.1f} m above the ellipsoid")
        console.print(f"Time        {solution.time:%Y-%m-%dT%H:%M:%S.%f}Z")
        console.print(f"Satellites  {used} used of {len(solution.satellites)} found")
        for line in _correction_lines(solution.corrections):
            console.print(line)
    if solution.satellites:
        show_rows(_rows(solution.satellites))


def _correction_lines(corrections: Mapping[str, Any]) -> Iterator[str]:
    for name, value in corrections.items():
        if name not in TEAR_FIELDS:
            yield f"Corrected   {name} to {json.dumps(value).removesuffix('.0')}, as the signal shows"
    if "tear_at_s" in corrections:
        at_ms = corrections["tear_at_s"] * 1e3
        from_ms = corrections["used_from_s"] * 1e3
        until_ms = corrections["used_until_s"] * 1e3
        yield f"Torn        at {at_ms:.1f} ms, so only {from_ms:.1f} to {until_ms:.1f} ms was used"


def show_rows(rows: Sequence[Sequence[str]]) -> None:
    """The first row holds the headings."""
    table = Table(box=box.SIMPLE)
    for heading in rows[0]:
        table.add_column(heading, justify="right")
    for row in rows[1:]:
        table.add_row(*row)
    Console(highlight=False, markup=False).print(table)


def _rows(satellites: list[Satellite]) -> list[list[str]]:
    rows = [["Satellite", "C/N0 dB-Hz", "Doppler Hz", "Elevation", "Residual m", "Used"]]
    for satellite in satellites:
        figures = (satellite.cn0_db_hz, satellite.doppler_hz, satellite.elevation_deg, satellite.residual_m)
        cells = ("" if figure is None else f"{figure:.1f}" for figure in figures)
        rows.append([satellite.satellite, *cells, "yes" if satellite.used else "no"])
    return rows
