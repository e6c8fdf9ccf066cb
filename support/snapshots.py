"""Snapshots and fixes for the tests that need no solver."""

from datetime import timedelta

from app.fixes import service as fixes
from app.fixes.snapshot import Snapshot
from millifix import Fix
from millifix.deployment.history import DeviceReading, PastFix
from millifix.deployment.state import DeviceState
from millifix.recordings.fields import FixQuery
from millifix.recordings.requests import recorded_snapshot
from support.service import OSLO, TIME


def blank(elapsed_s=0, **fields):
    query = FixQuery(profile="snappergps", captured_at=TIME + timedelta(seconds=elapsed_s), **fields)
    return Snapshot.of(recorded_snapshot(query, bytes(6138)))


def accept(database, elapsed_s=0, **fields):
    snapshot = blank(elapsed_s, **fields)
    with database.write() as db:
        fixes.accept(db, snapshot)
    return snapshot.id


def fix_at(place=OSLO, time=TIME, frequency_offset_hz=-650.0):
    return Fix(
        time=time,
        latitude_deg=place[0],
        longitude_deg=place[1],
        height_m=40.0,
        accuracy_m=10.0,
        vertical_accuracy_m=20.0,
        time_accuracy_s=0.02,
        covariance_en_m2=(40.0, 1.0, 50.0),
        hdop=1.0,
        frequency_offset_hz=frequency_offset_hz,
        velocity_enu_m_per_s=None,
        velocity_accuracy_m_per_s=None,
        orbit_age_s=900.0,
        satellites=(),
    )


def state_after(fix, stamp=TIME, temperature_c=None):
    return DeviceState.of([PastFix.of(fix, DeviceReading(stamp.timestamp(), temperature_c))])
