"""Derives enter and exit events from a device's fixes in order of capture, whatever order they arrive in."""

import uuid
from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any

from sqlalchemy import (
    ColumnElement,
    Connection,
    Row,
    Select,
    bindparam,
    delete,
    func,
    insert,
    literal,
    or_,
    select,
    tuple_,
    union,
    update,
)

from app.devices.models import devices
from app.fixes.models import fixes
from app.geofences.areas import stored_area
from app.geofences.models import NOT_YET, events, geofences
from app.geofences.shapes import Bounds
from app.store.tables import UtcTime
from app.webhooks.outbox import publish

# Hysteresis: a fix within this many times its accuracy_m of the boundary changes nothing. A judgement:
# accuracy_m is a 68 % radius, so twice it is three standard deviations across the boundary.
MARGIN = 2.0

SortKey = tuple[datetime, str]  # a fix's captured_at and id

_ORDER = (fixes.c.captured_at, fixes.c.id)
_EVENT_ORDER = (events.c.captured_at, events.c.fix_id)
_NOT_YET = literal(NOT_YET, UtcTime)
_SEEN = select(*_ORDER, *fixes.c["received_at", "latitude_deg", "longitude_deg", "accuracy_m"])

# A fix with no position and no event never bore on any event.
_CHANGED = (
    _SEEN.add_columns(fixes.c.device_id, events.c.captured_at.label("event_at"))
    .outerjoin_from(fixes, events)
    .where(fixes.c.id.in_(bindparam("fix_ids", expanding=True)), fixes.c.device_id.is_not(None))
    .where(or_(fixes.c.accuracy_m.is_not(None), events.c.id.is_not(None)))
)
_ANY = select(geofences.c.id).limit(1)
_ITS_GROUP = select(devices.c.group).where(devices.c.id == bindparam("device_id"))
_LOCK_DEVICE = _ITS_GROUP.with_for_update(key_share=True)

# The only geofences whose events can change: those that a changed fix may lie in, and those that the device
# was in meanwhile.
_fences = geofences.alias()
_NEAR = select(_fences.c.id).where(
    _fences.c.south_deg <= bindparam("north_deg"),
    _fences.c.north_deg >= bindparam("south_deg"),
    or_(
        (_fences.c.west_deg <= bindparam("east_deg")) & (_fences.c.east_deg >= bindparam("west_deg")),
        _fences.c.east_deg >= bindparam("west_turned_deg"),
    ),
)
_VISITED = select(events.c.geofence_id).where(
    events.c.device_id == bindparam("device_id"),
    events.c.left_at >= bindparam("first_at"),
    events.c.captured_at <= bindparam("last_at"),
)
_CONCERNED = (
    select(*geofences.c["id", "created_at", "device_id", "group", "shape_digest", *Bounds._fields])
    .where(
        geofences.c.id.in_(union(_NEAR, _VISITED)),
        or_(geofences.c.device_id.is_(None), geofences.c.device_id == bindparam("device_id")),
        or_(geofences.c.group.is_(None), geofences.c.group == _ITS_GROUP.scalar_subquery()),
    )
    .with_for_update(read=True, key_share=True, of=geofences)
)


def update_events(db: Connection, fix_ids: Sequence[str]) -> None:
    """Amend the events after these fixes have been stored, changed, or moved to another time."""
    if db.scalar(_ANY) is None:
        return
    by_device: dict[str, list[Row[Any]]] = {}
    for fix in db.execute(_CHANGED, {"fix_ids": fix_ids}).all():
        by_device.setdefault(fix.device_id, []).append(fix)
    for device_id, changed in sorted(by_device.items()):
        if db.dialect.name != "sqlite":  # one replay of a device at a time, so that each sees the one before
            db.execute(_LOCK_DEVICE, {"device_id": device_id})
        keys = [(time, fix.id) for fix in changed for time in (fix.captured_at, fix.event_at) if time]
        first = min(keys)
        last = max(keys)
        span = {"device_id": device_id, "first_at": first[0], "last_at": last[0]}
        if fences := db.execute(_CONCERNED, span | _box_around(changed)).all():
            _replay(db, fences, device_id, first, last)


def _box_around(some: Sequence[Row[Any]]) -> dict[str, float | None]:
    """With no position among them the sides are null, and no geofence is near."""
    latitudes_deg = [fix.latitude_deg for fix in some if fix.accuracy_m is not None]
    longitudes_deg = [fix.longitude_deg for fix in some if fix.accuracy_m is not None]
    west_deg = min(longitudes_deg, default=None)
    return {
        "south_deg": min(latitudes_deg, default=None),
        "north_deg": max(latitudes_deg, default=None),
        "west_deg": west_deg,
        "west_turned_deg": None if west_deg is None else west_deg + 360,
        "east_deg": max(longitudes_deg, default=None),
    }


