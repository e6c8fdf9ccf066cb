from datetime import datetime
from pathlib import Path
from typing import Any, Literal

import click
from pydantic import Field

from app.cli.captures import open_capture
from app.cli.display import counting, show_solution
from app.cli.downloads import cache_dir_option, download
from app.cli.options import FILE, given, json_option, nav_option, options_from, read_orbits
from app.cli.serve import read_settings
from app.core.settings import Settings
from app.fixes.schemas import FixOutcome, Status
from millifix import Capture, Hints, Orbits
from millifix.acquisition.chunks import chunk_count
from millifix.orbits.rinex_writer import write_navigation
from millifix.positioning import reception
from millifix.receiver.rinex import write_observations
from millifix.recordings.fields import FormatFields, FrequencyUncertainty
from millifix.validation import Time, parse


class ReceiveFields(FormatFields):
    captured_at: Time | None = Field(
        None,
        description="Roughly when the capture was taken. It must be within three days for a capture too "
        "short to contain its orbits, and otherwise within nine years.",
    )
    frequency_uncertainty_hz: FrequencyUncertainty = None
    tracking: Literal["loops", "bass"] = Field(
        "loops",
        description="The tracking method: loops (the default) for carrier and code loops, or bass for "
        "Tsui's block adjustment.",
    )


class PrintedReception(FixOutcome):
    fixes: list[FixOutcome] = Field(description="One a second. The other fields are those of the first.")


@click.command()
@click.argument("path", metavar="CAPTURE", type=FILE)
@nav_option(
    help="A navigation file, for a capture too short to contain its own orbits. Without this "
    "option, missing orbits are downloaded. Can be repeated."
)
@cache_dir_option
@options_from(Settings, ["offline"])
@click.option(
    "--rinex", metavar="STEM", help="Write the pseudoranges to STEM.obs, and the decoded orbits to STEM.nav."
)
@options_from(ReceiveFields)
@json_option
def receive(
    path: Path,
    nav: tuple[Path, ...],
    cache_dir: Path,
    offline: bool | None,
    rinex: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Track the GPS satellites through a long capture, and compute a fix every second.

    A capture of 37 s or more needs no time, position or orbits, because they are decoded from the signal. A
    capture of 8 s or more needs --captured-at, and its orbits come from --nav or are downloaded.

    The exit status is 1 if there is no fix.
    """
    content, recorded = open_capture(path, options)
    fields = parse(ReceiveFields, recorded | given(options))
    capture = Capture(content, fields.sample_format())
    settings = read_settings({"offline": offline})
    stored = read_orbits(nav) if nav else None

    def orbits_at(time: datetime) -> Orbits:
        return download(Hints(captured_at=time), {}, cache_dir, settings)[0] if stored is None else stored

    with counting("Tracking", chunk_count(capture)) as advance:
        result = reception.receive(
            capture,
            near=fields.captured_at,
            orbits_at=orbits_at,
            frequency_uncertainty_hz=fields.oscillator_reach_hz(fields.frequency_uncertainty_hz),
            method=fields.tracking,
            progress=advance,
        )
    decoded = result.decoded
    solution = FixOutcome.of(result.outcome)
    if rinex and result.epochs:
        Path(f"{rinex}.obs").write_text(write_observations(result.epochs), encoding="ascii")
    if rinex and decoded.ephemerides:
        navigation = write_navigation(decoded.ephemerides, decoded.ionosphere)
        Path(f"{rinex}.nav").write_text(navigation, encoding="ascii")
    if as_json:
        click.echo(
            PrintedReception(**vars(solution), fixes=list(map(FixOutcome.of, result.fixes))).model_dump_json(
                indent=2
            )
        )
    else:
        show_solution(solution)
        ionosphere = "the ionosphere" if decoded.ionosphere else "no ionosphere"
        click.echo(
            f"Decoded     {len(decoded.ephemerides)} orbits, {len(decoded.almanac)} almanacs and {ionosphere}"
        )
        click.echo(f"Series      {len(result.fixes)} fixes; --json lists them")
    if solution.status is not Status.FIXED:
        raise SystemExit(1)
