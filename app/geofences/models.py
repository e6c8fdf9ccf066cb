from datetime import UTC, datetime

from sqlalchemy import JSON, Column, Double, ForeignKey, Index, Integer, String, Table

from app.devices.models import devices
from app.fixes.models import fixes
from app.geofences.shapes import Bounds
from app.store.tables import UtcTime, metadata

NOT_YET = datetime(9999, 12, 31, tzinfo=UTC)

geofences = Table(
    "geofences",
    metadata,
    Column("id", String(36), primary_key=True),
    Column("name", String(128), nullable=False),
    Column("geometry", JSON, nullable=False),  # GeoJSON
    Column("radius_m", Double),
    Column("device_id", ForeignKey(devices.c.id, ondelete="CASCADE")),  # null for every device
    Column("created_at", UtcTime, nullable=False),
    Column("group", String(128)),  # null for every group
    *(Column(side, Double) for side in Bounds._fields),
    Column("vertices", Integer),  # this and the next are null for a geofence of an earlier release
    Column("shape_digest", String(64)),
    Index("ix_geofences_bounds", *Bounds._fields, "id"),
)

events = Table(
    "events",
    metadata,
    Column("id", String(36), primary_key=True),
    Column("kind", String(8), nullable=False),
    Column("geofence_id", ForeignKey(geofences.c.id, ondelete="CASCADE"), nullable=False),
    Column("device_id", ForeignKey(devices.c.id, ondelete="CASCADE"), nullable=False),
    Column("fix_id", ForeignKey(fixes.c.id, ondelete="CASCADE"), nullable=False),
    Column("captured_at", UtcTime, nullable=False),
    Column("left_at", UtcTime),  # of an entry: when the exit after it was captured, or NOT_YET
    Index(None, "device_id", "left_at"),
    Index(None, "captured_at", "id"),
    Index(None, "device_id", "geofence_id", "captured_at"),
    Index(None, "geofence_id"),
    Index(None, "fix_id"),
)