def _replay(
    db: Connection, fences: Sequence[Row[Any]], device_id: str, first: SortKey, last: SortKey
) -> None:
    """Recompute events from the `first` changed fix to the `last`, in one walk for all the geofences.

    Where that leaves the device on another side than before, the next clear fix settles the matter, and the
    events after that cannot have changed.
    """
    replays = [_Replay(db, fence, device_id, first, last) for fence in fences]
    watched = _SEEN.where(fixes.c.device_id == device_id, fixes.c.accuracy_m.is_not(None))
    for fix in _in_order(db, watched.where(tuple_(*_ORDER) <= last), tuple_(*_ORDER) >= first):
        for replay in replays:
            replay.see(fix)
    if unsettled := [replay for replay in replays if replay.inside != replay.was_inside(last)]:
        oldest = min(replay.fence.created_at for replay in unsettled)
        # Through coalesce, so that the index of arrivals does not tempt the planner into sorting them all.
        watched = watched.where(func.coalesce(fixes.c.received_at, _NOT_YET) >= oldest)
        for fix in _in_order(db, watched, tuple_(*_ORDER) > last):
            unsettled = [replay for replay in unsettled if not replay.see(fix)]
            if not unsettled:
                break
    for replay in replays:
        replay.store()


class _Replay:
    """One device at one geofence, from `first` on."""

    def __init__(
        self, db: Connection, fence: Row[Any], device_id: str, first: SortKey, last: SortKey
    ) -> None:
        self.fence = fence
        self._db = db
        self._bounds = Bounds(*(getattr(fence, side) for side in Bounds._fields))
        self._device_id = device_id
        self._own = (events.c.device_id == device_id, events.c.geofence_id == fence.id)
        self._first = first
        self._last = last
        self._wanted: set[tuple[datetime, str, str]] = set()  # the time, fix and kind of each event
        self._before = self._latest_event(tuple_(*_EVENT_ORDER) < first)
        self.inside = self._before is not None and self._before.kind == "enter"

    def was_inside(self, key: SortKey) -> bool:
        """By the events that are stored."""
        event = self._latest_event(tuple_(*_EVENT_ORDER) <= key)
        return event is not None and event.kind == "enter"

    def see(self, fix: Row[Any]) -> bool:
        """Take the next fix, and return whether it is clearly on one side."""
        place = (fix.latitude_deg, fix.longitude_deg)
        if fix.received_at < self.fence.created_at:
            return False
        is_within_span = (fix.captured_at, fix.id) <= self._last
        if is_within_span and not self.inside and not self._bounds.holds(*place):
            return False  # clear or not, it cannot be an entry
        is_inside = stored_area(self._db, self.fence).is_inside(*place, margin_m=MARGIN * fix.accuracy_m)
        if is_inside is None:
            return False
        if self.inside != is_inside:
            self.inside = is_inside
            self._wanted.add((fix.captured_at, fix.id, "enter" if self.inside else "exit"))
        self._last = max(self._last, (fix.captured_at, fix.id))
        return True

    def store(self) -> None:
        db = self._db
        order = tuple_(*_EVENT_ORDER)
        told = select(*events.c["id", "kind", "geofence_id", "device_id", "fix_id", "captured_at"])
        rows = db.execute(told.where(*self._own, order >= self._first, order <= self._last))
        stored = {(event.captured_at, event.fix_id, event.kind): event._asdict() for event in rows}
        if withdrawn := [stored[key] for key in sorted(stored.keys() - self._wanted)]:
            db.execute(delete(events).where(events.c.id.in_([event["id"] for event in withdrawn])))
            self._publish("event_withdrawn", withdrawn)
        whose = {"geofence_id": self.fence.id, "device_id": self._device_id}
        added = [
            {"id": str(uuid.uuid4()), "kind": kind, "fix_id": fix_id, "captured_at": captured_at} | whose
            for captured_at, fix_id, kind in sorted(self._wanted - stored.keys())
        ]
        if added:
            db.execute(insert(events), added)
            self._publish("event", added)
        if added or withdrawn:
            self._date_the_exits()

    def _publish(self, topic: str, changed: list[dict[str, Any]]) -> None:
        to_groups = bool(self.fence.group or self.fence.device_id)  # as `service._seen_by` has it
        publish(self._db, topic, lambda: changed, device_id=self._device_id, to_groups=to_groups)

    def _latest_event(self, condition: ColumnElement[bool]) -> Row[Any] | None:
        latest_first = (column.desc() for column in _EVENT_ORDER)
        query = select(events).where(*self._own, condition).order_by(*latest_first).limit(1)
        return self._db.execute(query).first()

    def _date_the_exits(self) -> None:
        later = events.alias()
        exit_at = select(later.c.captured_at).where(
            later.c.device_id == self._device_id,
            later.c.geofence_id == self.fence.id,
            later.c.kind == "exit",
            later.c.captured_at >= events.c.captured_at,
            tuple_(later.c.captured_at, later.c.fix_id) > tuple_(*_EVENT_ORDER),
        )
        left_at = exit_at.order_by(later.c.captured_at).limit(1).scalar_subquery()
        since = self._before.captured_at if self._before else self._first[0]
        entries = (events.c.kind == "enter", events.c.captured_at.between(since, self._last[0]))
        self._db.execute(
            update(events).where(*self._own, *entries).values(left_at=func.coalesce(left_at, _NOT_YET))
        )


def _in_order(
    db: Connection, query: Select[*tuple[Any, ...]], rest: ColumnElement[bool]
) -> Iterator[Row[Any]]:
    size = 16  # the first fix or two nearly always suffice
    while True:
        rows = db.execute(query.where(rest).order_by(*_ORDER).limit(size)).all()
        yield from rows
        if len(rows) < size:
            return
        size = 1000
        rest = tuple_(*_ORDER) > (rows[-1].captured_at, rows[-1].id)
