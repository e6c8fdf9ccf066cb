import json
from pathlib import Path

import pytest

from millifix import Capture, SampleFormat
from millifix.samples.sigmf import read_sigmf, write_sigmf
from support.commands import folder, run  # noqa: F401
from support.service import OSLO, TIME, error_m

SCENE = f"simulate --nav day.rnx --time {TIME.isoformat()} --latitude-deg {OSLO[0]} --longitude-deg {OSLO[1]}"


def signals(fix):
    return {name for each in fix["satellites"] if each["used"] for name in each["signals"]}


def test_the_tuning_of_a_sigmf_file_chooses_its_band_and_two_files_make_one_fix():
    run(f"{SCENE} --out l1")
    run(f"{SCENE} --out b1i --centre-frequency-hz 1561.098e6 --if-hz 98e3 --sample-rate-hz 5e6")
    Path("b1i.bin").write_bytes(Path("b1i.sigmf-data").read_bytes())
    bare = "encoding=ci8 sample_rate_hz=5e6 centre_frequency_hz=1561e6"

    alone = json.loads(run("fix b1i.sigmf-meta --nav day.rnx --json"))
    both = json.loads(run("fix l1.sigmf-meta b1i.sigmf-meta --nav day.rnx --json"))
    with_bare = json.loads(run("fix l1.sigmf-meta b1i.bin --nav day.rnx --json --other-format", bare))

    assert "millifix:centre_frequency_hz" not in Path("b1i.sigmf-meta").read_text()
    assert max(error_m(fix, OSLO) for fix in (alone, both, with_bare)) < 30
    assert signals(alone) == {"beidou-b1i"}
    assert signals(both) == signals(with_bare) >= {"gps-l1ca", "beidou-b1i"}


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ([], "Two of the captures are of L1"),
        (["--other-format", "centre=1e9"], "centre"),
        (["--other-format", "if_hz=0", "--other-format", "if_hz=0"], "more often"),
    ],
)
def test_a_second_file_that_cannot_work_is_refused(more, words):
    line = "fix raw.bin raw.bin --nav day.rnx --profile rtl-sdr --captured-at 2023-03-14T09:30:10Z"

    assert words in run(line, *more, status=2)


@pytest.mark.parametrize(
    ("encoding", "centre_hz", "if_hz"),
    [("ci8", 1176.45e6, 450e3), ("ri8", 1227.6e6, 1e6), ("ri8", 1602e6, 1e6), ("ci8", 1575.42e6, 14.58e6)],
)
def test_a_sigmf_file_keeps_its_format_even_where_the_tuning_suggests_another_band(
    encoding, centre_hz, if_hz
):
    format = SampleFormat(encoding=encoding, sample_rate_hz=4e6, centre_frequency_hz=centre_hz, if_hz=if_hz)

    assert read_sigmf(write_sigmf("a", Capture(bytes(8000), format), TIME)).capture.format == format
