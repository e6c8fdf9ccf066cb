"""GPS's 30-bit words: parity, and finding subframes in a stream of bits (IS-GPS-200, 20.3.5)."""

from collections.abc import Iterator, Sequence

import numpy as np

from millifix.numerics.arrays import Integers

PREAMBLE = 0x8B
SUBFRAME_BITS = 300
SUBFRAME_S = 6

# Table 20-XIV: for each parity bit, the data bits in it, and which of the last word's final two bits.
_PARITY = ((0xEC7CD2, 2), (0x763E69, 1), (0xBB1F34, 2), (0x5D8F9A, 1), (0xAEC7CD, 1), (0x2DEA27, 2))


def encode_word(data: int, previous: int) -> int:
    """The word as it is sent, given 24 bits of data and the word before it."""
    word = data ^ (0xFFFFFF if previous & 1 else 0)
    for mask, last in _PARITY:
        word = word << 1 | ((data & mask).bit_count() + bool(previous & last)) & 1
    return word


def decode_word(word: int, previous: int) -> int | None:
    """The data, in either polarity of the stream, or None if the parity fails."""
    data = word >> 6 ^ (0xFFFFFF if previous & 1 else 0)
    return data if encode_word(data, previous) == word else None


def encode_subframe(data: Sequence[int]) -> Integers:
    """Words 2 and 10 give up two bits each, so as to end in two zeros."""
    words = [0]
    for place, each in enumerate(data):
        choices = [encode_word(each ^ spare, words[-1]) for spare in range(4 if place in (1, 9) else 1)]
        words.append(min(choices, key=lambda word: word & 3))
    bits: Integers = np.array(words[1:])[:, None] >> np.arange(29, -1, -1) & 1
    return bits.ravel()


def find_subframes(bits: Integers) -> Iterator[tuple[int, list[int | None]]]:
    """Yield where each subframe starts, and its ten words: None for one that is damaged or cut off."""
    text = "".join(map(str, bits.tolist()))

    def data_at(start: int) -> int | None:
        whole = start + 30 <= len(text)
        return (
            decode_word(int(text[start : start + 30], 2), int(text[start - 2 : start], 2)) if whole else None
        )

    for start in range(2, len(text) - 59):
        # Both words that end a pair of zeros show the stream's polarity, and must agree.
        ends = text[start - 2 : start] + text[start + 58 : start + 60]
        if ends in ("0000", "1111") and (first := data_at(start)) is not None and first >> 16 == PREAMBLE:
            words = [data_at(start + 30 * place) for place in range(10)]
            if words[1] is not None and 1 <= words[1] >> 2 & 7 <= 5 and words[1] >> 7 < 100_800:
                yield start, words
