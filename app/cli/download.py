from contextlib import closing
from datetime import UTC, datetime
from functools import cache
from pathlib import Path

import click

from app.cli.display import track, warn
from app.cli.downloads import cache_dir_option
from app.cli.ephemeris import day_options, days_asked, require_archive
from app.cli.serve import read_settings
from app.standalone.summary import name_days
from millifix.signals.tables import TABLE_NAMES


@click.command()
@day_options
@cache_dir_option
def download(first: datetime, last: datetime | None, cache_dir: Path) -> None:
    """Download the satellite orbits for a range of days, and Galileo's code tables.

    The files go into the cache folder, where `track --offline` and `fix --offline` find them. Orbits are not
    published in advance, so run this after the recording has ended.

    The exit status is 1 if any day or code table is missing.
    """
    from app.cli.cache import Cache
    from app.feed.archives import Archives

    now = datetime.now(UTC)
    days = days_asked(first, last)
    with closing(Archives(read_settings({}))) as archives:
        require_archive(archives)
        kept = Cache(cache_dir, archives, cache(warn))
        for day in track(days, "Downloading"):
            kept.refresh(day, now)
        kept.codes()
    # What counts is what a later command will find.
    missed = [day for day in days if not kept.paths(day)]
    has_codes = len(kept.kept_codes()) == len(TABLE_NAMES)
    click.echo(f"Orbits     {len(days) - len(missed):,} of {len(days):,} days")
    if missed:
        click.echo(f"Missing    {name_days(missed)}")
    click.echo(f"Galileo    {'Its code tables are there' if has_codes else 'Its code tables are missing'}")
    click.echo(f"Folder     {click.format_filename(cache_dir)}")
    if last and last.date() >= now.date():
        click.echo("Later orbits are not yet published. Run this again once the recording has ended.")
    if missed or not has_codes:
        raise SystemExit(1)
