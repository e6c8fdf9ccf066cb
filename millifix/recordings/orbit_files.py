"""Orbits from any file that holds them: a RINEX navigation file, or a receiver's own log."""

from functools import partial
from pathlib import Path

from millifix.errors import InputError
from millifix.files import decompressor_for, open_binary
from millifix.orbits.rinex import Navigation, read_navigation
from millifix.recordings import rtcm_logs, ublox, ublox_orbits
from millifix.recordings.sources import Limits, Source


def read_orbit_file(path: Path) -> Navigation:
    """A log is read a piece at a time, since it may be far longer than any navigation file."""
    if not path.is_file():  # a pipe, which can be read only once
        return read_navigation(path)
    source = Source(partial(open_binary, path), Limits(None, 0), path=path.name)
    if decompressor := decompressor_for(source.head().content):
        source = source.unpacked(decompressor)
    head = source.head()
    is_ublox = ublox.recognises(head)
    is_rtcm = rtcm_logs.recognises(head)
    if not (is_ublox or is_rtcm):
        return read_navigation(path)
    heard = ublox_orbits.read_navigation(source) if is_ublox else Navigation((), None, 0)
    records = (*heard.records, *(rtcm_logs.read_records(source) if is_rtcm else ()))
    if not records:
        needed = "RXM-SFRBX of GPS, Galileo or QZSS" if is_ublox else "messages 1019, 1042, 1044 or 1046"
        raise InputError(
            f"This log holds no whole orbit, which takes a minute of {needed}. "
            "Give a RINEX navigation file of its day."
        )
    return Navigation(records, heard.ionosphere, 0, unused=heard.unused)
