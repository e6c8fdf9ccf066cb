import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click
from pydantic import Field

from app.cli.options import (
    codes_option,
    given,
    json_option,
    nav_option,
    options_from,
    read_codes,
    read_orbits,
)
from app.fixes.requests import FormatFields
from app.validation import Number, Time, parse
from millifix import read_navigation
from millifix.samples.profiles import profile_named
from millifix.samples.sigmf import write_sigmf
from millifix.signals.catalog import SIGNALS
from millifix.simulation import captures
from millifix.simulation.messages import navigation_messages

DEFAULT_FORMAT = {"encoding": "ci8", "sample_rate_hz": 4_000_000.0}


class Scene(FormatFields):
    time: Time = Field(description="The time of the first sample, with a zone. Required.")
    latitude_deg: Number = Field(description="Degrees, positive to the north. Required.")
    longitude_deg: Number = Field(description="Degrees, positive to the east. Required.")
    height_m: Number = Field(0.0, description="Metres above the ellipsoid; 0 by default.")
    duration_ms: Number = Field(20.0, ge=1, le=120_000, description="Milliseconds; 20 by default.")
    cn0_db_hz: Number | None = Field(None, description="One C/N0 for all; by default it follows elevation.")
    frequency_offset_hz: Number = Field(0.0, description="The oscillator's offset at L1; 0 by default.")
    drift_hz_per_s: Number = Field(0.0, ge=-1e3, le=1e3, description="Of that offset; 0 by default.")
    velocity_east_m_per_s: Number = Field(0.0, description="0 by default.")
    velocity_north_m_per_s: Number = Field(0.0, description="0 by default.")
    seed: int = Field(0, description="Chooses the noise, and data bits other than GPS's; 0 by default.")


@click.command()
@nav_option(required=True)
@codes_option
@click.option("--out", metavar="STEM", required=True, help="Write STEM.sigmf-meta and STEM.sigmf-data.")
@click.option(
    "--signal",
    multiple=True,
    help=f"One of {', '.join(signal.name for signal in SIGNALS)}. May repeat; by default all at hand.",
)
@options_from(Scene)
@json_option
def simulate(
    nav: tuple[Path, ...],
    codes: tuple[Path, ...],
    out: str,
    signal: tuple[str, ...],
    as_json: bool,
    **options: Any,
) -> None:
    """Write a SigMF pair: a still receiver under open sky, by default ci8 at 4 MHz."""
    profile = profile_named(options["profile"])
    defaults = {name: getattr(profile, name) or value for name, value in DEFAULT_FORMAT.items()}
    scene = parse(Scene, defaults | given(options))
    orbits = read_orbits(nav)
    records = [record for path in nav for record in read_navigation(path.read_bytes()).records]
    simulated = captures.simulate(
        orbits,
        messages=navigation_messages(records, orbits.ionosphere, scene.time),
        velocity_enu_m_per_s=(scene.velocity_east_m_per_s, scene.velocity_north_m_per_s, 0.0),
        format=scene.sample_format(),
        duration_s=scene.duration_ms / 1e3,
        signals=signal or None,
        codes=read_codes(codes),
        **scene.model_dump(
            exclude={
                "duration_ms",
                "velocity_east_m_per_s",
                "velocity_north_m_per_s",
                *FormatFields.model_fields,
            }
        ),
    )
    place = f"{scene.latitude_deg}, {scene.longitude_deg}, {scene.height_m} m"
    Path(out).parent.mkdir(parents=True, exist_ok=True)
    path = write_sigmf(out, simulated.capture, scene.time, f"Simulated by Millifix at {place}")
    if as_json:
        satellites = [asdict(truth) for truth in simulated.truths.values()]
        click.echo(json.dumps({"path": str(path), "satellites": satellites}, indent=2))
    else:
        click.echo(f"Wrote {path}: {scene.duration_ms:g} ms of {len(simulated.truths)} satellites.")
