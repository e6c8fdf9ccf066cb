import struct

import numpy as np
import pytest

from millifix.errors import InputError
from millifix.samples.capture import Capture
from millifix.samples.encodings import encode
from millifix.samples.format import ENCODINGS, SampleFormat
from support.data import shared_file


def capture_of(content, encoding, **fields):
    return Capture(content, SampleFormat(encoding=encoding, sample_rate_hz=2e6, **fields))


def noise(count=4000):
    return np.random.default_rng(1).standard_normal(2 * count, dtype=np.float32).view(np.complex64)


@pytest.mark.parametrize(
    ("content", "encoding", "fields", "expected"),
    [
        (b"\x03", "r1", {}, [-1, -1, 1, 1, 1, 1, 1, 1]),
        (b"\x03", "r1", {"bit_order": "big"}, [1, 1, 1, 1, 1, 1, -1, -1]),
        (b"\x09", "c1", {}, [-1 + 1j, 1 - 1j, 1 + 1j]),
        (b"\xe4", "r2", {}, [1, 3, -3, -1]),
        (b"\xe4", "r2", {"levels": [1, 3, -1, -3], "bit_order": "big"}, [-3, -1, 3, 1]),
        (b"\xe4", "c2", {"conjugate": True}, [1 - 3j, -3 + 1j]),
        (b"\x87", "r4", {}, [15, -15]),
        (b"\xf2", "c4", {"bit_order": "big"}, [-1 + 5j]),
        (b"\x80\x7f", "ri8", {"conjugate": True}, [-128, 127]),
        (b"\x00\x80", "cu8", {}, [-127.5 + 0.5j]),
        (struct.pack("<2h", 300, -2), "ci16_le", {"conjugate": True}, [300 + 2j]),
        (struct.pack(">2H", 0, 32768), "ru16_be", {}, [-32767.5, 0.5]),
        (struct.pack(">2i", 70, -9), "ci32_be", {}, [70 - 9j]),
        (struct.pack(">2d", 0.25, -2), "cf64_be", {}, [0.25 - 2j]),
    ],
)
def test_bytes_mean_what_the_manual_says(content, encoding, fields, expected):
    samples = capture_of(content * 2000, encoding, **fields).samples(0, len(expected))

    assert samples.tolist() == expected
    assert samples.dtype == (np.complex64 if encoding[0] == "c" else np.float32)


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_encoding_keeps_the_share_of_signal_that_theory_allows(encoding):
    format = SampleFormat(encoding=encoding, sample_rate_hz=2e6, bit_order="big", conjugate=True)
    sent = noise(40_000) if format.is_complex else noise(40_000).real

    received = Capture(encode(sent, format), format).samples()

    kept = np.vdot(sent, received).real / np.linalg.norm(sent) / np.linalg.norm(received)
    theory = {1: 2 / np.pi, 2: 0.881, 4: 0.988}.get(format.bits_per_value, 1)
    assert kept == pytest.approx(np.sqrt(theory), abs=0.005)


@pytest.mark.parametrize("encoding", ["r1", "c1", "r2", "c2", "r4", "cu8", "ci16_be", "rf64_le"])
def test_any_slice_is_part_of_the_whole(encoding):
    format = SampleFormat(encoding=encoding, sample_rate_hz=2e6, conjugate=True)
    capture = Capture(encode(noise(), format), format)
    whole = capture.samples()

    for start, count in [(0, 0), (1, 1), (3, 14), (7, 2001), (3995, 100), (5000, 3)]:
        assert capture.samples(start, count).tolist() == whole[start : start + count].tolist()


@pytest.mark.parametrize(
    ("encoding", "dtype", "scale"),
    [
        ("rf64_le", "<f8", 1e-300),
        ("rf64_be", ">f8", 1e300),
        ("rf32_le", "<f4", 1e-30),
        ("rf32_le", "<f4", 1e-40),
        ("rf32_be", ">f4", 1e30),
        ("ri32_le", "<i4", 2**31 - 1),
    ],
)
def test_extreme_values_are_scaled_alike_in_every_slice(encoding, dtype, scale):
    ramp = np.linspace(-1, 0.5, 2000)
    capture = capture_of((ramp * scale).astype(dtype).tobytes(), encoding)

    samples = np.concatenate([capture.samples(0, 1300), capture.samples(1300)])

    assert 0.5 <= -samples[0] <= 1
    assert samples / -samples[0] == pytest.approx(ramp, abs=1e-4)


def test_extreme_levels_are_scaled():
    assert 0.5 <= capture_of(bytes(250), "r1", levels=(1e200, -1e200)).samples()[0] <= 1


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_value_that_is_not_a_number_is_refused(bad):
    values = np.ones(200_000, dtype="<f4")
    values[-1] = bad

    with pytest.raises(InputError, match="NaN or infinity"):
        capture_of(values.tobytes(), "cf32_le")


@pytest.mark.parametrize("size", [0, 249])
def test_under_a_millisecond_is_refused(size):
    with pytest.raises(InputError, match="250 bytes"):
        capture_of(bytes(size), "r1")


def test_incomplete_last_sample_is_ignored():
    capture = capture_of(bytes(8003), "ci16_le")

    assert (len(capture.samples()), capture.duration_s, capture.clipped_share) == (2000, 1e-3, 0)


def test_constant_means_every_sample_alike():
    assert capture_of(b"\xff" * 500, "r1").is_constant
    assert capture_of(b"\x05\x09" * 2000, "ci8").is_constant
    assert not capture_of(b"\x55" * 500, "r1").is_constant
    assert not capture_of(bytes(99_999) + b"\x01", "ri8").is_constant


@pytest.mark.parametrize(
    ("content", "encoding", "share"),
    [
        (b"\x00\x80\x81\x82\xff\xff\x70\x90", "cu8", 0.5),
        (b"\x80\x81\x7f\x00", "ri8", 0.75),
        (struct.pack("<4f", 1, -1, 0.5, 0), "rf32_le", 0.5),
        (b"\xff", "r4", 0),
    ],
)
def test_clipped_share(content, encoding, share):
    assert capture_of(content * 1000, encoding).clipped_share == share


def test_real_two_bit_recording_has_its_published_histogram():
    samples = capture_of(shared_file("iq/sxnsr-flight/samples.bin").read_bytes(), "r2").samples()

    shares = [np.mean(samples == level) for level in (1, 3, -3, -1)]
    assert shares == pytest.approx([0.10, 0.56, 0.31, 0.03], abs=0.01)


@pytest.mark.parametrize("name", ["start", "count"])
def test_a_slice_is_of_whole_samples(name):
    capture = Capture(bytes(8000), SampleFormat(encoding="ci8", sample_rate_hz=4e6))
    with pytest.raises(InputError, match=f"{name} is of type float"):
        capture.samples(**{name: 2.5})
