"""Frames, from the example firmware to reassembled samples."""

import ctypes
import random
import subprocess
from functools import reduce

import numpy as np
import pytest

from millifix import Capture, InputError, resolve_format
from millifix.recordings.frames import Pieces, blanked, read_frame
from support.uplinks import compile_examples, frames

READINGS = np.random.default_rng(1).integers(0, 4, 16_368, dtype=np.uint8)  # 1 ms of sign and magnitude


def joined(messages):
    first, *rest = map(read_frame, messages)
    return reduce(Pieces.joined_with, map(Pieces.of, rest), Pieces.of(first))


@pytest.fixture(scope="module")
def tracker(tmp_path_factory):
    return compile_examples(tmp_path_factory.mktemp("firmware") / "tracker", "tracker.c", "frames.c")


@pytest.mark.parametrize(("room", "count"), [(51, 13), (115, 5), (222, 3), (340, 2)])
def test_the_example_trackers_millisecond_comes_back_in_any_order(tracker, room, count):
    printed = subprocess.check_output([tracker, "4000000000", "4097", str(room)], input=READINGS.tobytes())
    messages = [bytes.fromhex(line) for line in printed.decode().split()]
    assert (len(messages), max(map(len, messages))) == (count, room)
    assert {(f.unix_time_s, f.sequence) for f in map(read_frame, messages)} == {(4_000_000_000, 1)}

    random.Random(room).shuffle(messages)
    assert not joined(messages[1:]).is_whole
    pieces = joined(messages)
    assert pieces.is_whole
    samples = Capture(pieces.content, resolve_format("snappergps")).samples(0, 4092)
    assert np.array_equal(samples, np.where(READINGS[::4] & 2, -1, 1))


@pytest.mark.parametrize(
    ("profile", "bits", "levels"), [("max2769", 2, [1, 3, -1, -3]), ("se4150", 1, [1, 1, -1, -1])]
)
def test_the_packer_needs_no_library_and_matches_each_chips_profile(tmp_path, profile, bits, levels):
    alone = ["-ffreestanding", "-nostdlib", "-fno-stack-protector", "-Wl,--no-undefined", "-shared", "-fPIC"]
    pack = ctypes.CDLL(compile_examples(tmp_path / "frames.so", "frames.c", *alone)).millifix_pack_samples
    out = ctypes.create_string_buffer(len(READINGS))
    length = pack(out, READINGS.tobytes(), ctypes.c_size_t(len(READINGS)), ctypes.c_size_t(1), bits)

    samples = Capture(out.raw[:length], resolve_format(profile)).samples()
    assert np.array_equal(samples, np.take(levels, READINGS))


def test_frames_of_different_sizes_overlap_and_only_other_bytes_disagree():
    payload = READINGS.tobytes()[:512]
    large, small = (frames(payload, unix_time_s=1, room=room) for room in (222, 51))
    pieces = joined([large[0]])
    other = [read_frame(each) for each in frames(payload[::-1], unix_time_s=1)]

    assert all(pieces.agrees_with(Pieces.of(read_frame(each))) for each in small)
    assert [pieces.agrees_with(Pieces.of(each)) for each in other] == [False, True, True]
    assert joined([large[0], *small[5:]]) == joined(large)


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (b"", "not a frame"),
        (frames(bytes(9), unix_time_s=1)[0][:10], "not a frame"),
        (b"\x18" + bytes(50), "not a frame"),
        (frames(bytes(9), unix_time_s=1)[0] + b"\0", "unpadded"),
    ],
)
def test_what_is_no_frame_is_refused(message, cause):
    with pytest.raises(InputError, match=cause):
        read_frame(message)


@pytest.mark.parametrize(
    ("encoding", "gap"), [("r1", range(808, 1616)), ("c2", range(202, 404)), ("ci16_le", range(25, 51))]
)
def test_a_gap_becomes_zeros_and_the_rest_keeps_its_signs(encoding, gap):
    content = np.random.default_rng(2).bytes(8192)
    capture = Capture(content, resolve_format(encoding=encoding, sample_rate_hz=2.048e6, conjugate=True))
    held = np.ones(len(content), bool)
    held[101:202] = False

    samples = blanked(capture, held).samples()
    assert not samples[gap].any()
    rest, before = (np.delete(each, gap) for each in (samples, capture.samples()))
    assert np.corrcoef(rest, before)[0, 1].real > 0.999
    assert samples[gap.start - 1] and samples[gap.stop]
