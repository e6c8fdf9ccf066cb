"""The limits of alerts for all devices: the settings', unless an admin has stored others."""

from collections.abc import Mapping

from sqlalchemy import Connection, delete, insert, select

from app.core.settings import Settings
from app.fleet.models import alert_limits
from app.fleet.rules import AlertLimits


def read_limits(db: Connection, settings: Settings) -> AlertLimits:
    stored = {row.name: row.value for row in db.execute(select(alert_limits))}
    return AlertLimits(
        silent_after_s=stored.get("silent_after_s", settings.silent_after_s),
        failing_after=int(stored.get("failing_after", settings.failing_after)),
        low_battery_v=stored.get("low_battery_v", settings.low_battery_v),
    )


def store_limits(db: Connection, changes: Mapping[str, float | None]) -> None:
    """None gives a limit back to the settings."""
    db.execute(delete(alert_limits).where(alert_limits.c.name.in_(changes)))
    for name, value in changes.items():
        if value is not None:
            db.execute(insert(alert_limits).values(name=name, value=value))
