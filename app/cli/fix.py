from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import click

from app.cli.captures import open_capture, open_other_bands
from app.cli.display import preparing_first_run, show_solution
from app.cli.downloads import cache_dir_option, download, download_near
from app.cli.navigation import NAV_HELP
from app.cli.options import (
    FILE,
    codes_option,
    given,
    json_option,
    nav_option,
    options_from,
    read_codes,
    read_orbits,
)
from app.cli.serve import checked_terrain, read_settings
from app.core.settings import Settings
from app.fixes.schemas import FixOutcome, Status
from app.standalone.summary import lacks_its_day, missing_orbits
from millifix import (
    Capture,
    DataBits,
    Fix,
    InputError,
    NoFix,
    Observation,
    Orbits,
    locate,
    locate_observed,
)
from millifix.hints import with_terrain
from millifix.positioning.more_orbits import WantedOrbits, with_more_orbits
from millifix.positioning.reference import read_data_bits
from millifix.positioning.regions import has_no_date
from millifix.recordings.fields import LabelledFields
from millifix.recordings.requests import read_request
from millifix.samples.profiles import MESSAGE_PROFILES
from millifix.validation import parse
from workers.loading import loading
from workers.specs import backend_here

_LONGER_THAN_A_MESSAGE = 1 << 16


class PrintedFix(FixOutcome):
    device_id: str | None
    captured_at: datetime
    temperature_c: float | None
    battery_v: float | None


@click.command()
@click.argument("path", metavar="CAPTURE", type=FILE)
@click.argument("others", metavar="[OTHER_BAND]...", type=FILE, nargs=-1)
@click.option(
    "--other-format",
    multiple=True,
    metavar="FIELDS",
    help="How an OTHER_BAND file's format differs from the other options, such as "
    "'centre_frequency_hz=1176.45e6 if_hz=0'. Give it once for each file, in order.",
)
@nav_option(help=f"{NAV_HELP} Without this option, the orbits are downloaded.")
@codes_option
@cache_dir_option
@click.option(
    "--reference",
    type=FILE,
    help="A capture taken at the same moment under open sky. Its navigation bits are removed "
    "from CAPTURE, so that weaker signals can be found.",
)
@options_from(Settings, ["offline", "backend", "terrain_dir"])
@options_from(LabelledFields)
@json_option
def fix(
    path: Path,
    others: tuple[Path, ...],
    other_format: tuple[str, ...],
    nav: tuple[Path, ...],
    codes: tuple[Path, ...],
    cache_dir: Path,
    reference: Path | None,
    offline: bool | None,
    backend: str | None,
    terrain_dir: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Find the position and time of one capture. No service is needed.

    CAPTURE is a file of raw samples. A SigMF or WAV file states its own sample format, and usually its time.
    For a file with no header, give --captured-at, and either --profile or --encoding and --sample-rate-hz.
    For a file of many snapshots, use `millifix track`.

    Each OTHER_BAND is a capture of another band, such as L5, that starts at the same instant.

    The exit status is 1 if there is no fix.
    """
    settings = read_settings({"offline": offline, "backend": backend, "terrain_dir": terrain_dir})
    chosen = backend_here(settings.backend, lambda note: click.echo(note, err=True))
    content, fields = _open(path, options)
    content = _with_other_bands(content, open_other_bands(others, other_format, options))
    if reference and not isinstance(content, Capture):
        raise InputError(
            "This option works only with raw samples, not with a chip's measurements. Leave it out.",
            field="reference",
        )
    hints = with_terrain(fields.hints(), checked_terrain(settings, fields.surface))
    tables = read_codes(codes)
    click.get_current_context().with_resource(preparing_first_run(has_samples=isinstance(content, Capture)))
    with loading():
        if nav:
            orbits = read_orbits(nav)
        else:
            orbits, tables = download(hints, tables, cache_dir, settings)
    bits = _bits_of(reference, options, fields, orbits, tables) if reference else None

    def solve_with(wanted: Sequence[WantedOrbits]) -> Fix | NoFix | None:
        nonlocal orbits
        if wanted:
            if not (added := download_near(wanted, cache_dir, settings)):
                return None
            orbits = added[0].joined([*added[1:], orbits])
        if isinstance(content, Capture):
            return locate(content, hints, orbits, codes=tables, backend=chosen, data_bits=bits)
        return locate_observed(content, hints, orbits)

    outcome = solve_with([])
    assert outcome
    if not nav:
        outcome = with_more_orbits(outcome, lambda each: each, hints, datetime.now(UTC), solve_with)
    if isinstance(outcome, NoFix) and lacks_its_day(outcome, hints.captured_at) and not has_no_date(hints):
        advice = missing_orbits([hints.captured_at.astimezone(UTC).date()])
        outcome = replace(outcome, message=" ".join(advice))
    solution = FixOutcome.of(outcome)
    if as_json:
        labels = fields.model_dump(include=set(PrintedFix.model_fields))
        click.echo(PrintedFix(**vars(solution), **labels).model_dump_json(indent=2))
    else:
        show_solution(solution)
        click.echo(f"Back end    {chosen.name}")
    if solution.status is not Status.FIXED:
        raise SystemExit(1)


def _open(path: Path, options: dict[str, Any]) -> tuple[Capture | tuple[Observation, ...], LabelledFields]:
    if str(options["profile"]).strip().lower() in MESSAGE_PROFILES:
        with path.open("rb") as file:
            message = file.read(_LONGER_THAN_A_MESSAGE)
        snapshot = read_request(given(options), message, max_capture_bytes=_LONGER_THAN_A_MESSAGE)
        dated = given(options) | {"captured_at": snapshot.hints.captured_at}
        return snapshot.content, parse(LabelledFields, dated)
    content, recorded = open_capture(path, options)
    fields = parse(LabelledFields, recorded | given(options))
    return Capture(content, fields.sample_format()), fields


def _with_other_bands(
    content: Capture | tuple[Observation, ...], others: tuple[Capture, ...]
) -> Capture | tuple[Observation, ...]:
    if not others:
        return content
    if not isinstance(content, Capture):
        raise InputError("A chip's measurements cannot have other bands. Give one file.")
    return replace(content, other_bands=others)


def _bits_of(
    path: Path, options: dict[str, Any], own: LabelledFields, orbits: Orbits, tables: dict[str, bytes]
) -> DataBits:
    content, recorded = open_capture(path, options)
    fields = parse(LabelledFields, own.model_dump(exclude_none=True) | given(recorded) | given(options))
    capture = Capture(content, fields.sample_format())
    outcome = locate(capture, fields.hints(), orbits, codes=tables)
    if isinstance(outcome, NoFix):
        raise InputError(
            f"It gives no fix, so its navigation bits cannot be timed. {outcome.message}", field="reference"
        )
    if fields.time_uncertainty_s < outcome.time_accuracy_s:
        outcome = replace(outcome, time=fields.captured_at)
    return read_data_bits(capture, outcome, orbits)
