"""A capture written as SigMF is read back with the same samples, format and time."""

import tempfile
from dataclasses import replace
from datetime import datetime, timedelta, timezone
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from millifix import Capture, SampleFormat, read_sigmf
from millifix.samples.format import ENCODINGS
from millifix.samples.sigmf import write_sigmf
from support.round_trips import seeded

ZONES = st.integers(-12 * 60, 14 * 60).map(lambda minutes: timezone(timedelta(minutes=minutes)))
TIMES = st.datetimes(datetime(1980, 1, 7), datetime(2200, 1, 1), timezones=ZONES)  # noqa: DTZ001


@st.composite
def captures(draw):
    format = SampleFormat(
        encoding=draw(st.sampled_from(ENCODINGS)),
        sample_rate_hz=draw(st.floats(2e6, 40e6)),
        if_hz=draw(st.floats(-50e6, 50e6)),
        conjugate=draw(st.booleans()),
    )
    if format.is_packed:
        codes = 2**format.bits_per_value
        levels = st.lists(st.floats(-100, 100), min_size=codes, max_size=codes, unique=True)
        bit_order = draw(st.sampled_from(["little", "big"]))
        format = replace(format, bit_order=bit_order, levels=draw(st.none() | levels))
    pattern = draw(st.binary(min_size=16, max_size=16))
    return Capture(pattern * 40_000, format)  # a millisecond, at the highest rate and width


@seeded
@given(captures(), st.none() | TIMES, st.text(), st.sampled_from(["a", "a.b", "Rødrev 7"]))
def test_a_written_pair_is_read_back(capture, captured_at, description, name):
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        read = read_sigmf(write_sigmf(Path(folder, name), capture, captured_at, description))
        assert bytes(read.capture.content) == capture.content

    assert read.captured_at == captured_at
    # The file holds the tuned frequency, whose last bit is a quarter of a microhertz.
    assert read.capture.format.if_hz == pytest.approx(capture.format.if_hz, abs=1e-6)
    assert read.capture.format.code_levels == capture.format.code_levels
    rest = {"if_hz": 0.0, "levels": None}
    assert replace(read.capture.format, **rest) == replace(capture.format, **rest)
