import json
import math
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click
from pydantic import Field

from app.cli.captures import open_capture
from app.cli.display import explaining_delay, show_rows
from app.cli.options import FILE, given, json_option, nav_option, options_from, read_orbits
from millifix import Capture, Hints, InputError, SampleFormat
from millifix.constants import L1_HZ
from millifix.inspection.advice import all_advice
from millifix.inspection.diagnosis import Clocks, diagnose
from millifix.inspection.levels import Levels, measure_levels
from millifix.measurement import Measurement
from millifix.recordings.fields import FormatFields, FrequencyUncertainty
from millifix.validation import Number, Time, parse

_PLOT_ROWS = 6
_ROW_DB = 3.0


class InspectFields(FormatFields):
    captured_at: Time | None = Field(
        None,
        description="When the capture was taken, with a time zone. Together with --nav, it shows whether "
        "the sign of Q or of the IF is wrong.",
    )
    time_uncertainty_s: Number = Field(
        60.0, ge=0, le=1e9, description="The largest error of that time, in seconds. The default is 60."
    )
    frequency_uncertainty_hz: FrequencyUncertainty = None


@click.command()
@click.argument("path", metavar="CAPTURE", type=FILE)
@nav_option()
@options_from(InspectFields, [name for name in InspectFields.model_fields if name not in ("signal", "combs")])
@json_option
def inspect(path: Path, nav: tuple[Path, ...], as_json: bool, **options: Any) -> None:
    """Show a capture's levels, spectrum and satellites, and check its sample format.

    Use this when a new device gets no fix. It tries the common mistakes in a format, such as a wrong bit
    order or IF, and prints the options that correct them. It needs no time and no orbits.

    The exit status is 1 if the format seems wrong or no satellite is found.
    """
    content, recorded = open_capture(path, options)
    fields = parse(InspectFields, recorded | given(options))
    format = fields.sample_format()
    oscillator_hz = fields.oscillator_reach_hz(fields.frequency_uncertainty_hz)
    if format.signal:
        raise InputError(
            "`inspect` cannot search for the multicarrier signal. Use `millifix fix` on this capture.",
            field="signal",
        )
    if nav and not fields.captured_at:
        raise InputError("It is required with --nav. Give the time of the capture.", field="captured_at")
    known = None
    if nav and fields.captured_at:
        hints = Hints(
            captured_at=fields.captured_at,
            time_uncertainty_s=fields.time_uncertainty_s,
            frequency_uncertainty_hz=oscillator_hz,
        )
        known = hints, read_orbits(nav)
    with explaining_delay():
        diagnosis = diagnose(content, format, oscillator_hz, known)
    levels = measure_levels(Capture(content, diagnosis.best.format))
    changes = diagnosis.changes
    advice = all_advice(diagnosis, levels, _spelt, had_orbits=bool(known))
    rows = [_row(peak, format) for peak in diagnosis.best.satellites]
    if as_json:
        clocks = asdict(diagnosis.clocks) if diagnosis.clocks else None
        tear = None
        if diagnosis.tear:
            tear = {"at_s": diagnosis.tear.edge.at_s, "lost_samples": diagnosis.tear.lost_samples}
        report = {"levels": asdict(levels), "satellites": rows, "clocks": clocks, "tear": tear}
        click.echo(json.dumps(report | {"changes": changes, "advice": advice}, indent=2))
    else:
        _show_levels(levels, diagnosis.best.format)
        if diagnosis.clocks:
            _show_clocks(diagnosis.clocks)
        if rows:
            cells = ([r["satellite"], f"{r['cn0_db_hz']:.1f}", f"{r['doppler_hz']:.0f}"] for r in rows)
            show_rows([["Satellite", "C/N0 dB-Hz", "Doppler Hz"], *cells])
        click.echo("\n".join(advice))
    if changes or not diagnosis.best.power_hz:
        raise SystemExit(1)


def _row(peak: Measurement, format: SampleFormat) -> dict[str, Any]:
    band = format.bands[0]
    return {
        "satellite": f"R k={band.signal_in(peak).channel:+}" if band.has_channels else peak.satellite,
        "cn0_db_hz": peak.cn0_db_hz,
        "doppler_hz": peak.doppler_hz * peak.doppler_scale,
        "code_phase_s": peak.code_phase_s,
    }


def _spelt(changes: Mapping[str, Any]) -> str:
    def option(name: str, value: Any) -> str:
        if isinstance(value, bool):
            return f"--{'' if value else 'no-'}{name}"
        values = value if isinstance(value, tuple) else [value]
        return f"--{name}=" + ",".join(each if isinstance(each, str) else f"{each:.10g}" for each in values)

    return " ".join(option(name.replace("_", "-"), value) for name, value in changes.items())


def _show_levels(levels: Levels, format: SampleFormat) -> None:
    rate_mhz = format.sample_rate_hz / 1e6
    duration_ms = levels.duration_s * 1e3
    click.echo(f"Read as    {format.encoding} at {rate_mhz:g} MHz: {duration_ms:.5g} ms")
    for name, mean, deviation in zip(
        "IQ" if format.is_complex else ["Samples"], levels.means, levels.deviations, strict=True
    ):
        click.echo(f"{name:11}mean {mean:.3g}, deviation {deviation:.3g}")
    if levels.value_shares:
        shares = (f"{value} ({share:.0%})" for value, share in levels.value_shares.items())
        click.echo(f"Values     {', '.join(shares)}")
    top_db = _ROW_DB * math.ceil(max(levels.band_levels_db) / _ROW_DB)
    click.echo("Spectrum")
    for level_db in (top_db - _ROW_DB * row for row in range(_PLOT_ROWS)):
        bars = "".join("#" if own > level_db - _ROW_DB / 2 else " " for own in levels.band_levels_db)
        click.echo(f"{level_db:+5.0f} dB  |{bars}|")
    ends = (f"{hz / 1e6:g} MHz" for hz in (levels.low_hz, levels.high_hz))
    click.echo("{:10}{:<33}{:>33}".format("", *ends))


def _show_clocks(clocks: Clocks) -> None:
    if clocks.frequency_offset_hz is not None:
        offset_hz = clocks.frequency_offset_hz
        sigma_hz = clocks.frequency_offset_sigma_hz
        click.echo(
            f"Oscillator {offset_hz:+.0f} ± {sigma_hz:.0f} Hz at L1 ({offset_hz / L1_HZ * 1e6:+.1f} ppm)"
        )
    if clocks.sample_rate_hz is not None:
        click.echo(f"True rate  {clocks.sample_rate_hz:.1f} ± {clocks.sample_rate_sigma_hz:.1f} Hz")
