"""A diagnosis in words, for the command and for the service."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from millifix.inspection.diagnosis import HEAD_S, Diagnosis, changed_fields
from millifix.inspection.levels import Levels
from millifix.inspection.readings import MOST

Speller = Callable[[Mapping[str, Any]], str]
"""Writes fields as the reader would give them."""

_CAUSES = {
    "encoding": "The encoding is wrong.",
    "bit_order": "The bit order is wrong.",
    "levels": "The codes' levels are wrong.",
    "sample_rate_hz": "The sample rate is wrong.",
    "if_hz": "The IF is wrong.",
    "conjugate": "The sign of Q is wrong.",
    "frequency_uncertainty_hz": "The oscillator is further off than was allowed for.",
}
_NOTICEABLE_DB = 0.9  # the least gain that is reported, as it rounds to a decibel
_USUAL_LENGTH_S = 0.1  # that tells the sign, with an open sky


def all_advice(diagnosis: Diagnosis, levels: Levels, spell: Speller, *, had_orbits: bool) -> list[str]:
    """All that there is to say of a capture: its levels first, and then its format."""
    advice = []
    if not any(levels.deviations):
        return ["Every sample is the same. Check that the radio is powered and its clock runs."]
    if levels.clipped_share > 0.1:
        advice.append(
            f"{levels.clipped_share:.0%} of the samples are clipped at the highest or lowest value. "
            "Unless the radio has only a few bits, lower the gain."
        )
    if levels.tone_hz is not None:
        advice.append(
            f"There is a tone at {levels.tone_hz / 1e6:.3f} MHz. Millifix filters it out, "
            "but look for the source of this interference."
        )
    if diagnosis.tear:
        advice.append(diagnosis.tear.description)
    advice.append(conclusion(diagnosis, spell))
    if undecided := doubt(diagnosis, levels.duration_s, spell, had_orbits=had_orbits):
        advice.append(undecided)
    if fix := diagnosis.fix:
        advice.append(f"It gives a fix at {fix.latitude_deg:.5f}, {fix.longitude_deg:.5f}.")
    return advice


def conclusion(diagnosis: Diagnosis, spell: Speller) -> str:
    """Say whether the stated format fits, and what to change if it does not."""
    stated = diagnosis.stated
    best = diagnosis.best
    changes = diagnosis.changes
    count = len(best.satellites)
    if count > MOST:
        return (
            f"{count} satellites seem to show, which is more than any sky has. That is interference, or "
            "samples that repeat. Check the encoding, and look for a transmitter near the antenna."
        )
    if count == 1:
        return (
            f"Only {best.satellites[0].satellite} shows, and no common mistake in the format hides others. "
            "The format may well fit. Give the antenna a clearer view of the sky."
        )
    if not count:
        return (
            "No satellites show under this format, nor after correcting the common mistakes in a format. "
            "Check that the antenna is powered and sees the sky, that the radio is tuned to 1575.42 MHz, "
            "and that the sample rate is right."
        )
    if not changes:
        return f"The format fits: {count} GPS satellites show."
    if count > len(stated.satellites) or not stated.power_hz:
        gain = f", and the stated format shows {len(stated.satellites)}"
    elif (gain_db := 10 * math.log10(best.power_hz / stated.power_hz)) > _NOTICEABLE_DB:
        gain = f", and they are {gain_db:.1f} dB stronger than as stated"
    else:
        gain = ". They show as stated too, but would be measured wrongly"
    causes = " ".join(_CAUSES[name] for name in changes)
    return f"{causes} Use {spell(changes)}: then {count} satellites show{gain}."


def doubt(diagnosis: Diagnosis, duration_s: float, spell: Speller, *, had_orbits: bool) -> str | None:
    """What would settle the Dopplers' sign, asking for nothing that was given."""
    if not diagnosis.rival:
        return None
    cures = [] if had_orbits else ["--nav and --captured-at"]
    if duration_s < HEAD_S / 2:
        length_s = _USUAL_LENGTH_S
        if duration_s >= _USUAL_LENGTH_S / 2:
            length_s = HEAD_S
        cures.append(f"a capture of {length_s * 1e3:g} ms")
    rival = spell(changed_fields(diagnosis.best.format, diagnosis.rival))
    return (
        f"With {rival} they show too, every Doppler reversed. "
        f"To tell which is right, give {', or '.join(cures) or 'a capture with more satellites'}."
    )
