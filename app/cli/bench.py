import json
from dataclasses import asdict

import click
from rich import box
from rich.console import Console
from rich.table import Table

from app.cli.display import explaining_delay
from app.cli.options import json_option
from millifix.acquisition.choice import BackendName, open_backend
from workers.bench import Timing, fft_s, time_backend


@click.command()
@click.option(
    "--backend",
    type=click.Choice(["auto", "cpu", "cuda"]),
    default="auto",
    help="Time the CPU or the GPU (cuda). The default, auto, times each that is available.",
)
@click.option(
    "--snapshots",
    type=click.IntRange(1, 1000),
    default=20,
    help="How many snapshots to time in each case. The default is 20.",
)
@json_option
def bench(backend: BackendName, snapshots: int, as_json: bool) -> None:
    """Measure how fast this computer solves snapshots.

    It simulates its own snapshots (12 ms of one-bit samples), so it needs no files and no network.
    """
    backends = [open_backend(backend)]
    if backend == "auto" and backends[0].name != "cpu":
        backends.insert(0, open_backend("cpu"))
    unit_s = fft_s()
    with explaining_delay():
        results = [time_backend(each, snapshots, unit_s) for each in backends]
    if as_json:
        items = [asdict(timing) for timings in results for timing in timings]
        click.echo(json.dumps({"fft_s": unit_s, "timings": items}, indent=2))
        return
    console = Console(highlight=False, markup=False)
    for timings in results:
        console.print(_table(timings))
    console.print(f"One 4096-point FFT takes {unit_s * 1e6:.1f} µs on one core.")


def _table(timings: list[Timing]) -> Table:
    table = Table(f"{timings[0].backend} back end", box=box.SIMPLE)
    for timing in timings:
        table.add_column(_label(timing.case), justify="right")
    for stage in dict.fromkeys(stage for timing in timings for stage in timing.stage_times_s):
        table.add_row(
            f"{_label(stage)}, ms", *(f"{t.stage_times_s.get(stage, 0) * 1e3:.1f}" for t in timings)
        )
    table.add_row("Total, ms", *(f"{t.time_s * 1e3:.1f}" for t in timings), style="bold")
    table.add_row("Total, in FFTs", *(f"{t.time_ffts:,.0f}" for t in timings))
    table.add_row("Fixes a second", *(f"{t.fixes_per_s:.1f}" for t in timings))
    table.add_row("Fixed", *(f"{t.fixed} of {t.snapshots}" for t in timings))
    return table


def _label(name: str) -> str:
    return name.replace("_", " ").capitalize()
