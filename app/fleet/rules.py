"""When a device counts as silent, failing or low on battery."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import StrEnum

from app.fleet.readings import Reading

# A cell recovers a little at rest or in the warm, which must not end the alert. A judgement: 0.1 V at 3.3 V.
RECOVERY_RATIO = 1.03


class Trouble(StrEnum):
    """The gravest comes first."""

    SILENT = "silent"
    FAILING = "failing"
    LOW_BATTERY = "low_battery"


class State(StrEnum):
    NEW = "new"
    REPORTING = "reporting"
    SILENT = "silent"
    FAILING = "failing"
    LOW_BATTERY = "low_battery"


@dataclass(frozen=True, kw_only=True)
class AlertLimits:
    """Zero turns a rule off."""

    silent_after_s: float
    failing_after: int
    low_battery_v: float

    def silent_at(self, reading: Reading) -> datetime | None:
        if not self.silent_after_s or reading.last_contact_at is None:
            return None
        return reading.last_contact_at + timedelta(seconds=self.silent_after_s)


def troubles(
    before: Collection[str], reading: Reading, limits: AlertLimits, *, fixed: int, failed: int, now: datetime
) -> list[Trouble]:
    """`fixed` and `failed` count among the last `failing_after` snapshots. An unknown ends no alert."""
    found = []
    if (silent_at := limits.silent_at(reading)) and silent_at <= now:
        found.append(Trouble.SILENT)
    if limits.failing_after and (failed >= limits.failing_after or (Trouble.FAILING in before and not fixed)):
        found.append(Trouble.FAILING)
    was_low = Trouble.LOW_BATTERY in before
    least_v = limits.low_battery_v * (RECOVERY_RATIO if was_low else 1)
    if least_v and (was_low if reading.battery_v is None else reading.battery_v < least_v):
        found.append(Trouble.LOW_BATTERY)
    return found


def state(found: list[Trouble], reading: Reading) -> State:
    if found:
        return State(found[0].value)
    return State.REPORTING if reading.last_contact_at else State.NEW
