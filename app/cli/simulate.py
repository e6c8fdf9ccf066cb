import base64
import json
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any, Literal

import click
from pydantic import Field, TypeAdapter, ValidationError

from app.cli.display import counting
from app.cli.options import (
    codes_option,
    given,
    json_option,
    merge_orbits,
    nav_option,
    options_from,
    read_codes,
    read_file,
)
from millifix import InputError, Orbits, read_navigation
from millifix.errors import require_within
from millifix.files import decode_text
from millifix.orbits.ephemeris import Ephemeris
from millifix.orbits.rinex_writer import write_navigation
from millifix.orbits.time import DAY_S, GPS_EPOCH
from millifix.recordings.fields import FormatFields
from millifix.samples.profiles import profile_named
from millifix.samples.sigmf import write_sigmf
from millifix.signals.catalog import SIGNAL_NAMES
from millifix.simulation import captures
from millifix.simulation.constellation import constellation
from millifix.simulation.fading import SITES, Site
from millifix.simulation.lives import LIVES, live, weakened
from millifix.simulation.messages import navigation_messages
from millifix.simulation.rays import open_sky
from millifix.simulation.walks import Waypoint, walk
from millifix.validation import Number, Time, parse

DEFAULT_FORMAT = {"encoding": "ci8", "sample_rate_hz": 4_000_000.0}
DEFAULT_TRACKER: dict[str, Any] = {"profile": "snappergps", "duration_ms": 12.0}
DEFAULT_SEASON: dict[str, Any] = {"snapshots": 480, "interval_s": 3600.0}
_VELOCITY = ("velocity_east_m_per_s", "velocity_north_m_per_s")
_MOST_DAYS_IN_A_FILE = 150  # 90 MB, which is just under the most that is read of a navigation file
_LONGEST_RECORDING_S = 366 * 86_400

_Recorder = Callable[[Waypoint, int], captures.Simulated]  # of a step and a seed


class Scene(FormatFields):
    time: Time = Field(description="The time of the first sample, with a time zone. Required.")
    latitude_deg: Number = Field(description="The receiver's latitude, in degrees north. Required.")
    longitude_deg: Number = Field(description="The receiver's longitude, in degrees east. Required.")
    height_m: Number = Field(0.0, description="The height in metres above the ellipsoid. The default is 0.")
    duration_ms: Number = Field(
        20.0,
        ge=1,
        le=120_000,
        description="The length of each capture in milliseconds. The default is 20, or 12 for a recording "
        "in the default format.",
    )
    cn0_db_hz: Number | None = Field(
        None,
        description="The signal strength (C/N0) of every satellite. By default, it depends on the "
        "satellite's elevation.",
    )
    frequency_offset_hz: Number = Field(
        0.0, description="The oscillator's error, in hertz at L1. The default is 0."
    )
    drift_hz_per_s: Number = Field(
        0.0, ge=-1e3, le=1e3, description="How fast the oscillator's error changes. The default is 0."
    )
    tuner_offset_hz: Number = Field(
        0.0, description="A tuning error that the sample clock does not share. The default is 0."
    )
    velocity_east_m_per_s: Number = Field(0.0, description="The speed to the east. The default is 0.")
    velocity_north_m_per_s: Number = Field(0.0, description="The speed to the north. The default is 0.")
    seed: int = Field(
        0, description="The random seed. The same seed gives the same samples. The default is 0."
    )
    snapshots: int | None = Field(
        None,
        ge=1,
        le=1_000_000,
        description="Write a recording of this many snapshots to STEM.jsonl, instead of one capture.",
    )
    interval_s: Number = Field(
        5.0, ge=0.001, description="Seconds between snapshots. The default is 5, or 3600 with --life."
    )
    life: Literal["diver", "forest", "bird", "parcel", "pallet"] | None = Field(
        None,
        description="Simulate a long deployment: diver, forest, bird, parcel or pallet. By default it has "
        "480 snapshots, an hour apart.",
    )

    @property
    def span_s(self) -> float:
        return ((self.snapshots or 1) - 1) * self.interval_s


