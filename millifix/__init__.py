"""Position and time from a few milliseconds of raw GNSS samples.

The names here are the library's public interface. Its submodules are private and may change.
"""

from millifix.acquisition.backend import Backend
from millifix.client.client import Client
from millifix.client.records import KeyRefusedError, StoredFix
from millifix.deployment.sequence import locate_many
from millifix.errors import InputError
from millifix.hints import DataBits, Hints, Prior, Surface
from millifix.locate import locate
from millifix.orbits.rinex import Navigation, read_navigation
from millifix.orbits.sky import Orbits
from millifix.orbits.time import GpsTime
from millifix.outcome import Fix, NoFix, Reason, RoughPosition, SatelliteReport
from millifix.positioning.observations import Observation, locate_observed
from millifix.recordings.entries import Rejected, Skipped
from millifix.recordings.reading import read_recording
from millifix.recordings.snapshot import RecordedSnapshot
from millifix.samples.capture import Capture
from millifix.samples.format import SampleFormat
from millifix.samples.profiles import PROFILES, resolve_format
from millifix.samples.sigmf import Recording, read_sigmf
from millifix.signals.tables import read_code_tables
from millifix.simulation.captures import Simulated, Truth, simulate
from millifix.simulation.constellation import simulate_orbits
from millifix.tracks.smoothing import Smoothed, TrackPoint, smooth

__version__ = "0.3.0.dev0"

__all__ = [
    "PROFILES",
    "Backend",
    "Capture",
    "Client",
    "DataBits",
    "Fix",
    "GpsTime",
    "Hints",
    "InputError",
    "KeyRefusedError",
    "Navigation",
    "NoFix",
    "Observation",
    "Orbits",
    "Prior",
    "Reason",
    "RecordedSnapshot",
    "Recording",
    "Rejected",
    "RoughPosition",
    "SampleFormat",
    "SatelliteReport",
    "Simulated",
    "Skipped",
    "Smoothed",
    "StoredFix",
    "Surface",
    "TrackPoint",
    "Truth",
    "locate",
    "locate_many",
    "locate_observed",
    "read_code_tables",
    "read_navigation",
    "read_recording",
    "read_sigmf",
    "resolve_format",
    "simulate",
    "simulate_orbits",
    "smooth",
]
