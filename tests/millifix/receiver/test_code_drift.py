from datetime import UTC, datetime

import pytest

from millifix.receiver.code_drift import code_drifts
from support.scenes import measured, scene

SENDING_C_B = ("J04", "J08")


@pytest.mark.parametrize(
    ("system", "latitude_deg", "longitude_deg"), [("J", 35.7, 139.7), ("S", 39.7, -105.0)]
)
def test_each_satellite_is_followed_by_its_own_systems_code(system, latitude_deg, longitude_deg):
    where = {"latitude_deg": latitude_deg, "longitude_deg": longitude_deg}
    snapshot, _, truths = scene(0, time=datetime(2026, 6, 1, 12, tzinfo=UTC), cn0_db_hz=47.0, **where)
    found = measured(
        truth for name, truth in truths.items() if name[0] in ("G", system) and name not in SENDING_C_B
    )
    drifts = code_drifts(snapshot.capture, found, 0.012, 4)
    assert {peak.satellite[0] for peak in found} == {"G", system}
    assert [drift.doppler_hz for drift in drifts] == pytest.approx([p.doppler_hz for p in found], abs=100)
