"""The orbits for a whole recording: from the files that were given, or downloaded."""

import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import UTC, date, datetime, timedelta
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from platformdirs import user_cache_path

from app.cli.display import counting, warn
from app.cli.navigation import read_named
from app.cli.options import merge_orbits
from app.core.settings import Settings
from app.standalone.provenance import describe_file, file_digest
from app.standalone.supply import Supply, nearest_orbits, orbits_near
from millifix import Hints, Orbits
from millifix.orbits.rinex import Navigation
from millifix.orbits.selection import MAX_AGE_S
from millifix.orbits.time import DAY_S, GpsTime
from millifix.positioning.more_orbits import WantedOrbits
from millifix.recordings.orbit_files import days_listed, main_days
from millifix.signals.tables import TABLE_NAMES

if TYPE_CHECKING:
    from app.cli.cache import Cache

_FILES_HELD = 12  # in memory: enough for a stretch of a recording, its guide and their midnights

cache_dir_option = click.option(
    "--cache-dir",
    type=click.Path(file_okay=False, path_type=Path),
    envvar="MILLIFIX_CACHE_DIR",
    default=lambda: user_cache_path("millifix", appauthor=False),
    help="The folder for downloaded orbits and for the saved progress of `track`. The default is "
    "MILLIFIX_CACHE_DIR, or else millifix in your user cache folder.",
)


class GivenOrbits:
    """Reads a file only when its days are needed, since a season's records would fill a laptop's memory."""

    def __init__(self, paths: Iterable[Path]) -> None:
        self._days: dict[Path, set[date]] = {}
        self._descriptions: dict[Path, dict[str, Any]] = {}
        self._kept: dict[Path, Navigation] = {}  # logs and pipes, whose days show only once they are read
        self._read = lru_cache(_FILES_HELD)(read_named)
        self._merged = lru_cache(2)(self._merge)
        self._run = uuid.uuid4().hex  # stands for a pipe, which has no checksum
        for path in paths:
            listed = days_listed(path)
            if not listed:
                self._kept[path] = read_named(path)
                listed = [GpsTime(record.toe_s).to_utc().date() for record in self._kept[path].records]
            self._days[path] = main_days(listed)
            self._descriptions[path] = describe_file(path)

    def orbits_for(self, hint_sets: Sequence[Hints]) -> Orbits:
        reach_days = 1 + int(max(hints.time_uncertainty_s for hints in hint_sets) // DAY_S)
        return orbits_near(self._merged(self._near(_days_of(hint_sets), reach_days)), hint_sets)

    def at_hand(self, wanted: WantedOrbits) -> Orbits | None:
        """Those that a search over time asks for, from the nearest day that there is a file of."""
        day = wanted.time.astimezone(UTC).date()
        days = (each for own in self._days.values() for each in own)
        nearest = min(days, key=lambda each: abs(each - day), default=None)
        if nearest is None or abs(nearest - day).days > wanted.tolerance_s // DAY_S + 1:
            return None
        # A time near midnight may be served by either day's file.
        around = {
            (wanted.time + timedelta(seconds=sign * MAX_AGE_S)).astimezone(UTC).date() for sign in (-1, 1)
        }
        return nearest_orbits(self._merged(self._near(around if nearest == day else {nearest}, 0)), wanted)

    def fingerprint(self, day: date) -> str:
        """Text that changes with the files of that day."""
        return " ".join(
            sorted(self._descriptions[path].get("sha256") or self._run for path in self._near({day}, 0))
        )

    def has_day(self, day: date) -> bool:
        return any(day in days for days in self._days.values())

    def files_of(self, days: Iterable[date]) -> list[dict[str, Any]]:
        """Describe the files that may serve snapshots of these days."""
        return [self._descriptions[path] for path in self._near(set(days), 1)]

    def _near(self, wanted: set[date], reach_days: int) -> tuple[Path, ...]:
        first = min(wanted, default=date.max).toordinal() - reach_days
        last = max(wanted, default=date.min).toordinal() + reach_days
        return tuple(
            path for path, days in self._days.items() if any(first <= day.toordinal() <= last for day in days)
        )

    def _merge(self, paths: tuple[Path, ...]) -> Orbits:
        return merge_orbits([self._kept.get(path) or self._read(path) for path in paths])


def _days_of(hint_sets: Iterable[Hints]) -> set[date]:
    return {hints.captured_at.astimezone(UTC).date() for hints in hint_sets}


class DownloadedOrbits:
    """With the first orbits that it finds, it also completes `tables`."""

    def __init__(self, kept: "Cache", tables: dict[str, bytes]) -> None:
        self._now = datetime.now(UTC)
        self._kept = kept
        self._tables = tables
        self._file_of = lru_cache(_FILES_HELD)(partial(kept.navigation, now=self._now))
        self._codes = cache(kept.codes)

    def orbits_for(self, hint_sets: Sequence[Hints]) -> Orbits:
        from app.cli.cache import days_needed

        days = sorted({day for hints in hint_sets for day in days_needed(hints, self._now)})
        files = [file for day in days if (file := self._file_of(day))]
        if files:
            self._complete_tables()
        return merge_orbits(files)

    def at_hand(self, wanted: WantedOrbits) -> Orbits | None:
        """None, since a search over time says for itself which days are worth asking for."""
        return None

    def fingerprint(self, day: date) -> str:
        """Text that changes with the files of that day, which are first brought up to date."""
        if self._kept.paths(day):
            self._kept.refresh(day, self._now)
            self._complete_tables()
        return " ".join(sorted(map(file_digest, self._kept.paths(day))))

    def _complete_tables(self) -> None:
        if not self._tables.keys() >= set(TABLE_NAMES):
            self._tables.update(self._codes() | self._tables)

    def has_day(self, day: date) -> bool:
        return bool(self._kept.paths(day))

    def files_of(self, days: Iterable[date]) -> list[dict[str, Any]]:
        """Describe the files that may serve snapshots of these days."""
        near = sorted({day + timedelta(days=step) for day in days for step in (-1, 0, 1)})
        return [
            describe_file(path) | source for day in near for path, source in self._kept.paths(day).items()
        ]


@contextmanager
def downloading(tables: dict[str, bytes], folder: Path, settings: Settings) -> Iterator[DownloadedOrbits]:
    from app.cli.cache import Cache
    from app.feed.archives import Archives

    with closing(Archives(settings)) as archives:
        yield DownloadedOrbits(Cache(folder, archives, cache(warn)), tables)  # each warning is given once


def download(
    hints: Hints, tables: dict[str, bytes], folder: Path, settings: Settings
) -> tuple[Orbits, dict[str, bytes]]:
    tables = dict(tables)
    with downloading(tables, folder, settings) as source, counting("Fetching orbits", None):
        return source.orbits_for([hints]), tables


def download_near(wanted: Sequence[WantedOrbits], folder: Path, settings: Settings) -> list[Orbits]:
    """Those that a search over time asks for."""
    with downloading({}, folder, settings) as source, counting("Fetching orbits", None):
        return list(filter(None, map(Supply(source.orbits_for, {}).near, wanted)))
