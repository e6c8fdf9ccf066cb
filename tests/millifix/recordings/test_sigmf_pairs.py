import gzip
import json
import random
from datetime import UTC, datetime, timedelta

import pytest

from millifix import InputError, Rejected, Skipped, read_recording
from support.containers import tarred, zipped
from support.saving import resaved

TIME = datetime(2021, 11, 22, 12, 40, tzinfo=UTC)
HEADER = {"core:datatype": "ci8", "core:sample_rate": 2e6}


def pair(segments, samples):
    return {"a.sigmf-meta": json.dumps({"global": HEADER, "captures": segments}), "a.sigmf-data": samples}


@pytest.mark.parametrize("seed", range(30))
def test_each_burst_is_a_snapshot_and_a_continuous_run_is_one(seed, tmp_path):
    rng = random.Random(seed)
    segments, data, expected, start, time = [], b"", [], 0, TIME
    for _ in range(rng.randint(1, 6)):
        samples = rng.randbytes(4000 * rng.randint(1, 3))
        header_bytes = 0
        if expected and rng.random() < 0.4:
            expected[-1][1] += samples
        else:
            time += timedelta(milliseconds=rng.choice([5, 1000, 3_600_000]))
            header_bytes = rng.choice([0, 7])
            expected.append([time, samples])
        stamp = {"core:datetime": time.isoformat(), "core:header_bytes": header_bytes}
        segments.append({"core:sample_start": start} | stamp)
        data += bytes(header_bytes) + samples
        start += len(samples) // 2
        time += timedelta(seconds=len(samples) / 4e6)
    case = rng.choice([str, str.upper])
    metadata = json.dumps({"global": HEADER, "captures": segments}, indent=1)
    files = {case("a.sigmf-meta"): resaved(metadata, rng), case("a.sigmf-data"): data}
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)

    paths = (tmp_path, *(tmp_path / name for name in files))
    for source in (*paths, zipped(files), tarred(files), gzip.compress(tarred(files))):
        assert [[each.hints.captured_at, each.content.content] for each in read_recording(source)] == expected


def test_dropped_samples_date_the_next_run_and_a_tuning_with_no_signal_is_skipped():
    segments = [
        {"core:sample_start": 0, "core:datetime": TIME.isoformat(), "core:frequency": 1575e6},
        {"core:sample_start": 2000, "core:global_index": 4_000_000},
        {"core:sample_start": 4000, "core:frequency": 1090e6},
        {"core:sample_start": 6000, "core:frequency": 1176.45e6},
    ]
    _, second, third, fourth = read_recording(tarred(pair(segments, bytes(16_000))))
    assert (second.hints.captured_at, second.content.format.if_hz) == (TIME + timedelta(seconds=2), 420e3)
    assert (type(third), "far from every band" in third.message) == (Skipped, True)
    assert (fourth.content.format.centre_frequency_hz, fourth.content.format.if_hz) == (1176.45e6, 0)


def test_a_given_time_overrides_only_that_of_a_lone_capture():
    times = [TIME, TIME + timedelta(seconds=9)]
    segments = [{"core:sample_start": 2000 * k, "core:datetime": t.isoformat()} for k, t in enumerate(times)]
    given = TIME + timedelta(days=1)
    for count, expected in ((1, [given]), (2, times)):
        read = read_recording(tarred(pair(segments[:count], bytes(8000))), captured_at=given)
        assert [each.hints.captured_at for each in read] == expected


def test_metadata_without_its_samples_says_so():
    with pytest.raises(InputError, match="not with it"):
        list(read_recording(pair([], b"")["a.sigmf-meta"].encode()))


@pytest.mark.parametrize("kept_bytes", [5632, 5700, 7000])
def test_a_cut_tar_keeps_its_whole_files_and_says_that_it_was_cut(kept_bytes):
    files = pair([{"core:datetime": TIME.isoformat()}], bytes(4096))
    first, *rest = read_recording(tarred(files | {"b.sigmf-data": bytes(4096)})[:kept_bytes])
    assert first.content.content == bytes(4096)
    assert (type(rest[-1]), "cut short" in rest[-1].message) == (Rejected, True)
