import csv
import json
from datetime import UTC, datetime, timedelta

import pytest

from millifix.tracks.points import LabelledFailure, LabelledFix, SnapshotLabels, export_rows
from millifix.tracks.smoothing import TrackPoint
from millifix.tracks.writers import writer_of

NOON = datetime(2024, 6, 1, 12, tzinfo=UTC)
COVARIANCE = {"covariance_ee_m2": 16, "covariance_en_m2": -5, "covariance_nn_m2": 9}


def written(format, *, smoothed=False, **extras):
    labels = SnapshotLabels("a", "tag-7", NOON, None, None, False)
    fix = LabelledFix(labels, TrackPoint(NOON, 51.5, -0.1, 40.0, (16.0, -5.0, 9.0), 8.0), 5.3, 1.0, 8)
    failure = LabelledFailure(labels._replace(captured_at=NOON + timedelta(hours=1)), "no_fix", "ambiguous")
    rows = export_rows("tag-7", [fix], [failure], smoothed=smoothed)
    return "".join(writer_of(format, include_failed=True, **extras)(rows))


@pytest.mark.parametrize("smoothed", [False, True])
@pytest.mark.parametrize(
    ("format", "error", "animal"),
    [
        ("csv", "horizontal_accuracy_estimate_m", "animal_id"),
        ("movebank", "gps:horizontal-accuracy-estimate", "individual-local-identifier"),
    ],
)
def test_the_covariance_and_the_animal_follow_the_usual_columns(format, error, animal, smoothed):
    usual, _ = csv.DictReader(written(format, smoothed=smoothed).splitlines())
    text = written(format, smoothed=smoothed, covariance=True, animal_id="=Ada")
    fix, failure = csv.DictReader(text.splitlines())

    assert list(fix.items())[: len(usual)] == list(usual.items())
    # A lone fix has no neighbour to smooth it by, so its ellipse must come back as it was.
    expected = COVARIANCE | {error: 5}
    assert {name: float(fix[name]) for name in expected} == pytest.approx(expected, rel=0.02)
    assert (fix[animal], failure[animal], failure[error]) == ("'=Ada", "'=Ada", "")


def test_geojson_has_the_covariance_only_on_request():
    def properties(**extras):
        return json.loads(written("geojson", **extras))["features"][0]["properties"]

    added = properties(covariance=True, animal_id="Ada").items() - properties().items()

    assert dict(added) == COVARIANCE | {"horizontal_accuracy_estimate_m": 5, "animal_id": "Ada"}


@pytest.mark.parametrize("format", ["gpx", "kml"])
def test_the_animal_names_the_track(format):
    assert "<name>A&lt;B</name>" in written(format, animal_id="A<B")


@pytest.mark.parametrize("name", ["a;=1+1", 'a;"@SUM(1)', "a;; -1", " +1"])
def test_no_part_of_a_name_is_a_formula_when_the_file_is_split_at_semicolons(name):
    text = written("csv", animal_id=name)
    (fix, _) = csv.DictReader(text.splitlines())

    assert name in [value.replace("'", "") for value in fix.values()]
    cells = [cell for value in fix.values() if "'" in value or value == name for cell in value.split(";")]
    assert not [cell for cell in cells if cell.lstrip(' "').startswith(tuple("=+-@"))]
