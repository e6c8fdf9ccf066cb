"""Recordings beyond L1: real ones, and those of another simulator."""

import json
from datetime import datetime
from functools import cache

from millifix import Capture, Orbits, SampleFormat, read_code_tables
from millifix.constants import L1_HZ
from support.recordings import DATA, Snapshot, galileo_codes

_FORMAT = ("encoding", "bit_order", "levels", "conjugate", "sample_rate_hz", "centre_frequency_hz", "if_hz")


@cache
def every_code():
    return galileo_codes() | read_code_tables(DATA / "codes" / "galileo_e5a.csv")


@cache
def description(name):
    return json.loads((DATA / "bands" / name / "capture.json").read_text())


def real_band(name, band, duration_ms=20, **changes):
    """The start of one file of a real recording, such as its `l5`."""
    (about,) = (each for each in description(name)["files"] if each["file"] == f"{band}.bin")
    return _capture(DATA / "bands" / name, about | changes, duration_ms)


def real_scene(name, capture):
    """The capture with that recording's truth, and its orbits."""
    about = description(name)
    return _snapshot(capture, about), _orbits(DATA / "bands" / name / about["nav_file"])


def simulated_scene(name, duration_ms=20, **changes):
    """In these descriptions the centre frequency is the tuning, and the IF is L1's or null."""
    folder = DATA / "simulated" / f"signalsim-{name}"
    about = json.loads((folder / "capture.json").read_text())
    about |= {"if_hz": 0} if about["if_hz"] is None else {"centre_frequency_hz": L1_HZ}
    capture = _capture(folder, about | changes, duration_ms)
    return _snapshot(capture, about), _orbits(DATA / "nav" / about["nav_file"])


def _capture(folder, about, duration_ms):
    format = SampleFormat(**{name: about[name] for name in _FORMAT if name in about})
    size_bytes = round(duration_ms / 1e3 * format.sample_rate_hz * format.bits_per_sample / 8)
    return Capture((folder / about["file"]).read_bytes()[:size_bytes], format)


def _snapshot(capture, about):
    place = about["position"]
    return Snapshot(
        capture, datetime.fromisoformat(about["time_utc"]), place["latitude_deg"], place["longitude_deg"]
    )


@cache
def _orbits(path):
    return Orbits.from_files(path)
