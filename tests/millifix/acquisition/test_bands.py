"""Acquisition beyond L1, in real recordings whose satellites another program listed."""

import math

import numpy as np
import pytest

from millifix.acquisition.search import SpanAcquisition
from millifix.acquisition.search_grid import Depth
from millifix.acquisition.sent_signals import NAMED_CHANNELS
from millifix.acquisition.source import open_source
from millifix.acquisition.windows import CERTAIN
from millifix.effort import Allowance
from support.bands import description, every_code, real_band

CHANNEL_NAMES = {channel: name for name, channel in NAMED_CHANNELS.items()}


def found(capture, names):
    """By a search of every delay and of every Doppler that a satellite can have."""
    band = capture.format.bands[0]
    acquisition = SpanAcquisition(open_source(capture, band, every_code()), Allowance(math.inf))
    acquisition.search({name: [(-6500, 6500)] for name in names}, Depth.FULL)
    return {peak.satellite: peak for peak in acquisition.found if peak.significance > CERTAIN}


@pytest.mark.parametrize(
    ("recording", "band", "changes", "signals", "absent", "count"),
    [
        ("jrc-l1-l2-l5", "l5", {}, ("gps-l5", "qzss-l5", "galileo-e5a"), ["G07", "E19", "C20"], 7),
        ("jrc-l1-l2-l5", "l2", {}, ("gps-l2c", "qzss-l2c"), ["G04", "G11"], 3),
        ("jrc-l1-l2-l5", "l1", {}, ("gps-l1ca", "qzss-l1ca", "galileo-e1"), ["G05"], 10),
        ("nt1065-glonass", "g1", {}, ("glonass-g1",), [CHANNEL_NAMES[2], CHANNEL_NAMES[-2]], 7),
        ("estec-l1-l5", "l5", {}, ("beidou-b2a",), ["C19"], 3),
        # B1I is outside this file's band, and folds into it.
        (
            "estec-l1-l5",
            "l1",
            {"centre_frequency_hz": 1561.098e6, "if_hz": -13.902e6},
            ("beidou-b1i",),
            ["C19"],
            1,
        ),
    ],
)
def test_every_strong_satellite_is_acquired_where_it_is_listed(
    recording, band, changes, signals, absent, count
):
    listed = {
        each.get("prn") or CHANNEL_NAMES[each["frequency_number"]]: each
        for each in description(recording)["satellites"]
        if each["signal"] in signals and each["cn0_dbhz"] >= 40
    }

    peaks = found(real_band(recording, band, **changes), [*listed, *absent])

    assert len(listed) == count
    assert peaks.keys() == listed.keys()
    for name, peak in peaks.items():
        entry = listed[name]
        assert peak.signals == (entry["signal"],)
        assert peak.code_phase_s == pytest.approx(
            entry["code_phase_ms"] / 1e3, abs=2e-8 if band == "l5" else 2e-7
        )
        assert peak.doppler_hz * peak.doppler_scale == pytest.approx(entry["doppler_hz"], abs=60)
        assert peak.cn0_db_hz == pytest.approx(entry["cn0_dbhz"], abs=3)


def test_the_rows_of_a_deep_l5_sweep_are_not_swept_again_for_ranking():
    capture = real_band("estec-l1-l5", "l5", 12)
    source, fresh = (open_source(capture, capture.format.bands[0], {}) for _ in range(2))
    signal = source.band.signals[0]
    deep = source.grid(signal, Depth.DEEP)
    source.sweep(deep, [("G10", 1), ("G10", 2)])
    source.sweep(source.grid(signal, Depth.COARSE), [("G10", 4)])
    swept = []
    sweep_pooled = source.baseband.sweep_pooled
    source.baseband.sweep_pooled = lambda sweep: swept.extend(sweep.bins) or sweep_pooled(sweep)
    rows = [("G10", 2), ("G10", 4), ("G10", 1)]

    np.testing.assert_array_equal(source.sweep_pooled(deep, rows), fresh.sweep_pooled(deep, rows))

    assert swept == [4]
