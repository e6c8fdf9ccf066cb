"""Whatever a device writes by the manual's layouts is read back as it was."""

from datetime import UTC, datetime
from functools import reduce

import pytest
from hypothesis import given
from hypothesis import strategies as st

from millifix import InputError
from millifix.recordings.compact import unpack
from millifix.recordings.fields import ON_ARRIVAL
from millifix.recordings.frames import Pieces, is_frame, read_frame
from support.round_trips import seeded
from support.uplinks import compact_message, frames

UNIX_TIMES_S = st.integers(0, 2**32 - 1)
PAYLOADS = st.binary(min_size=1, max_size=600)
ROOMS = st.integers(11, 340)
MEASUREMENTS = st.lists(
    st.fixed_dictionaries(
        {
            "satellite": st.builds("{}{:02}".format, st.sampled_from("GECJ"), st.integers(1, 63)),
            "code_phase_s": st.floats(0, 0.999_999e-3),
            "doppler_hz": st.floats(-20_480, 20_475),
            "cn0_db_hz": st.floats(20, 51),
        }
    ),
    max_size=15,
)


def joined(messages):
    first, *rest = map(read_frame, messages)
    return reduce(Pieces.joined_with, map(Pieces.of, rest), Pieces.of(first))


@seeded
@given(PAYLOADS, UNIX_TIMES_S, st.integers(0, 4095), st.lists(ROOMS, min_size=1, max_size=3), st.randoms())
def test_frames_of_any_sizes_in_any_order_give_the_payload(payload, unix_time_s, sequence, rooms, random):
    header = {"unix_time_s": unix_time_s, "sequence": sequence}
    messages = [message for room in rooms for message in frames(payload, room=room, **header)]
    random.shuffle(messages)

    pieces = joined(messages)

    assert pieces.is_whole
    assert pieces.content == payload
    for frame in map(read_frame, messages):
        assert (frame.unix_time_s, frame.sequence) == (unix_time_s, sequence)
        assert pieces.agrees_with(Pieces.of(frame))


@seeded
@given(st.binary(min_size=42, max_size=600), st.integers(11, 51), st.data())
def test_a_lost_frame_leaves_a_gap_of_just_its_bytes(payload, room, data):
    messages = frames(payload, unix_time_s=1, room=room)
    lost = read_frame(messages.pop(data.draw(st.integers(0, len(messages) - 1))))

    pieces = joined(messages)

    gap = range(lost.offset, lost.offset + len(lost.content))
    assert not pieces.is_whole
    assert [at for at, is_held in enumerate(pieces.held) if not is_held] == list(gap)
    assert pieces.joined_with(Pieces.of(lost)).content == payload


@seeded
@given(MEASUREMENTS, UNIX_TIMES_S)
def test_a_compact_message_is_read_to_within_half_of_each_step(measurements, unix_time_s):
    message = compact_message(measurements, unix_time_s)

    fields = unpack(message)

    assert not is_frame(message)
    assert fields["captured_at"] == (datetime.fromtimestamp(unix_time_s, UTC) if unix_time_s else ON_ARRIVAL)
    for sent, read in zip(measurements, fields["measurements"], strict=True):
        assert read["satellite"] == sent["satellite"]
        assert read["code_phase_s"] == pytest.approx(sent["code_phase_s"], abs=0.501e-9)
        assert read["doppler_hz"] == pytest.approx(sent["doppler_hz"], abs=2.501)
        assert read["cn0_db_hz"] == pytest.approx(sent["cn0_db_hz"], abs=0.501)


@seeded
@given(MEASUREMENTS, st.integers(1, 5))
def test_a_compact_message_that_is_cut_or_padded_is_refused(measurements, count):
    message = compact_message(measurements, 1)
    for damaged in (message[:-count], message + bytes(count)):
        with pytest.raises(InputError, match="uncut and unpadded"):
            unpack(damaged)
