"""The library as its users call it: the docstrings' examples, files by path, and bad input."""

import base64
import doctest
import gzip
import inspect
import io
import json
import math
import random
import shutil
import tomllib
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import pytest

import millifix
from millifix import (
    Capture,
    DataBits,
    Hints,
    InputError,
    NoFix,
    Observation,
    Orbits,
    Prior,
    Reason,
    SampleFormat,
    locate,
    locate_many,
    locate_observed,
    read_code_tables,
    read_navigation,
    read_recording,
    resolve_format,
    simulate,
    simulate_orbits,
    smooth,
)
from millifix.orbits.rinex_writer import write_navigation
from millifix.samples.sigmf import write_sigmf
from millifix.simulation.constellation import constellation
from support.data import shared_file

NOON = datetime(2024, 6, 1, 12, tzinfo=UTC)
PUBLIC = {name: getattr(millifix, name) for name in millifix.__all__}
FUNCTIONS = {name: each for name, each in PUBLIC.items() if inspect.isfunction(each)}
FUNCTIONS["Orbits.from_files"] = Orbits.from_files
RADIO = resolve_format("rtl-sdr")
NOISE = Capture(random.Random(0).randbytes(5000), RADIO)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The files that the examples name."""
    monkeypatch.chdir(tmp_path)
    Path("brdc.rnx.gz").write_bytes(gzip.compress(write_navigation(constellation(NOON)).encode()))
    write_sigmf("capture", NOISE, NOON)
    made = simulate(
        simulate_orbits(NOON),
        time=NOON,
        latitude_deg=51.5,
        longitude_deg=-0.1,
        format=RADIO,
        duration_s=0.012,
    )
    samples = base64.b64encode(made.capture.content).decode()
    request = {"captured_at": NOON.isoformat(), "profile": "rtl-sdr", "samples": samples}
    Path("deployment.jsonl").write_text(json.dumps(request))
    return tmp_path


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_function_has_an_example_that_runs(name, folder):
    if name == "read_code_tables":
        for table in ("galileo_e1b.csv", "galileo_e1c.csv"):
            shutil.copy(shared_file(f"codes/{table}"), folder)
    example = doctest.DocTestParser().get_doctest(FUNCTIONS[name].__doc__, dict(PUBLIC), name, None, 0)

    assert any(f"{name}(" in step.source for step in example.examples)
    assert not doctest.DocTestRunner().run(example).failed


def test_the_package_gives_its_version_and_is_marked_as_typed():
    package = Path(millifix.__file__).parent
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text(encoding="utf-8"))

    assert millifix.__version__ == project["project"]["version"]
    assert (package / "py.typed").is_file()


def test_a_path_bytes_and_an_open_file_give_the_same(folder):
    path = folder / "brdc.rnx.gz"
    expected = read_navigation(content=path.read_bytes())

    assert expected.records
    with path.open("rb") as file:
        for source in (path, str(path), bytearray(path.read_bytes()), file):
            assert read_navigation(source) == expected
        assert not file.closed


@pytest.mark.parametrize(
    "read", [read_navigation, read_code_tables, Orbits.from_files, lambda file: list(read_recording(file))]
)
@pytest.mark.parametrize(
    ("source", "cause"),
    [("absent", "'absent' cannot be read"), (io.StringIO(), "'rb'"), (None, "NoneType"), ("a\nb", "text")],
)
def test_a_file_that_cannot_be_read_says_why(read, source, cause, folder):
    with pytest.raises(InputError, match=cause):
        read(source)


def hints(**fields):
    return Hints(**{"captured_at": NOON} | fields)


def prior(**fields):
    return hints(prior=Prior(**{"latitude_deg": 50.0, "longitude_deg": 0.0} | fields))


@pytest.mark.parametrize(
    "solve",
    [
        lambda bad: locate(NOISE, bad, Orbits([])),
        lambda bad: locate(NOISE, hints(), Orbits([]), guess=bad),
        lambda bad: locate_observed([], bad, Orbits([])),
    ],
)
@pytest.mark.parametrize(
    ("bad", "field", "released"),  # the last is what release 0.1 raised
    [
        (hints(captured_at=NOON.replace(tzinfo=None)), "captured_at", InputError),
        (hints(captured_at="2024-06-01T12:00Z"), "captured_at", AttributeError),
        (hints(time_uncertainty_s=math.nan), "time_uncertainty_s", ValueError),
        (hints(time_uncertainty_s=-1), "time_uncertainty_s", ValueError),
        (hints(time_uncertainty_s="60"), "time_uncertainty_s", TypeError),
        (hints(frequency_offset_hz=math.inf), "frequency_offset_hz", OverflowError),
        (hints(frequency_uncertainty_hz=math.inf), "frequency_uncertainty_hz", OverflowError),
        (hints(frequency_uncertainty_hz=-1), "frequency_uncertainty_hz", ValueError),
        (hints(prior=(50, 0)), "prior", AttributeError),
        (prior(latitude_deg=100), "latitude_deg", ValueError),
        (prior(latitude_deg="50"), "latitude_deg", TypeError),
        (prior(longitude_deg=math.nan), "longitude_deg", ValueError),
        (prior(uncertainty_m=math.nan), "uncertainty_m", ValueError),
        (prior(height_m=math.nan, height_uncertainty_m=10), "height_m", ValueError),
        (prior(height_uncertainty_m=-1), "height_uncertainty_m", ValueError),
        (NOON, "hints", AttributeError),
    ],
)
def test_bad_hints_are_refused_by_name(solve, bad, field, released):
    with pytest.raises(InputError) as caught:
        solve(bad)
    assert caught.value.field == field
    assert isinstance(caught.value, released)


@pytest.mark.parametrize(
    "vague", [hints(time_uncertainty_s=math.inf), prior(uncertainty_m=math.inf), prior(longitude_deg=400)]
)
def test_hints_that_are_only_vague_are_taken(vague):
    assert locate(NOISE, vague, Orbits([])).reason is Reason.NO_EPHEMERIS


def test_bad_hints_after_a_fix_spoil_only_their_own_snapshot(folder):
    (good,) = read_recording("deployment.jsonl")
    naive = replace(good, hints=hints(captured_at=NOON.replace(tzinfo=None)))

    (_, first), (_, second) = locate_many([good, naive], simulate_orbits(NOON))
    assert round(first.latitude_deg, 2) == 51.5
    assert (second.reason, "no time zone" in second.message) == (Reason.UNUSABLE_INPUT, True)


def observed(**fields):
    observation = Observation(**{"satellite": "G05", "code_phase_s": 1e-4} | fields)
    return locate_observed([observation], hints(), Orbits(constellation(NOON)))


def simulated(**fields):
    usual = {"time": NOON, "latitude_deg": 0, "longitude_deg": 0, "format": RADIO, "duration_s": 1e-3}
    return simulate(Orbits([]), **usual | fields)


@pytest.mark.parametrize(
    ("call", "field", "released"),
    [
        (lambda: SampleFormat(encoding="r1", sample_rate_hz="4e6"), "sample_rate_hz", TypeError),
        (lambda: SampleFormat(encoding="r1", sample_rate_hz=4e6, if_hz=None), "if_hz", TypeError),
        (lambda: resolve_format("snappergps", levels=3), "levels", TypeError),
        (lambda: resolve_format("snappergps", levels=["a", "b"]), "levels", ValueError),
        (lambda: resolve_format("rtl-sdr", signal="multicarrier", combs=5), "combs", TypeError),
        (lambda: resolve_format("rtl-sdr", signal=["multicarrier"]), "signal", TypeError),
        (lambda: resolve_format(3), "profile", AttributeError),
        (lambda: Capture(bytes(5000), "rtl-sdr"), "format", AttributeError),
        (lambda: Capture("capture.bin", RADIO), "samples", TypeError),
        (lambda: locate(bytes(5000), hints(), Orbits([])), "capture", AttributeError),
        (
            lambda: locate(NOISE, hints(), Orbits([]), data_bits=DataBits(first_sent_at=0, bits={})),
            "first_sent_at",
            AttributeError,
        ),
        (lambda: observed(satellite=5), "satellite", TypeError),
        (lambda: observed(code_phase_s=None), "code_phase_s", TypeError),
        (lambda: observed(ambiguity_s=math.nan), "ambiguity_s", ValueError),
        (lambda: simulated(format="rtl-sdr"), "format", InputError),
        (lambda: simulated(time="noon"), "time", InputError),
        (lambda: simulated(latitude_deg="50"), "latitude_deg", InputError),
        (lambda: list(smooth([NoFix(reason=Reason.AMBIGUOUS, message="")])), "fixes", InputError),
    ],
)
def test_bad_formats_times_and_observations_are_refused_by_name(call, field, released):
    with pytest.raises(InputError) as caught:
        call()
    assert caught.value.field == field
    assert isinstance(caught.value, released)


def test_every_public_callable_has_a_signature_to_compare_with_a_releases():
    signatures = {name: inspect.signature(each) for name, each in PUBLIC.items() if callable(each)}
    assert "hints" in signatures["locate"].parameters
