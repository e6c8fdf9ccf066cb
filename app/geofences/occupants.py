"""The devices whose latest position is inside a geofence."""

from sqlalchemy import Connection, select

from app.devices.models import devices, summaries
from app.geofences.areas import stored_area
from app.geofences.models import geofences
from app.geofences.schemas import Occupant, OccupantPage
from app.geofences.shapes import Bounds
from app.keys.caller import Caller
from app.web.paging import PageFields

_ON_THE_LINE_M = 0.01  # a device this near the boundary counts as inside


def list_occupants(db: Connection, geofence_id: str, page: PageFields, caller: Caller) -> OccupantPage:
    """Events would not tell, since a geofence has none for the devices that were there before it was made."""
    about = geofences.c["id", "device_id", "group", "shape_digest", *Bounds._fields]
    fence = db.execute(select(*about).where(geofences.c.id == geofence_id)).one()
    bounds = Bounds(*(getattr(fence, side) for side in Bounds._fields))
    near = (
        select(*devices.c["id", "name", "group"])
        .add_columns(*summaries.c["fix_id", "time", "latitude_deg", "longitude_deg", "accuracy_m"])
        .join_from(devices, summaries)
        .where(summaries.c.latitude_deg.between(bounds.south_deg, bounds.north_deg))
        .where(*caller.reach(devices.c.id))
    )
    if fence.device_id:
        near = near.where(devices.c.id == fence.device_id)
    if fence.group:
        near = near.where(devices.c.group == fence.group)
    area = stored_area(db, fence)
    inside = {
        row.id: row
        for row in db.execute(near).all()
        if bounds.holds(row.latitude_deg, row.longitude_deg)
        and area.is_inside(row.latitude_deg, row.longitude_deg, margin_m=_ON_THE_LINE_M) is not False
    }
    later = sorted(device_id for device_id in inside if device_id > (page.cursor or ""))
    return OccupantPage(
        count=len(inside),
        items=[Occupant(**inside[device_id]._asdict()) for device_id in later[: page.limit]],
        next_cursor=later[page.limit - 1] if len(later) > page.limit else None,
    )
