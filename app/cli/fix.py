from contextlib import closing
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import click
from platformdirs import user_cache_path

from app.cli.display import explaining_delay, show_solution, track, warn
from app.cli.options import (
    FILE,
    codes_option,
    given,
    json_option,
    merge_orbits,
    nav_option,
    options_from,
    read_codes,
    read_orbits,
)
from app.cli.serve import read_settings
from app.fixes.requests import LabelledFields
from app.fixes.schemas import Solution, Status
from app.settings import Settings
from app.validation import parse
from millifix import Capture, Hints, Orbits, locate
from millifix.acquisition.choice import open_backend
from millifix.compiling import taking_turns
from millifix.samples.profiles import profile_named
from millifix.samples.sigmf import DATA_SUFFIX, META_SUFFIX, read_sigmf
from millifix.signals.tables import TABLE_NAMES
from workers.loading import loading


class PrintedFix(Solution):
    device_id: str | None
    captured_at: datetime
    temperature_c: float | None
    battery_v: float | None


@click.command()
@click.argument("path", metavar="CAPTURE", type=FILE)
@nav_option(help="A RINEX navigation file. May repeat. Without any, the orbits are downloaded.")
@codes_option
@click.option(
    "--cache-dir",
    type=click.Path(file_okay=False, path_type=Path),
    envvar="MILLIFIX_CACHE_DIR",
    default=lambda: user_cache_path("millifix", appauthor=False),
    help="Where downloads are kept; by default in the user's cache folder.",
)
@options_from(Settings, ["offline", "backend"])
@options_from(LabelledFields)
@json_option
def fix(
    path: Path,
    nav: tuple[Path, ...],
    codes: tuple[Path, ...],
    cache_dir: Path,
    offline: bool | None,
    backend: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Print the fix of a raw file or a .sigmf-meta. The exit status is 1 when there is none."""
    settings = read_settings({"offline": offline, "backend": backend})
    chosen = open_backend(settings.backend)
    content, recorded = _open(path, options["profile"])
    if options["encoding"] not in (None, recorded.get("encoding")):
        recorded.pop("levels", None)
    fields = parse(LabelledFields, recorded | given(options))
    capture = Capture(content, fields.sample_format())
    hints, tables = fields.hints(), read_codes(codes)
    with loading():
        if nav:
            orbits = read_orbits(nav)
        else:
            orbits, tables = _download(hints, tables, cache_dir, settings)
    with explaining_delay(), taking_turns():
        solution = Solution.of(locate(capture, hints, orbits, codes=tables, backend=chosen))
    if as_json:
        labels = fields.model_dump(include=set(PrintedFix.model_fields))
        click.echo(PrintedFix(**vars(solution), **labels).model_dump_json(indent=2))
    else:
        show_solution(solution)
        click.echo(f"Back end    {chosen.name}")
    if solution.status is not Status.FIXED:
        raise SystemExit(1)


def _download(
    hints: Hints, tables: dict[str, bytes], folder: Path, settings: Settings
) -> tuple[Orbits, dict[str, bytes]]:
    from app.cli.cache import Cache, days_needed
    from app.feed.archives import Archives

    now = datetime.now(UTC)
    with closing(Archives(settings)) as archives:
        cache = Cache(folder, archives, warn)
        days = track(days_needed(hints, now), "Fetching orbits")
        files = [file for day in days if (file := cache.navigation(day, now))]
        if files and len(tables) < len(TABLE_NAMES):
            tables = cache.codes() | tables
    return merge_orbits(files), tables


def _open(path: Path, profile: str | None) -> tuple[bytes, dict[str, Any]]:
    """Return the samples, and the fields that the file itself gives."""
    if path.suffix not in (META_SUFFIX, DATA_SUFFIX) or not path.with_suffix(META_SUFFIX).exists():
        return path.read_bytes(), {}
    recording = read_sigmf(path)
    recorded = asdict(recording.capture.format) | {"captured_at": recording.captured_at}
    recorded["conjugate"] = recorded["conjugate"] or profile_named(profile).conjugate  # SigMF cannot say
    return recording.capture.content, recorded
