"""Ways in which a capture breaks. Each takes a capture, another of the same radio, and a random generator."""

import numpy as np

from millifix import Capture, Fix
from millifix.samples.encodings import encode


def misleads(snapshot, outcome):
    return isinstance(outcome, Fix) and snapshot.error_m(outcome) > max(4 * outcome.accuracy_m, 30)


def without(capture, share, count):
    """Lose `count` bytes this far through the capture, or repeat them if `count` is negative."""
    at = _offset(capture, share)
    return Capture(capture.content[:at] + capture.content[at + count :], capture.format)


def lost(capture, _, random):
    return without(capture, _near_the_middle(random), _byte_count(capture, random))


def lost_anywhere(capture, _, random):
    return without(capture, random.uniform(0.05, 0.9), _byte_count(capture, random))


def repeated(capture, _, random):
    return without(capture, _near_the_middle(random), -_byte_count(capture, random))


def lost_twice(capture, _, random):
    once = without(capture, random.uniform(0.6, 0.72), _byte_count(capture, random))
    return without(once, random.uniform(0.28, 0.4), _byte_count(capture, random))


def gain_step(capture, _, random):
    """By up to 20 dB either way."""
    samples = capture.samples()
    samples[int(len(samples) * _near_the_middle(random)) :] *= 10 ** random.uniform(-1, 1)
    return Capture(encode(samples, capture.format), capture.format)


def frequency_step(capture, _, random):
    """By 100 Hz to 3 kHz either way."""
    samples = capture.samples()
    later = samples[int(len(samples) * _near_the_middle(random)) :]
    step_hz = random.choice([-1, 1]) * 10 ** random.uniform(2, 3.5)
    later *= np.exp(2j * np.pi * step_hz * np.arange(len(later)) / capture.format.sample_rate_hz)
    return Capture(encode(samples, capture.format), capture.format)


def spliced(capture, other, random):
    at = _offset(capture, _near_the_middle(random))
    return Capture(
        capture.content[:at] + other.content[_offset(other, random.uniform(0.4, 0.6)) :], capture.format
    )


# With the radios to which each is done. One bit has no gain, and real samples cannot be retuned so simply.
FAULTS = {
    "Samples lost near the middle": (lost, ("tag", "SDR")),
    "Samples lost anywhere": (lost_anywhere, ("tag", "SDR")),
    "A buffer repeated": (repeated, ("tag", "SDR")),
    "Samples lost twice": (lost_twice, ("tag", "SDR")),
    "A step in gain": (gain_step, ("SDR",)),
    "A step in frequency": (frequency_step, ("SDR",)),
    "Two captures joined": (spliced, ("tag", "SDR")),
}


def _near_the_middle(random):
    return random.uniform(0.4, 0.6)


def _offset(capture, share):
    return int(len(capture.content) * share) // 2 * 2


def _byte_count(capture, random):
    """From one sample, or one byte, to a millisecond and a half, and as likely short as long."""
    millisecond = len(capture.content) / capture.duration_s / 1e3
    unit = max(capture.format.bits_per_sample // 8, 1)
    return unit * int((1.5 * millisecond / unit) ** random.uniform())
