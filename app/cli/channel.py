from pathlib import Path
from typing import Any

import click
from pydantic import Field

from app.cli.captures import open_capture
from app.cli.display import counting, explaining_delay, show_rows, warn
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
from app.laboratory import summary, tables
from millifix import Capture, InputError, NoFix, locate
from millifix.acquisition.chunks import chunk_count
from millifix.channel.analysis import PASSES, AnalysisSettings, analyse
from millifix.recordings.fields import FormatFields, SnapshotFields
from millifix.validation import Fields, Number, parse


class Integration(Fields):
    integration_s: Number | None = Field(
        None,
        ge=0.01,
        le=10,
        description="The coherent integration time of each measurement, in seconds. The default is 1, or "
        "the whole of a shorter capture.",
    )
    code_reach_chips: Number = Field(
        0.75,
        ge=0.1,
        le=4,
        description="How far to search either side of the reference's code phase, in chips. The default is "
        "0.75.",
    )
    frequency_reach_hz: Number = Field(
        0.6,
        ge=0,
        le=25,
        description="How far to search either side of the reference's frequency, in hertz. The default is "
        "0.6.",
    )
    allan_deviation: Number | None = Field(
        None,
        gt=0,
        le=1,
        description="The oscillator's Allan deviation. If you give it, you are warned when the integration "
        "time is too long for the oscillator.",
    )


@click.command()
@click.argument("reference", type=FILE)
@click.argument("rover", type=FILE)
@nav_option(required=True)
@codes_option
@click.option("--out", metavar="STEM", help="Write STEM.json, STEM.csv and the report STEM.html.")
@options_from(Integration)
@options_from(SnapshotFields)
@json_option
def channel(
    reference: Path,
    rover: Path,
    nav: tuple[Path, ...],
    codes: tuple[Path, ...],
    out: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Measure how much a site, such as a room, weakens each GPS satellite's signal.

    REFERENCE is a capture under open sky, and ROVER is a capture at the site. The two radios must share an
    oscillator and start on the same sample.
    """
    integration = parse(Integration, {name: options.pop(name) for name in Integration.model_fields})
    content, recorded = open_capture(reference, options)
    fields = parse(SnapshotFields, recorded | given(options))
    clear = Capture(content, fields.sample_format())
    content, own = open_capture(rover, options)
    stated = (own or recorded) | given(options)
    faded = Capture(
        content, parse(FormatFields, {n: stated.get(n) for n in FormatFields.model_fields}).sample_format()
    )
    if clear.format.signal or faded.format.signal:
        raise InputError("The analyser follows GPS L1 C/A. Give it captures of that signal.", field="signal")

    with explaining_delay():
        fix = locate(clear, fields.hints(), read_orbits(nav), codes=read_codes(codes))
    if isinstance(fix, NoFix):
        raise InputError(f"The reference gives no fix. Is it the first of the two files? {fix.message}")
    with counting("Correlating", PASSES * min(chunk_count(clear), chunk_count(faded))) as advance:
        findings = analyse(clear, faded, fix, AnalysisSettings(**integration.model_dump()), advance)
    for warning in findings.warnings:
        warn(warning)
    if out:
        from app.laboratory.report import as_html  # matplotlib takes a second to load

        report = as_html(findings, f"{rover.name} against {reference.name}")
        Path(out).parent.mkdir(parents=True, exist_ok=True)
        for suffix, text in {
            "json": tables.as_json(findings),
            "csv": tables.as_csv(findings),
            "html": report,
        }.items():
            Path(f"{out}.{suffix}").write_text(text, encoding="utf-8", errors="replace", newline="")
    if as_json:
        click.echo(tables.as_json(findings))
        return
    click.echo(summary.opening(findings))
    show_rows(summary.fades(findings))
    click.echo(
        f"Wrote {out}.json, {out}.csv and {out}.html."
        if out
        else "--out STEM writes the series and a report."
    )
