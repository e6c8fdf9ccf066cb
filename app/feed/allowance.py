"""Limits the past days that one key's snapshots can make the feed download."""

from collections import defaultdict
from datetime import date, datetime, timedelta

from sqlalchemy import Connection, select

from app.feed.models import feed_days
from app.keys.models import keys

WINDOW = timedelta(hours=24)


class Allowances:
    """What each key has spent in the last `WINDOW`. Admin keys have no limit."""

    def __init__(self, db: Connection, *, days_per_key: int, now: datetime) -> None:
        self._days_per_key = days_per_key
        self._now = now
        self._admins = set(db.scalars(select(keys.c.id).where(keys.c.role == "admin")))
        self._spent: defaultdict[str, dict[date, datetime]] = defaultdict(dict)
        paid = select(feed_days).where(feed_days.c.key_id.is_not(None), feed_days.c.tried_at > now - WINDOW)
        for row in db.execute(paid):
            self._spent[row.key_id][row.day] = row.tried_at

    def free_at(self, key_id: str | None, day: date) -> datetime | None:
        """When the key can next pay for this day; None for never."""
        if key_id is None or key_id in self._admins:  # MILLIFIX_ADMIN_KEY has no id
            return self._now
        spent = self._spent[key_id]
        if day in spent or len(spent) < self._days_per_key:
            return self._now
        return sorted(spent.values())[-self._days_per_key] + WINDOW if self._days_per_key else None
