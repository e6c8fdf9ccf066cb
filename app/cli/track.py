import tempfile
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import click

from app.cli.display import counting
from app.cli.downloads import cache_dir_option, downloading
from app.cli.fix import PrintedFix
from app.cli.options import (
    codes_option,
    given,
    include_failed_option,
    json_option,
    nav_option,
    options_from,
    read_codes,
    read_orbits,
    smooth_option,
    spelt_as_options,
)
from app.cli.serve import checked_terrain, read_settings
from app.core.cores import usable_cores
from app.core.settings import Settings
from app.dashboard.report import write_report
from app.fixes.schemas import FixOutcome
from app.standalone import outputs
from app.standalone.solving import solve_spool
from app.standalone.spool import Spool
from app.standalone.summary import MOST_CORRECTIONS, Intake, describe_correction, summarise
from app.standalone.supply import Supply, supply_of
from millifix import InputError, RecordedSnapshot, Rejected, read_recording
from millifix.deployment.clocks import Period
from millifix.hints import with_terrain
from millifix.recordings.clock_offset import PeriodFields, RecordingFields
from millifix.signals.tables import TABLE_NAMES
from millifix.tracks.writers import writer_of
from millifix.validation import describe, parse


@click.command()
@click.argument(
    "paths", metavar="RECORDING...", type=click.Path(exists=True, path_type=Path), nargs=-1, required=True
)
@click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    multiple=True,
    help="A file to write: .csv, .movebank.csv, .geojson, .gpx, .kml, .nmea, or .html for a map. May repeat.",
)
@smooth_option
@include_failed_option
@nav_option(help="A RINEX navigation file. May repeat. Without any, the orbits are downloaded.")
@codes_option
@cache_dir_option
@click.option(
    "--workers",
    type=click.IntRange(1, 256),
    default=usable_cores,
    metavar="N",
    help="Processes to solve in; by default one a core.",
)
@click.option("--search-effort", metavar="VALUE", help="Scales the search for weak signals; 1 by default.")
@click.option("--max-capture-bytes", metavar="VALUE", help="The largest snapshot; 64 MiB by default.")
@options_from(Settings, ["offline", "backend", "terrain_dir"])
@options_from(RecordingFields)
@options_from(PeriodFields)
@json_option
def track(
    paths: tuple[Path, ...],
    out: tuple[Path, ...],
    smooth: bool,
    include_failed: bool,
    nav: tuple[Path, ...],
    codes: tuple[Path, ...],
    cache_dir: Path,
    workers: int,
    as_json: bool,
    **options: Any,
) -> None:
    """Solve whole recordings, with no service. The exit status is 1 when no snapshot is fixed."""
    own = ("offline", "backend", "terrain_dir", "max_capture_bytes")
    settings = read_settings({name: options.pop(name) for name in own})
    dates = parse(PeriodFields, given({name: options.pop(name) for name in PeriodFields.model_fields}))
    period = Period.of(dates.not_before, dates.not_after)
    outputs.check_outputs(out, [*paths, *nav, *codes])
    with ExitStack() as stack:
        tables = read_codes(codes)
        if nav:
            supply = supply_of(read_orbits(nav), tables)
        else:
            supply = Supply(stack.enter_context(downloading(tables, cache_dir, settings)), tables)
        spool = Spool(stack.enter_context(tempfile.TemporaryFile()))
        intake = _read(paths, given(options), spool, settings)
        with counting("Solving", len(spool.slots)) as advance:
            corrections = solve_spool(spool, supply, settings.backend, workers, advance, period)
        intake.notes += map(describe_correction, corrections[:MOST_CORRECTIONS])

        lacks_galileo = any(slot.size_bytes for slot in spool.slots) and len(supply.codes) < len(TABLE_NAMES)
        lines = summarise(spool, intake, lacks_galileo=lacks_galileo)
        summary = [spelt_as_options(line, track) for line in lines]
        is_any_fixed = any(slot.is_fixed for slot in spool.slots)
        if as_json:
            _print_fixes(spool)
        click.echo("\n".join(map(_wrapped, summary)), err=as_json)
        if is_any_fixed or (include_failed and spool.slots):
            for path in out:
                outputs.save(path, _pieces(path, spool, paths, summary, settings, smooth, include_failed))
                click.echo(f"Wrote      {path}", err=as_json)
        if is_any_fixed and not (out or as_json):
            click.echo("To save the fixes, add --out track.csv, or --out track.html for a map.")
    if not is_any_fixed:
        raise SystemExit(1)


def _read(paths: Sequence[Path], fields: dict[str, Any], spool: Spool, settings: Settings) -> Intake:
    """Everything is read first, so that a bad file is refused at once and the order of capture is known."""
    intake = Intake()
    terrain_dir = checked_terrain(settings, fields.get("surface"))
    with counting("Reading", None) as advance:
        for path in paths:
            entries = read_recording(path, max_capture_bytes=settings.max_capture_bytes, **fields)
            try:
                for entry in entries:
                    advance()
                    name = f"{path.name}, {entry.name}" if len(paths) > 1 else entry.name
                    if not isinstance(entry, RecordedSnapshot):
                        causes = intake.rejected if isinstance(entry, Rejected) else intake.skipped
                        causes.add(name, entry.message)
                    elif not spool.add(replace(entry, hints=with_terrain(entry.hints, terrain_dir))):
                        intake.skipped.add(name, "It repeats an earlier snapshot.")
            except InputError as error:
                raise InputError(f"'{path}': {describe(error)}") from error
    return intake


def _print_fixes(spool: Spool) -> None:
    click.echo("[", nl=False)
    for count, slot in enumerate(spool.in_order()):
        labels, outcome = spool.outcome(slot)
        fix = PrintedFix(**vars(FixOutcome.of(outcome)), **labels._asdict())
        click.echo(("," if count else "") + "\n" + fix.model_dump_json(), nl=False)
    click.echo("\n]")


def _wrapped(line: str) -> str:
    indent = " " * 11
    text = indent + line.lstrip() if line.startswith(" ") else line
    return textwrap.fill(text, 100, subsequent_indent=indent, break_on_hyphens=False, break_long_words=False)


def _pieces(
    path: Path,
    spool: Spool,
    recordings: Sequence[Path],
    summary: Sequence[str],
    settings: Settings,
    smooth: bool,
    include_failed: bool,
) -> Iterator[str]:
    first = click.format_filename(recordings[0].absolute(), shorten=True)
    rows = partial(outputs.rows, spool, unnamed=Path(first).stem)
    format = outputs.format_of(path)
    if format != outputs.PAGE:
        write = writer_of(format, include_failed=include_failed)
        return write(rows(smoothed=smooth, include_failed=include_failed))
    return write_report(
        rows(smoothed=smooth, include_failed=True),
        rows(smoothed=True, include_failed=True),
        title=first + (f" and {len(recordings) - 1} more" if len(recordings) > 1 else ""),
        summary=summary,
        settings=settings,
    )
