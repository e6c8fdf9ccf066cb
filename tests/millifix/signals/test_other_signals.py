"""L1C, QZSS and SBAS, held against a real recording in which another program found them."""

import json
import math
from functools import cache

import numpy as np
import pytest

from millifix.acquisition.cpu import CpuBaseband
from millifix.acquisition.search import SpanAcquisition
from millifix.acquisition.search_grid import Depth
from millifix.acquisition.sent_signals import SentSignals
from millifix.acquisition.source import ShortSource
from millifix.effort import Allowance
from millifix.orbits.time import GpsTime
from millifix.signals.catalog import SIGNALS, signal_named
from support.correlation import prompts, secondary_sign_changes, sign_changes
from support.data import shared_file
from support.recordings import front_end

RECORDING = "pocketsdr-4mhz-iq"


@cache
def listed():
    entries = json.loads(shared_file(f"iq/{RECORDING}/other-signals.json").read_text())["satellites"]
    return {(entry["satellite"], entry["signal"]): entry for entry in entries}


@cache
def found(satellite, name):
    """By a search of every delay of this one signal."""
    doppler_hz = listed()[satellite, name]["doppler_hz"]
    acquisition = SpanAcquisition(
        ShortSource(CpuBaseband(front_end(RECORDING, 20)[0].capture), {}), Allowance(math.inf)
    )
    others = frozenset(signal.name for signal in SIGNALS if signal.name != name)
    acquisition.sent = SentSignals({}, {satellite: others})
    acquisition.search({satellite: [(doppler_hz - 250, doppler_hz + 250)]}, Depth.DEEP)
    (peak,) = acquisition.found
    return peak


def test_every_listed_signal_is_found_where_it_is_listed():
    assert len(listed()) == 14
    for (satellite, name), entry in listed().items():
        peak = found(satellite, name)

        assert peak.signals == (name,)
        assert peak.significance > 20
        assert peak.code_phase_s == pytest.approx(entry["acquired_code_phase_ms"] / 1e3, abs=1e-7)


def correlations(satellite, name):
    peak, signal, (snapshot, _) = found(satellite, name), signal_named(name), front_end(RECORDING)
    where = {"code_phase_s": peak.code_phase_s, "doppler_hz": peak.doppler_hz, "signal": signal}
    return [prompts(snapshot.capture, satellite, component, **where) for component in signal.components]


@pytest.mark.parametrize(
    ("satellite", "name"), [("J02", "qzss-l1c"), ("J03", "qzss-l1c"), ("G18", "gps-l1c")]
)
def test_l1c_data_and_pilot_have_their_relative_power_and_phase(satellite, name):
    data, pilot = correlations(satellite, name)
    data_amplitude, pilot_amplitude = (component.amplitude for component in signal_named(name).components)

    assert np.mean((data / pilot) ** 2) == pytest.approx((data_amplitude / pilot_amplitude) ** 2, rel=0.25)


@pytest.mark.parametrize(
    ("satellite", "name", "flight_s"),
    [
        ("G04", "gps-l1c", 0.080),
        ("G18", "gps-l1c", 0.081),
        ("J02", "qzss-l1c", 0.130),
        ("J07", "qzss-l1c", 0.124),
    ],
)
def test_overlay_code_is_aligned_to_system_time(satellite, name, flight_s):
    _, pilot = correlations(satellite, name)
    received = GpsTime.from_utc(front_end(RECORDING)[0].time).plus(found(satellite, name).code_phase_s)
    sent_gps_s = received.whole_s + received.fraction_s - flight_s

    assert sign_changes(pilot) == secondary_sign_changes(
        satellite, sent_gps_s=sent_gps_s, count=len(pilot), signal=signal_named(name)
    )
