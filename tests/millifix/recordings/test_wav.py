import io
import random
import tracemalloc
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from scipy.io import wavfile

from millifix import InputError, read_recording
from support.containers import auxi, wav
from support.data import shared_file

TIME = datetime(2021, 12, 2, 8, 49, 9, tzinfo=UTC)
NAMES = [
    "SDRSharp_{time:%Y%m%d_%H%M%S}Z_{hz}Hz_IQ.wav",
    "HDSDR_{time:%Y%m%d_%H%M%S}Z_{khz}kHz_RF.wav",
    "SDRuno_{time:%Y%m%d_%H%M%S}Z_{khz}kHz.wav",
    "baseband_{hz}Hz_{time:%H-%M-%S_%d-%m-%Y}.wav",
]
TYPES = [("u1", 1, "cu8"), ("<i2", 1, "ci16_le"), ("<i4", 1, "ci32_le"), ("<f4", 3, "cf32_le")]


@pytest.mark.parametrize("seed", range(40))
def test_samples_time_and_tuning_come_back_from_the_header_or_the_name(seed):
    rng = random.Random(seed)
    dtype, kind, encoding = rng.choice(TYPES)
    values = np.random.default_rng(seed).integers(0, 200, (rng.randint(8000, 9000), 2)).astype(dtype)
    time = TIME + timedelta(seconds=rng.randrange(10**8))
    khz, rate_hz = 1_575_420 + rng.randint(-900, 900), rng.choice([2_048_000, 8_000_000])
    name = rng.choice(NAMES).format(time=time, hz=khz * 1000, khz=khz)
    header = None
    if rng.random() < 0.5:
        time += timedelta(milliseconds=rng.randrange(1000))
        header, name = auxi(time, khz * 1000), rng.choice([name, "renamed.wav"])
    layout = rng.choice(["riff", "extensible", "rf64", "unclosed"])
    content = wav(
        values.tobytes(), bits=8 * values.itemsize, kind=kind, rate_hz=rate_hz, auxi=header, layout=layout
    )

    (read,) = read_recording(content, file_name=rng.choice([str, str.lower, str.upper])(name))

    format = read.content.format
    assert read.content.content == values.tobytes()
    assert (format.encoding, format.sample_rate_hz) == (encoding, rate_hz)
    assert (read.hints.captured_at, format.if_hz) == (time, 1_575_420_000 - khz * 1000)


def test_files_that_others_wrote_give_what_scipy_reads():
    written = io.BytesIO()
    wavfile.write(written, 4_000_000, np.random.default_rng(0).integers(-99, 99, (5000, 2), np.int16))
    for content in (written.getvalue(), next(shared_file("field/wav").iterdir()).read_bytes()):
        rate_hz, values = wavfile.read(io.BytesIO(content))
        (read,) = read_recording(content, captured_at=TIME)
        assert (read.content.format.sample_rate_hz, read.content.content) == (rate_hz, values.tobytes())


def test_24_bits_keep_their_sign():
    content = wav(b"\x01\x00\x00\xfe\xff\xff" * 4000, bits=24)
    (read,) = read_recording(content, captured_at=TIME)
    assert np.frombuffer(read.content.content, "<i4")[:2].tolist() == [256, -512]


def test_sdr_consoles_header():
    xml = (
        f'<?xml version="1.0"?><Definition RadioCenterFreq="1575000000" UTCSeconds="{TIME.timestamp():.0f}"/>'
    )
    (read,) = read_recording(wav(bytes(16_000), auxi=xml.encode("utf-16-le")))
    assert (read.hints.captured_at, read.content.format.if_hz) == (TIME, 420_000)


def test_a_given_time_overrides_one_that_was_local():
    content = wav(bytes(16_000), auxi=auxi(TIME, 1_575_420_000))
    (read,) = read_recording(content, captured_at="2021-12-02T08:49:09+09:00")
    assert read.hints.captured_at == TIME - timedelta(hours=9)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (wav(bytes(16_000), auxi=auxi(TIME, 1_090_000_000)), "tuned to 1090 MHz"),
        (wav(bytes(16_000), channels=4), "4 channels"),
        (wav(bytes(16_000), kind=2), "no compression"),
        (wav(bytes(16_000))[:30], "before its samples"),
        (b"RIFX" + wav(bytes(16_000))[4:], "big-endian"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_wav_that_cannot_be_used_says_why(content, cause):
    with pytest.raises(InputError, match=cause):
        list(read_recording(content, captured_at=TIME, profile="rtl-sdr"))


def test_a_long_capture_is_mapped_and_not_copied(tmp_path):
    path = tmp_path / NAMES[0].format(time=TIME, hz=1_575_420_000)
    path.write_bytes(wav(bytes(20_000_000)))
    tracemalloc.start()
    try:
        (read,) = read_recording(path)
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()

    assert (read.content.duration_s, read.content.samples(4_999_999).tolist()) == (1.25, [0j])
    assert peak_bytes < 3_000_000
