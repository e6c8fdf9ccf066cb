from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Any

import click

from app.cli.display import explaining_delay, show_solution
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
from app.fixes.requests import LabelledFields
from app.fixes.schemas import Solution, Status
from app.validation import parse
from millifix import Capture, locate
from millifix.samples.profiles import profile_named
from millifix.samples.sigmf import DATA_SUFFIX, META_SUFFIX, read_sigmf


class PrintedFix(Solution):
    device_id: str | None
    captured_at: datetime
    temperature_c: float | None
    battery_v: float | None


@click.command()
@click.argument("path", metavar="CAPTURE", type=FILE)
@nav_option
@codes_option
@options_from(LabelledFields)
@json_option
def fix(path: Path, nav: tuple[Path, ...], codes: tuple[Path, ...], as_json: bool, **options: Any) -> None:
    """Print the fix of a raw file or a .sigmf-meta. The exit status is 1 when there is none."""
    content, recorded = _open(path, options["profile"])
    if options["encoding"] not in (None, recorded.get("encoding")):
        recorded.pop("levels", None)
    fields = parse(LabelledFields, recorded | given(options))
    capture = Capture(content, fields.sample_format())
    with explaining_delay():
        solution = Solution.of(locate(capture, fields.hints(), read_orbits(nav), codes=read_codes(codes)))
    if as_json:
        labels = fields.model_dump(include=set(PrintedFix.model_fields))
        click.echo(PrintedFix(**vars(solution), **labels).model_dump_json(indent=2))
    else:
        show_solution(solution)
    if solution.status is not Status.FIXED:
        raise SystemExit(1)


def _open(path: Path, profile: str | None) -> tuple[bytes, dict[str, Any]]:
    """Return the samples, and the fields that the file itself gives."""
    if path.suffix not in (META_SUFFIX, DATA_SUFFIX) or not path.with_suffix(META_SUFFIX).exists():
        return path.read_bytes(), {}
    recording = read_sigmf(path)
    recorded = asdict(recording.capture.format) | {"captured_at": recording.captured_at}
    recorded["conjugate"] = recorded["conjugate"] or profile_named(profile).conjugate  # SigMF cannot say
    return recording.capture.content, recorded
