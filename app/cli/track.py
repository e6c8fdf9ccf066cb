import tempfile
import textwrap
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import click

from app.cli.display import counting, preparing_first_run, warn
from app.cli.downloads import GivenOrbits, cache_dir_option, downloading
from app.cli.fix import PrintedFix
from app.cli.navigation import NAV_HELP
from app.cli.options import (
    animal_id_option,
    codes_option,
    covariance_option,
    given,
    include_failed_option,
    json_option,
    nav_option,
    options_from,
    read_codes,
    smooth_option,
    spelt_as_options,
)
from app.cli.resuming import Solving, solve_resuming
from app.cli.serve import checked_terrain, read_settings
from app.core.cores import usable_cores
from app.core.settings import Settings
from app.fixes.filters import FilterFields
from app.fixes.schemas import FixOutcome
from app.standalone import outputs
from app.standalone.provenance import describe_file, provenance
from app.standalone.spool import Spool
from app.standalone.summary import Intake, summarise, trim
from millifix import InputError, RecordedSnapshot, Rejected, read_recording
from millifix.deployment.clocks import Period
from millifix.hints import with_terrain
from millifix.recordings.clock_offset import PeriodFields, RecordingFields
from millifix.signals.tables import TABLE_NAMES
from millifix.tracks.writers import Extras
from millifix.validation import Fields, Name, describe, parse


class _OutputFields(Fields):
    """The options that change only what is written."""

    smooth: bool = False
    include_failed: bool = False
    covariance: bool = False
    animal_id: Name | None = None


@click.command()
@click.argument(
    "paths", metavar="RECORDING...", type=click.Path(exists=True, path_type=Path), nargs=-1, required=True
)
@click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    multiple=True,
    help="A file to write: .csv, .movebank.csv, .geojson, .gpx, .kml, .nmea, .html for a map, "
    "or .png, .pdf or .svg for a figure. Can be repeated.",
)
@smooth_option
@include_failed_option
@covariance_option
@animal_id_option
@options_from(FilterFields, ["since", "until"])
@nav_option(help=f"{NAV_HELP} Without this option, the orbits are downloaded.")
@codes_option
@cache_dir_option
@click.option("--solve-again", is_flag=True, help="Ignore saved progress, and solve every snapshot again.")
@click.option(
    "--workers",
    type=click.IntRange(1, 256),
    default=usable_cores,
    metavar="N",
    help="The number of worker processes. The default is one for each CPU core.",
)
@click.option(
    "--search-effort",
    metavar="VALUE",
    help="Multiplies the work spent searching for weak signals. The default is 1.",
)
@click.option(
    "--max-capture-bytes",
    metavar="VALUE",
    help="The largest capture to accept, in bytes. The default is 64 MiB.",
)
@options_from(Settings, ["offline", "backend", "terrain_dir"])
@options_from(RecordingFields)
@options_from(PeriodFields)
@json_option
def track(
    paths: tuple[Path, ...],
    out: tuple[Path, ...],
    nav: tuple[Path, ...],
    codes: tuple[Path, ...],
    cache_dir: Path,
    as_json: bool,
    **options: Any,
) -> None:
    """Solve every snapshot in one or more recordings. No service is needed.

    RECORDING is a file or folder from a tracker, such as SnapperGPS's JSON or zip, JSON Lines, or a u-blox,
    Android or RINEX log. Most recordings state their own format and times, so --out is usually the only
    option that you need.

    If you interrupt the command, it writes the fixes found so far. Run the same command again to continue.

    The exit status is 1 if no snapshot gets a fix.
    """
    stated = dict(options)
    settings = read_settings(_taken(options, ("offline", "backend", "terrain_dir", "max_capture_bytes")))
    span = parse(FilterFields, _taken(options, ("since", "until")))
    wanted = parse(_OutputFields, _taken(options, _OutputFields.model_fields))
    dates = parse(PeriodFields, given(_taken(options, PeriodFields.model_fields)))
    period = Period.of(dates.not_before, dates.not_after)
    solving = Solving(settings.backend, options.pop("workers"), period, cache_dir, options.pop("solve_again"))
    outputs.check_outputs(out, [*paths, *nav, *codes])
    with ExitStack() as stack:
        tables = read_codes(codes)
        source = GivenOrbits(nav) if nav else stack.enter_context(downloading(tables, cache_dir, settings))
        spool = Spool(stack.enter_context(tempfile.TemporaryFile()))
        intake = _read(paths, given(options), spool, settings)
        stack.enter_context(preparing_first_run(has_samples=any(slot.size_bytes for slot in spool.slots)))
        recordings = [describe_file(path) for path in paths if out]
        if not period.is_given:  # or else the device's times may say nothing
            trim(spool, intake, span.since, span.until)
        stop = solve_resuming(spool, intake, source, tables, solving)
        trim(spool, intake, span.since, span.until)

        lacks_galileo = any(slot.size_bytes for slot in spool.slots) and not tables.keys() >= set(TABLE_NAMES)
        lines = summarise(spool, intake, lacks_galileo=lacks_galileo, has_orbits=cache(source.has_day))
        summary = [spelt_as_options(line, track) for line in lines]
        fixed_count = sum(slot.is_fixed for slot in spool.slots)
        # The files come first, since printing fails if the reader of a pipe has gone.
        written: list[str] = []
        faults: list[str] = []
        if out and (fixed_count or (wanted.include_failed and spool.slots)):
            record = provenance(
                options=stated,
                recordings=recordings,
                orbit_files=source.files_of(spool.days()),
                codes=tables,
                result={"snapshots": len(spool.slots), "fixes": fixed_count, "complete": stop is None},
            )
            written, faults = _write(out, _results(paths, spool, summary, record, settings, wanted))
        if as_json:
            _print_fixes(spool)
    click.echo("\n".join([*map(_wrapped, summary), *written]), err=as_json)
    if fixed_count and not (out or as_json):
        click.echo("To save the fixes, add --out track.csv, or --out track.html for a map.")
    for fault in faults:
        warn(fault)
    if stop:
        raise stop
    if faults or not fixed_count:
        raise SystemExit(2 if faults else 1)


def _taken(options: dict[str, Any], names: Iterable[str]) -> dict[str, Any]:
    return {name: options.pop(name) for name in names}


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


def _results(
    recordings: Sequence[Path],
    spool: Spool,
    summary: Sequence[str],
    record: dict[str, Any],
    settings: Settings,
    wanted: _OutputFields,
) -> outputs.Results:
    name = click.format_filename(recordings[0].absolute(), shorten=True)
    others = f" and {len(recordings) - 1} more" if len(recordings) > 1 else ""
    return outputs.Results(
        spool=spool,
        name=name,
        title=wanted.animal_id or name + others,
        summary=summary,
        provenance=record,
        settings=settings,
        smooth=wanted.smooth,
        extras=Extras(wanted.include_failed, wanted.covariance, wanted.animal_id),
    )


def _write(paths: Sequence[Path], results: outputs.Results) -> tuple[list[str], list[str]]:
    """Return a line for each file that was written, and one for each that was not."""
    written = []
    faults = []
    for path in paths:
        try:
            outputs.write_output(path, results)
        except Exception as error:  # whatever stops one output must not stop the others
            faults.append(f"Error: '{click.format_filename(path)}' was not written. {error}")
        else:
            written.append(f"Wrote      {click.format_filename(path)}")
    return written, faults
