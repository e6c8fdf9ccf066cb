"""Which day to fetch next, and what to tell the snapshots that wait."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta

from sqlalchemy import Connection, func, select

from app.core.settings import Settings
from app.ephemerides.freshness import FRESH_S
from app.feed import days, sources
from app.feed.models import feed_days
from app.fixes.models import fixes, orbit_waits
from app.fixes.waiting import days_wanted
from app.keys.models import keys
from millifix.orbits.time import DAY_S, GPS_EPOCH

NO_SOURCE = "No archive is turned on. Upload a navigation file to POST /v1/ephemerides."
OVER_ALLOWANCE = (
    "This key has used its daily allowance of downloads. An operator can raise "
    "MILLIFIX_BACKFILL_DAYS_PER_KEY, or run `millifix ephemeris sync`."
)
FAILING = "An archive is failing, and no other has this day yet. GET /v1/ephemerides/status has the error."
NOT_THERE = "The archives have no file for this day yet, and will be asked again."
NOT_COVERED = "The archives' file for this day does not cover this time yet, and will be fetched again."
FIRST_TRY = "The orbits will be downloaded."

WINDOW = timedelta(hours=24)  # over which MILLIFIX_BACKFILL_DAYS_PER_KEY counts


@dataclass(frozen=True, kw_only=True)
class Download:
    """One day's navigation file: when to fetch it, and what to tell the snapshots that wait for it."""

    day: date
    at: datetime | None  # None when the feed will never fetch it
    note: str
    is_wanted: bool  # by a waiting snapshot, and not only by routine polling
    key_id: str | None = None  # whose quota it counts against

    def is_due(self, now: datetime) -> bool:
        return self.at is not None and self.at <= now


def plan(db: Connection, settings: Settings, enabled: Sequence[str], *, now: datetime) -> list[Download]:
    """Most pressing first: the days that snapshots wait for, the adjacent days, then routine polling."""
    requesting_keys: defaultdict[date, list[str | None]] = defaultdict(list)
    for wanted in sorted(days_wanted(db), key=lambda wanted: (wanted.snapshots, wanted.day), reverse=True):
        requesting_keys[wanted.day].append(wanted.key_id)
    if not enabled:
        return [Download(day=day, at=None, note=NO_SOURCE, is_wanted=True) for day in requesting_keys]

    for day, key_id in _adjacent_days_wanted(db):
        requesting_keys[day].append(key_id)
    recent = days.recent(now)
    listed = list(dict.fromkeys([*requesting_keys, *recent]))
    attempts = days.attempts(db, listed)
    resting = sources.resting(db, now=now)
    source_at = min(resting.get(name, now) for name in enabled)
    quotas = DownloadQuotas(db, days_per_key=settings.backfill_days_per_key, now=now)
    poll = timedelta(seconds=settings.feed_poll_s)

    def download(day: date) -> Download:
        last = attempts.get(day)
        at = max(days.due_at(day, last, now=now, poll=poll), source_at)
        note = FAILING if source_at > now else _note(last)
        if day >= recent[-1]:  # polled in any case, so it counts against no quota
            return Download(day=day, at=at, note=note, is_wanted=day in requesting_keys)
        free_times = {
            key_id: free_at for key_id in requesting_keys[day] if (free_at := quotas.free_at(key_id, day))
        }
        if not free_times:
            return Download(day=day, at=None, note=OVER_ALLOWANCE, is_wanted=True)
        charged_key = min(free_times, key=free_times.__getitem__)
        if free_times[charged_key] > at:
            at = free_times[charged_key]
            note = OVER_ALLOWANCE
        return Download(day=day, at=at, note=note, is_wanted=True, key_id=charged_key)

    return [download(day) for day in listed]


def _note(last: days.Attempt | None) -> str:
    if last is None:
        return FIRST_TRY
    return {"failed": FAILING, "not_there": NOT_THERE}.get(last.outcome, NOT_COVERED)


def _adjacent_days_wanted(db: Connection) -> list[tuple[date, str | None]]:
    """Near midnight the best records may be in the next or the previous file. List those days, by key."""
    groups = (orbit_waits.c.day, fixes.c.key_id)
    spans = select(*groups, func.min(orbit_waits.c.first_s), func.max(orbit_waits.c.last_s))
    return [
        (neighbour, key_id)
        for day, key_id, first_s, last_s in db.execute(spans.join_from(orbit_waits, fixes).group_by(*groups))
        for neighbour in (_day_of(first_s - FRESH_S), _day_of(last_s + FRESH_S))
        if neighbour != day
    ]


def _day_of(time_s: int) -> date:
    return GPS_EPOCH.date() + timedelta(days=time_s // DAY_S)


class DownloadQuotas:
    """Limits the past days that one key can make the feed download in a `WINDOW`. Admin keys are exempt."""

    def __init__(self, db: Connection, *, days_per_key: int, now: datetime) -> None:
        self._days_per_key = days_per_key
        self._now = now
        self._admins = set(db.scalars(select(keys.c.id).where(keys.c.role == "admin")))
        self._spent: defaultdict[str, dict[date, datetime]] = defaultdict(dict)
        paid = select(feed_days).where(feed_days.c.key_id.is_not(None), feed_days.c.tried_at > now - WINDOW)
        for row in db.execute(paid):
            self._spent[row.key_id][row.day] = row.tried_at

    def free_at(self, key_id: str | None, day: date) -> datetime | None:
        """When the key's quota next allows this day to be downloaded; None for never."""
        if key_id is None or key_id in self._admins:  # MILLIFIX_ADMIN_KEY has no id
            return self._now
        spent = self._spent[key_id]
        if day in spent or len(spent) < self._days_per_key:
            return self._now
        return sorted(spent.values())[-self._days_per_key] + WINDOW if self._days_per_key else None