_PLAIN_FIELDS = [name for name in Scene.model_fields if name not in ("signal", "combs")]


@click.command()
@nav_option(
    help="A RINEX navigation file of real orbits. Can be repeated. Without this option, the "
    "orbits are simulated too, and saved as STEM.nav."
)
@codes_option
@click.option(
    "--out",
    metavar="STEM",
    required=True,
    help="The output's name, without an extension. A capture is written to STEM.sigmf-meta and "
    "STEM.sigmf-data.",
)
@click.option(
    "--signal",
    multiple=True,
    help=f"A signal to simulate: {', '.join(SIGNAL_NAMES)}. Can be repeated. The default is every "
    "real signal in the band (Galileo only with --codes).",
)
@click.option(
    "--site",
    metavar="NAME",
    help=f"Simulate a site that weakens the signals: {', '.join(SITES)}, or a JSON file that "
    "describes a site.",
)
@options_from(Scene, _PLAIN_FIELDS)
@json_option
def simulate(
    nav: tuple[Path, ...],
    codes: tuple[Path, ...],
    out: str,
    signal: tuple[str, ...],
    site: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Write a simulated capture or recording, to try Millifix without hardware.

    By default, it writes one capture as a SigMF pair: a stationary receiver under open sky, sampled as ci8 at
    4 MHz.

    With --snapshots, it writes a recording, by default from a SnapperGPS board that is carried round a loop.
    With --life, the recording imitates a long deployment, in which most snapshots are faint or empty and the
    clock drifts.
    """
    stated = given(options)
    if "life" in stated:
        stated = DEFAULT_SEASON | stated
    if "snapshots" in stated and not stated.keys() & FormatFields.model_fields:
        stated = DEFAULT_TRACKER | stated
    profile = profile_named(stated.get("profile"))
    defaults = {name: getattr(profile, name) or value for name, value in DEFAULT_FORMAT.items()}
    scene = parse(Scene, defaults | stated)
    if scene.span_s > _LONGEST_RECORDING_S:
        raise InputError(
            "The recording would last over a year. Give fewer snapshots, or a shorter interval_s.",
            field="snapshots",
        )
    files = [read_file(path, read_navigation) for path in nav]
    end = scene.time + timedelta(seconds=scene.span_s)
    records = [record for file in files for record in file.records] if nav else constellation(scene.time, end)
    orbits = merge_orbits(files) if nav else Orbits(records)
    obstructions = _site(site) if site else None
    tables = read_codes(codes)

    def record_at(step: Waypoint, seed: int) -> captures.Simulated:
        channel = partial(obstructions.rays, seed=seed) if obstructions else open_sky
        return captures.simulate(
            orbits,
            time=step.time,
            latitude_deg=step.latitude_deg,
            longitude_deg=step.longitude_deg,
            height_m=scene.height_m + step.rise_m,
            format=scene.sample_format(),
            duration_s=scene.duration_ms / 1e3,
            velocity_enu_m_per_s=step.velocity_enu_m_per_s,
            frequency_offset_hz=scene.frequency_offset_hz + step.offset_hz,
            drift_hz_per_s=scene.drift_hz_per_s,
            tuner_offset_hz=scene.tuner_offset_hz,
            messages={} if scene.life else navigation_messages(records, orbits.ionosphere, step.time),
            cn0_db_hz=scene.cn0_db_hz,
            channel=weakened(channel, step.loss_db) if step.loss_db else channel,
            signals=signal or None,
            satellites=() if step.loss_db == math.inf else None,
            codes=tables,
            seed=seed,
        )

    path, truths, summary = (_write_recording if scene.snapshots else _write_pair)(out, scene, record_at)
    if not nav:
        _write_orbits(path.with_suffix(".nav"), records)
    click.echo(json.dumps({"path": str(path)} | truths, indent=2) if as_json else f"Wrote {path}: {summary}.")


def _write_orbits(path: Path, records: Sequence[Ephemeris]) -> None:
    """A long recording's are too many for one file, so they go in a folder, which --nav takes too."""
    days: dict[int, list[Ephemeris]] = {}
    for record in records:
        days.setdefault(record.toe_s // DAY_S, []).append(record)
    if len(days) <= _MOST_DAYS_IN_A_FILE:
        path.write_text(write_navigation(records), encoding="ascii")
        return
    path.mkdir(exist_ok=True)
    for day, own in days.items():
        name = f"{(GPS_EPOCH + timedelta(days=day)).date()}.rnx"
        (path / name).write_text(write_navigation(own), encoding="ascii")


def _write_pair(stem: str, scene: Scene, record_at: _Recorder) -> tuple[Path, dict[str, Any], str]:
    """Return the path, the truth as JSON, and a summary."""
    velocity = (scene.velocity_east_m_per_s, scene.velocity_north_m_per_s, 0.0)
    step = Waypoint(scene.time, scene.latitude_deg, scene.longitude_deg, velocity)
    simulated = record_at(step, scene.seed)
    place = f"{scene.latitude_deg}, {scene.longitude_deg}, {scene.height_m} m"
    Path(stem).parent.mkdir(parents=True, exist_ok=True)
    path = write_sigmf(stem, simulated.capture, scene.time, f"Simulated by Millifix at {place}")
    satellites = [asdict(truth) for truth in simulated.truths.values()]
    return path, {"satellites": satellites}, f"{scene.duration_ms:g} ms of {len(satellites)} satellites"


def _write_recording(stem: str, scene: Scene, record_at: _Recorder) -> tuple[Path, dict[str, Any], str]:
    """As `_write_pair`, for fix requests in JSON Lines."""
    require_within("latitude_deg", scene.latitude_deg, -90, 90)
    require_within("longitude_deg", scene.longitude_deg, -360, 360)
    count = scene.snapshots or 1
    steps = _steps(scene, count)
    device = {"device_id": "simulated", "profile": scene.profile}
    path = Path(stem.removesuffix(".jsonl") + ".jsonl")
    path.parent.mkdir(parents=True, exist_ok=True)
    places = []
    with path.open("w", encoding="utf-8") as file, counting("Simulating", count) as advance:
        for index, step in enumerate(steps):
            capture = record_at(step, scene.seed * count + index).capture
            readings = {
                "captured_at": (step.stamp or step.time).isoformat(),
                "temperature_c": step.temperature_c,
                "battery_v": step.battery_v,
                "samples": base64.b64encode(capture.content).decode(),
            }
            file.write(json.dumps(given(device | asdict(capture.format) | readings)) + "\n")
            places.append({"latitude_deg": step.latitude_deg, "longitude_deg": step.longitude_deg})
            advance()
    return path, {"places": places}, f"{count:,} snapshots of {scene.duration_ms:g} ms"


def _steps(scene: Scene, count: int) -> Iterator[Waypoint]:
    start = (scene.time, scene.latitude_deg, scene.longitude_deg)
    if scene.life:
        return live(LIVES[scene.life], *start, count=count, interval_s=scene.interval_s, seed=abs(scene.seed))
    velocity = None
    if scene.model_fields_set.intersection(_VELOCITY):
        velocity = (scene.velocity_east_m_per_s, scene.velocity_north_m_per_s)
    return walk(*start, count=count, interval_s=scene.interval_s, velocity_en_m_per_s=velocity)


def _site(name: str) -> Site:
    if name.lower() in SITES:
        return SITES[name.lower()]
    if not Path(name).is_file():
        raise InputError(
            f"site {name!r:.60} is not a file or a preset. Use one of {', '.join(SITES)}.", field="site"
        )
    return read_file(Path(name), _read_site)


def _read_site(content: bytes) -> Site:
    try:
        return TypeAdapter(Site).validate_json(decode_text(content), extra="forbid")
    except ValidationError as error:
        faults = (
            f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}".lstrip(": ") for fault in error.errors()
        )
        raise InputError(f"It does not describe a site. {'; '.join(faults):.400}") from None
