"""What the tracked satellites said."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from millifix.orbits.ephemeris import Ephemeris, Klobuchar
from millifix.orbits.plausibility import is_plausible
from millifix.orbits.time import GpsTime
from millifix.receiver import message
from millifix.receiver.tracking import BIT_PERIODS, Tracker
from millifix.receiver.words import SUBFRAME_S, find_subframes

Words = list[int | None]

_WORD_PERIODS = 30 * BIT_PERIODS


@dataclass
class Decoded:
    """`sent_at` is when each satellite sent the first code period that was tracked, by its own clock."""

    sent_at: dict[str, GpsTime] = field(default_factory=dict)
    ephemerides: list[Ephemeris] = field(default_factory=list)
    almanac: dict[str, Ephemeris] = field(default_factory=dict)
    ionosphere: Klobuchar | None = None
    utc: message.UtcTerms | None = None


def decode(trackers: Sequence[Tracker], *, near: GpsTime | None, latest: GpsTime) -> Decoded:
    """The message counts weeks modulo 1024. The week is taken as that nearest `near`, or else the last
    that is not after `latest`. With no subframe 1, `near` must be good to three days."""
    heard = {tracker.satellite: _subframes(tracker) for tracker in trackers}
    everything = [(start_ms, words) for own in heard.values() for start_ms, words in own]
    firsts = [(ms, words) for ms, words in everything if None not in words and _number(words) == 1]
    if firsts:
        week = message.read(firsts[0][1], message.ORBIT[1])["week"]
        of_week_s = _start_s(firsts[0][1])
        ceiling = near.week + 512 if near else latest.week
        near = GpsTime.from_week(ceiling - (ceiling - week) % 1024, of_week_s)
    decoded = Decoded()
    if near is None:
        return decoded
    for satellite, own in heard.items():
        # Data can pass for a subframe's start, but not twice with the same time.
        votes = Counter(
            near.nearest_with(_start_s(words)).whole_s * 1000 - start_ms for start_ms, words in own
        )
        if not votes:
            continue
        sent_ms = votes.most_common(1)[0][0]
        decoded.sent_at[satellite] = GpsTime(sent_ms // 1000, sent_ms % 1000 / 1000)
        whole = [
            w
            for ms, w in own
            if None not in w and near.nearest_with(_start_s(w)).whole_s * 1000 - ms == sent_ms
        ]
        latest_of = {_number(words): words for words in whole}
        if {1, 2, 3} <= latest_of.keys():
            record = message.read_ephemeris(satellite, [latest_of[k] for k in (1, 2, 3)], near)
            if record and is_plausible(record):
                decoded.ephemerides.append(record)
        for words in (words for words in whole if _number(words) > 3):
            page = message.read(words, message.PAGE)["page"]
            if page == message.IONOSPHERE_PAGE:
                decoded.ionosphere, decoded.utc = message.read_ionosphere(words)
            elif 1 <= page <= 32:
                decoded.almanac[f"G{page:02}"] = message.read_almanac(words, near)
    return decoded


def _subframes(tracker: Tracker) -> list[tuple[int, Words]]:
    edge, bits = tracker.bits()
    is_out = tracker.unlocked_periods()
    subframes = []
    for start, words in find_subframes(bits):
        # Noise passes a word's parity once in 64, and silence always does.
        first = edge + BIT_PERIODS * start
        spans = (is_out[first + k * _WORD_PERIODS :][:_WORD_PERIODS] for k in range(len(words)))
        heard = [None if span.any() else word for word, span in zip(words, spans, strict=True)]
        if None not in heard[:2]:
            subframes.append((first, heard))
    return subframes


def _number(words: Words) -> int:
    return int(message.read(words, message.HEAD)["subframe"])


def _start_s(words: Words) -> int:
    return int(message.read(words, message.HEAD)["next_s"]) - SUBFRAME_S
