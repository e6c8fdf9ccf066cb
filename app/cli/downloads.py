"""Orbits for a command that was given no navigation file."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from functools import cache, lru_cache, partial
from pathlib import Path

import click
from platformdirs import user_cache_path

from app.cli.display import counting, warn
from app.cli.options import merge_orbits
from app.core.settings import Settings
from app.standalone.supply import Supply
from millifix import Hints, Orbits
from millifix.positioning.more_orbits import WantedOrbits
from millifix.signals.tables import TABLE_NAMES

_DAYS_HELD = 12  # in memory: enough for a stretch of a recording, its guide and their midnights

cache_dir_option = click.option(
    "--cache-dir",
    type=click.Path(file_okay=False, path_type=Path),
    envvar="MILLIFIX_CACHE_DIR",
    default=lambda: user_cache_path("millifix", appauthor=False),
    help="Where downloads are kept; by default in the user's cache folder.",
)


def download(
    hints: Hints, tables: dict[str, bytes], folder: Path, settings: Settings
) -> tuple[Orbits, dict[str, bytes]]:
    tables = dict(tables)
    with downloading(tables, folder, settings) as orbits_for, counting("Fetching orbits", None):
        return orbits_for([hints]), tables


def download_near(wanted: Sequence[WantedOrbits], folder: Path, settings: Settings) -> list[Orbits]:
    """Those that a search over time asks for."""
    with downloading({}, folder, settings) as orbits_for, counting("Fetching orbits", None):
        return list(filter(None, map(Supply(orbits_for, {}).near, wanted)))


@contextmanager
def downloading(
    tables: dict[str, bytes], folder: Path, settings: Settings
) -> Iterator[Callable[[Sequence[Hints]], Orbits]]:
    """Yield a function that fetches orbits. With the first that it finds, it also completes `tables`."""
    from app.cli.cache import Cache, days_needed
    from app.feed.archives import Archives

    now = datetime.now(UTC)
    with closing(Archives(settings)) as archives:
        kept = Cache(folder, archives, cache(warn))  # each warning is given once
        file_of = lru_cache(_DAYS_HELD)(partial(kept.navigation, now=now))
        codes = cache(kept.codes)

        def orbits_for(every: Sequence[Hints]) -> Orbits:
            days = sorted({day for hints in every for day in days_needed(hints, now)})
            files = [file for day in days if (file := file_of(day))]
            if files and len(tables) < len(TABLE_NAMES):
                tables.update(codes() | tables)
            return merge_orbits(files)

        yield orbits_for
