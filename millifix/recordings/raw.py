"""Files of bare samples. Only their name, or the request, can say what they are."""

import re
from collections.abc import Iterator
from typing import Any

from millifix.errors import InputError
from millifix.recordings import names, snappergps
from millifix.recordings.entries import Item, RawEntry
from millifix.recordings.sources import Head, Source, detached
from millifix.samples.tuning import carrier_near, tuning_fields

_SAMPLES_SUFFIX = re.compile(r"\.(bin|raw|dat|iq|cfile|[cr]?[fisu]\d{1,2})$", re.IGNORECASE)
_NOT_ASCII_TEXT = re.compile(r"[^\t\n -~]")


def recognises(source: Source, head: Head) -> bool:
    opening = head.text[:4096]
    if len(_NOT_ASCII_TEXT.findall(opening)) <= len(opening) / 10:
        return False
    is_described = "captured_at" in source.given and ("profile" in source.given or "encoding" in source.given)
    is_dated = bool(_SAMPLES_SUFFIX.search(head.name) and names.time_in(head.name))
    return is_dated or (is_described and source.is_alone)


def read(source: Source) -> Iterator[Item]:
    content = source.mapped()
    fields: dict[str, Any] = {"captured_at": names.time_in(source.name)}
    if tuning := names.gqrx_tuning_in(source.name):
        tuned_hz, sample_rate_hz = tuning
        fields |= {"encoding": "cf32_le", "sample_rate_hz": sample_rate_hz}
        fields |= fields_of_tuning(source, tuned_hz, sample_rate_hz)
    elif len(content) in snappergps.SNAPSHOT_BYTES and "encoding" not in source.given:
        fields |= snappergps.device_fields(source)
    yield RawEntry("", fields, detached(content), is_alone=source.is_alone)


def fields_of_tuning(source: Source, tuned_hz: float, sample_rate_hz: float) -> dict[str, float]:
    """Which band lies in a radio's complex baseband, and where."""
    sample_rate_hz = source.given.get("sample_rate_hz", sample_rate_hz)
    if carrier_near(tuned_hz, sample_rate_hz, is_complex=True) is None and "if_hz" not in source.given:
        raise InputError(
            f"The radio was tuned to {tuned_hz / 1e6:.10g} MHz, so L1 is outside the recorded band, "
            "as is every other signal. Record at 1575.42 MHz, or give if_hz if a converter moved the signal."
        )
    return tuning_fields(tuned_hz, sample_rate_hz, is_complex=True)
