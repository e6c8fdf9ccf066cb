"""The real recordings, with their truth. Tests read them through this module too."""

import base64
import json
import math
import os
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly

from millifix import (
    Capture,
    Fix,
    Hints,
    Orbits,
    Prior,
    SampleFormat,
    read_code_tables,
    read_navigation,
    resolve_format,
)

_ROOT = Path(__file__).resolve().parents[1]
_BESIDE = _ROOT.parent / "shared" / "data"
DOWNLOADED = _ROOT / ".test-data"  # by tools/fetch_test_data.py
DATA = Path(os.environ.get("MILLIFIX_TEST_DATA") or (_BESIDE if _BESIDE.exists() else DOWNLOADED))

# These orbit files have no public address, so a download has the whole day's broadcast orbits in their place.
BROADCAST_DAYS = {
    "snappergps/park-walk.nav": date(2021, 11, 22),
    "iq/pocketsdr-12mhz-real/fitted.rnx": date(2021, 11, 25),
    "iq/pocketsdr-4mhz-iq/fitted.rnx": date(2021, 12, 2),
}
# PocketSDR publishes only the samples. Their time is a solved one, and the place is the mean of their fixes.
_POCKET_SDR = {
    "file": "samples.bin",
    "nav_file": "fitted.rnx",
    "duration_ms": 100,
    "position": {"latitude_deg": 35.872998, "longitude_deg": 138.389671},
}
_SET_UPS = {
    "pocketsdr-4mhz-iq": _POCKET_SDR
    | {"sample_rate_hz": 4_000_000, "if_hz": 0, "time_utc": "2021-12-02T08:49:09.0023Z"},
    "pocketsdr-12mhz-real": _POCKET_SDR
    | {"sample_rate_hz": 12_000_000, "if_hz": 3_000_000, "time_utc": "2021-11-25T00:40:39.7226Z"},
}

FRONT_ENDS = {
    "pocketsdr-4mhz-iq": {"encoding": "ci8", "conjugate": True},
    "pocketsdr-12mhz-real": {"encoding": "ri8"},
    "sxnsr-flight": {"encoding": "r2"},
    "usrp-madrid": {"encoding": "cf32_le"},
}
_FULL_CONSTELLATIONS = {"G": range(1, 33), "E": range(1, 37), "C": range(19, 47)}


@dataclass(frozen=True)
class Snapshot:
    capture: Capture
    time: datetime
    latitude_deg: float
    longitude_deg: float

    def hints(self, clock_error_s=0.0, **fields):
        return Hints(captured_at=self.time + timedelta(seconds=clock_error_s), **fields)

    def prior(self, off_km, claimed_km, **fields):
        latitude_deg = self.latitude_deg + math.copysign(1, -self.latitude_deg) * off_km / 111.3
        return Prior(
            latitude_deg=latitude_deg,
            longitude_deg=self.longitude_deg,
            uncertainty_m=claimed_km * 1e3,
            **fields,
        )

    def error_m(self, outcome):
        """Horizontal error, infinite where there is no fix."""
        if not isinstance(outcome, Fix):
            return math.inf
        return self.distance_m(outcome.latitude_deg, outcome.longitude_deg)

    def distance_m(self, latitude_deg, longitude_deg):
        return 6_378_137 * math.dist(
            _unit(self.latitude_deg, self.longitude_deg), _unit(latitude_deg, longitude_deg)
        )


def _unit(latitude_deg, longitude_deg):
    latitude, longitude = math.radians(latitude_deg), math.radians(longitude_deg)
    return (
        math.cos(latitude) * math.cos(longitude),
        math.cos(latitude) * math.sin(longitude),
        math.sin(latitude),
    )


def galileo_codes():
    files = (DATA / "codes" / f"galileo_e1{part}.csv" for part in "bc")
    return {name: table for file in files for name, table in read_code_tables(file.read_bytes()).items()}


def broadcast_name(day):
    return f"broadcast/{day}.rnx.gz"


