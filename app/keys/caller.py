"""Who is calling, and what that lets them see."""

from dataclasses import dataclass
from enum import StrEnum


class Role(StrEnum):
    ADMIN = "admin"
    VIEWER = "viewer"
    DEVICE = "device"


@dataclass(frozen=True)
class Caller:
    key_id: str | None  # None for the admin key of the settings or the demo
    role: Role
    device_id: str | None = None

    def may_see(self, device_id: str | None) -> bool:
        return self.role != Role.DEVICE or (device_id is not None and device_id == self.device_id)
