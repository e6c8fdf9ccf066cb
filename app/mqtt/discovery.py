"""Each device as a tracker that Home Assistant discovers, with its latest place."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from pydantic_core import to_json
from sqlalchemy import Connection, delete, exists, insert, or_, select

from app.devices.models import devices
from app.fixes.history import LatestQuery, latest_fixes
from app.fixes.models import fixes
from app.fixes.schemas import FixRead
from app.keys.caller import Caller, Role
from app.mqtt.models import announcements
from app.mqtt.topics import Publication, topic_of


@dataclass(frozen=True)
class Announcement:
    device_id: str
    name: str | None
    fix: FixRead | None  # None withdraws the device

    def publications(self) -> list[Publication]:
        """Both are retained, and an empty one deletes what was."""
        unique_id = "millifix_" + re.sub(r"[^A-Za-z0-9-]", lambda mark: f"_{ord(mark[0]):x}_", self.device_id)
        location_topic = topic_of(self.device_id, "location")
        config = b""
        location = b""
        if self.fix:
            name = self.name or self.device_id
            config = to_json({"name": name, "unique_id": unique_id, "json_attributes_topic": location_topic})
            location = to_json(_attributes(self.fix))
        return [
            Publication(f"homeassistant/device_tracker/{unique_id}/config", config, retain=True),
            Publication(location_topic, location, retain=True),
        ]


def announcement(db: Connection, device_id: str) -> Announcement:
    name = db.scalar(select(devices.c.name).where(devices.c.id == device_id))
    latest = latest_fixes(db, LatestQuery(), Caller(None, Role.DEVICE, device_id)).items
    return Announcement(device_id, name, latest[0] if latest else None)


def outdated(db: Connection, *, most: int) -> list[str]:
    """Devices that were never announced, or whose name has since changed, or which or whose fix is gone."""
    is_same = exists().where(
        devices.c.id == announcements.c.device_id, devices.c.name.is_not_distinct_from(announcements.c.name)
    )
    has_place = fixes.c.accuracy_m.is_not(None)
    keeps_fix = exists().where(fixes.c.id == announcements.c.fix_id, has_place)
    changed = select(announcements.c.device_id).where(or_(~is_same, ~keeps_fix))
    new = select(devices.c.id).where(
        ~exists().where(announcements.c.device_id == devices.c.id),
        exists().where(fixes.c.device_id == devices.c.id, has_place),
    )
    return list(db.scalars(changed.union_all(new).limit(most)))


def record(db: Connection, announced: Collection[Announcement]) -> None:
    db.execute(delete(announcements).where(announcements.c.device_id.in_(a.device_id for a in announced)))
    if rows := [{"device_id": a.device_id, "name": a.name, "fix_id": a.fix.id} for a in announced if a.fix]:
        db.execute(insert(announcements), rows)


def _attributes(fix: FixRead) -> dict[str, object]:
    attributes = {
        "latitude": fix.latitude_deg,
        "longitude": fix.longitude_deg,
        "gps_accuracy": round(fix.accuracy_m or 0),
        "time": fix.time,
        "battery_v": fix.battery_v,
        "temperature_c": fix.temperature_c,
    }
    return {name: value for name, value in attributes.items() if value is not None}