def orbit_file(name):
    path = DATA / name
    if name in BROADCAST_DAYS and not path.exists():
        return DATA / broadcast_name(BROADCAST_DAYS[name])
    return path


def _orbits(name):
    return Orbits(*whole_sky(orbit_file(name)))


def whole_sky(nav_file):
    """The file's records, and the missing satellites on the far side of the Earth.

    Some files list only what was in view, which would make a blind search look quick.
    """
    navigation = read_navigation(nav_file.read_bytes())
    records = list(navigation.records)
    for system in _FULL_CONSTELLATIONS:
        names = [f"{system}{number:02}" for number in _FULL_CONSTELLATIONS[system]]
        models = {record.satellite: record for record in records if record.satellite in names}
        missing = [name for name in names if name not in models] if models else []
        for i, name in enumerate(missing):
            model = list(models.values())[i % len(models)]
            turned_rad = math.remainder(model.mean_anomaly_rad + math.pi + 0.01 * i, math.tau)
            records.append(replace(model, satellite=name, mean_anomaly_rad=turned_rad))
    return records, navigation.ionosphere


def park_walk():
    """301 snapshots of 12 ms with RTK truth, and their orbits."""
    folder = DATA / "snappergps"
    entries = json.loads((folder / "park-walk.json").read_text())["snapshots"]
    truths = json.loads((folder / "park-walk.truth.json").read_text())
    radio = resolve_format("snappergps")
    snapshots = [
        Snapshot(
            Capture(base64.b64decode(entry["data"]), radio),
            datetime.fromisoformat(entry["timestamp"]),
            truth["latitude"],
            truth["longitude"],
        )
        for entry, truth in zip(entries, truths, strict=True)
    ]
    return snapshots, _orbits("snappergps/park-walk.nav")


def degraded(snapshot, *, loss_db=0.0, duration_ms=None, seed=0):
    """One-bit samples made faint or cut short. Flipping a share p of them scales every signal by 1 - 2p."""
    capture = snapshot.capture
    samples = np.frombuffer(capture.content, np.uint8)
    draws = np.random.default_rng([seed, *samples[:8].tolist()]).random(8 * len(samples))
    content = (samples ^ np.packbits(draws < (1 - 10 ** (-loss_db / 20)) / 2)).tobytes()
    size = math.ceil(duration_ms * capture.format.sample_rate_hz / 8e3) if duration_ms else None
    return replace(snapshot, capture=Capture(content[:size], capture.format))


def one_bit_at_16_mhz(snapshot):
    """A complex recording at 4 MHz as a MAX2769 would give it, with the earliest bit highest."""
    samples = resample_poly(snapshot.capture.samples(), 1023, 250)
    bits = (samples * 1j ** (np.arange(len(samples)) % 4)).real < 0
    radio = SampleFormat(encoding="r1", sample_rate_hz=16.368e6, if_hz=4.092e6, bit_order="big")
    return replace(snapshot, capture=Capture(np.packbits(bits).tobytes(), radio))


def described(name):
    return json.loads((DATA / "iq" / name / "capture.json").read_text())


def front_end(name, duration_ms=100, start_ms=0):
    """A slice of one of `FRONT_ENDS`, and its orbits."""
    about = _SET_UPS.get(name) or described(name)
    content = (DATA / "iq" / name / about["file"]).read_bytes()
    per_ms = len(content) // about["duration_ms"]
    radio = resolve_format(
        None, sample_rate_hz=about["sample_rate_hz"], if_hz=about["if_hz"], **FRONT_ENDS[name]
    )
    snapshot = Snapshot(
        Capture(content[per_ms * start_ms :][: per_ms * duration_ms], radio),
        datetime.fromisoformat(about["time_utc"]) + timedelta(milliseconds=start_ms),
        about["position"]["latitude_deg"],
        about["position"]["longitude_deg"],
    )
    return snapshot, _orbits(f"iq/{name}/{about['nav_file']}")
