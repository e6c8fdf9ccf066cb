"""`read_recording` as a program calls it. The batches' tests cover each format's oddities."""

import gzip
import io
import json
import tracemalloc

import pytest

from millifix import InputError, Observation, Rejected, Skipped, read_recording
from support.uploads import SAMPLES, TEXTS, TIMES, lines, snapper


class Pipe(io.BytesIO):
    def seekable(self):
        return False

    def seek(self, *_):
        raise io.UnsupportedOperation


def test_a_path_bytes_a_file_and_a_pipe_give_the_same(tmp_path):
    content, path = gzip.compress(snapper()), tmp_path / "walk"
    path.write_bytes(content)
    expected = list(read_recording(content))

    assert [each.content.content for each in expected] == SAMPLES
    for source in (path, str(path), io.BytesIO(content), Pipe(content)):
        assert list(read_recording(source)) == expected


def test_each_entry_is_a_snapshot_or_says_why_not():
    good, empty, bad = read_recording(snapper([TEXTS[0], "", "?"]), search_effort=0.5)

    assert (good.name, good.device_id, good.temperature_c, good.battery_v) == (
        "snapshot 1",
        "AB12",
        7.5,
        4.13,
    )
    assert (good.search_effort, good.hints.frequency_uncertainty_hz, good.untimed) == (0.5, 1800, False)
    assert (type(empty), empty.name, "no samples" in empty.message) == (Skipped, "snapshot 2", True)
    assert (bad.name, "base64" in bad.message) == ("snapshot 3", True)


def test_fields_override_the_device_and_only_fill_in_the_rest():
    first, *_ = read_recording(lines(search_effort=2), device_id="gull", search_effort=1, battery_v=3)

    assert (first.device_id, first.search_effort, first.battery_v) == ("gull", 2, 3)


def test_a_chips_measurements_come_as_observations():
    measured = {"satellite": "G05", "code_phase_s": 4e-4, "doppler_hz": 146}
    (only,) = read_recording(json.dumps({"captured_at": TIMES[0], "measurements": [measured]}).encode())

    assert only.content == (Observation(**measured),)


def test_a_bad_field_is_refused_before_anything_is_read():
    with pytest.raises(InputError, match="Did you mean device_id"):
        read_recording("absent.json", device="gull")


def test_the_limits_name_the_arguments_that_raise_them():
    first, *_ = read_recording(lines(), max_capture_bytes=599)
    assert isinstance(first, Rejected)
    assert "raise max_capture_bytes" in first.message
    with pytest.raises(InputError, match="raise max_bytes"):
        list(read_recording(lines(), max_bytes=100))


def test_a_long_file_is_never_held(tmp_path):
    path = tmp_path / "long.jsonl"
    path.write_bytes(lines(["A" * 40_000] * 3) * 100)
    tracemalloc.start()
    try:
        count = sum(len(each.content.content) == 30_000 for each in read_recording(path))
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()

    assert count == 300
    assert peak_bytes < path.stat().st_size / 5


@pytest.mark.parametrize(("name", "code_page"), [("Чайка", "cp1251"), ("갈매기", "cp949"), ("Čáp", "cp1250")])
def test_a_name_in_a_code_page_is_not_guessed(name, code_page):
    text = lines().decode().replace("AB12", name)

    assert {each.device_id for each in read_recording(text.encode())} == {name}
    assert all("Save the file as UTF-8" in each.message for each in read_recording(text.encode(code_page)))
    assert {each.device_id for each in read_recording(text.encode(code_page), device_id=name)} == {name}


@pytest.mark.parametrize("name", ["max_bytes", "max_capture_bytes"])
@pytest.mark.parametrize("value", [float("nan"), -1, "1000"])
def test_a_limit_that_is_no_size_is_refused_at_once(name, value):
    with pytest.raises(InputError, match=name):
        read_recording(b"", **{name: value})
