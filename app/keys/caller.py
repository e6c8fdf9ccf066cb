"""Who is calling, and what that lets them see."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum

from sqlalchemy import ColumnElement, false

from app.core.errors import Forbidden
from app.devices.service import in_group


class Role(StrEnum):
    ADMIN = "admin"
    VIEWER = "viewer"
    DEVICE = "device"
    INGEST = "ingest"


@dataclass(frozen=True)
class Caller:
    key_id: str | None  # None for the admin key of the settings or the demo
    role: Role
    device_id: str | None = None
    group: str | None = None  # of the only devices that it reaches
    append_only: bool = False
    expires_at: datetime | None = None
    group_of: Callable[[str], str | None] = field(default=lambda _device_id: None, compare=False, repr=False)

    def has_expired(self, now: datetime) -> bool:
        return self.expires_at is not None and self.expires_at <= now

    def may_see(self, device_id: str | None) -> bool:
        """For a group's key this reads the store, so call it off the event loop."""
        if self.role is Role.INGEST:
            return False
        if self.role is Role.DEVICE:
            return device_id is not None and device_id == self.device_id
        return self.group is None or (device_id is not None and self.group_of(device_id) == self.group)

    def reach(self, device_id: ColumnElement[str], *, group: str | None = None) -> list[ColumnElement[bool]]:
        """`may_see` as conditions on a column of device ids, narrowed to any `group` that was asked for.

        Every list of devices' data needs them.
        """
        if self.role is Role.INGEST:
            return [false()]
        conditions = [device_id == self.device_id] if self.role is Role.DEVICE else []
        if group := own_group(self, group):
            conditions.append(in_group(device_id, group))
        return conditions


OPERATOR = Caller(None, Role.ADMIN)  # the admin key of the settings, and the service itself


def own_device(caller: Caller, device_id: str | None) -> str | None:
    """Return the device that a request is about. A device key need not name its own, and has no other."""
    if caller.role is Role.DEVICE and device_id not in (None, caller.device_id):
        raise Forbidden("This key belongs to another device. Leave out device_id, or use its key.")
    return caller.device_id or device_id


def own_group(caller: Caller, group: str | None) -> str | None:
    """Return the group that a request is about. A group's key need not name its own, and has no other."""
    if caller.group is not None and group not in (None, caller.group):
        raise Forbidden("This key belongs to another group. Leave out group, or use its key.")
    return caller.group or group
