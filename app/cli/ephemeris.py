"""Commands on the store of orbits. They work beside a running service, or without one."""

from contextlib import closing
from datetime import UTC, date, datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from app.cli.display import track, warn
from app.cli.options import FILE, Command, json_option, options_from, read_file
from app.cli.serve import read_settings
from app.core.settings import Settings
from millifix import InputError
from millifix.orbits.time import GPS_EPOCH

if TYPE_CHECKING:
    from app.feed.archives import Archives

_store_options = options_from(Settings, ["data_dir", "demo"])
_DAY = click.DateTime(["%Y-%m-%d"])


def day_options(command: Command) -> Command:
    option = partial(click.option, type=_DAY, metavar="YYYY-MM-DD")
    command = option("--to", "last", help="The last day, in UTC. The default is today.")(command)
    return option("--from", "first", required=True, help="The first day, in UTC.")(command)


def days_asked(first: datetime, last: datetime | None) -> list[date]:
    from app.cli.cache import days_from

    today = datetime.now(UTC).date()
    days = days_from(first.date(), min(last.date() if last else today, today))
    if not days or days[0] < GPS_EPOCH.date():
        raise InputError(f"Give a --from between {GPS_EPOCH.date()} and today, and no later than --to.")
    return days


def require_archive(archives: "Archives") -> None:
    if not archives.navigation_sources:
        raise InputError(
            "No archive is turned on. Unset MILLIFIX_OFFLINE, and leave MILLIFIX_BKG_URL or "
            "MILLIFIX_CDDIS_URL with an address."
        )


@click.group()
def ephemeris() -> None:
    """Manage the satellite orbits (ephemerides) in the service's database.

    These commands work whether or not the service is running. To download orbits for `track` or `fix`, use
    `millifix download` instead.
    """


@ephemeris.command()
@click.option("--since", metavar="YYYY-MM-DD", help="The first day to show. By default, 30 days are shown.")
@click.option("--until", metavar="YYYY-MM-DD", help="The last day to show. The default is today.")
@_store_options
@json_option
def status(since: str | None, until: str | None, as_json: bool, **options: Any) -> None:
    """Show which days have orbits, and whether downloads are working."""
    from app.cli.ephemeris_display import show_status
    from app.feed.schemas import StatusQuery
    from app.feed.status import read_status
    from app.store.database import open_database
    from millifix.validation import parse

    span = parse(StatusQuery, {"since": since, "until": until})
    settings = _existing_store(options)
    with closing(open_database(settings)) as database, database.read() as db:
        found = read_status(db, settings, since=span.since, until=span.until)
    if as_json:
        click.echo(found.model_dump_json(indent=2))
    else:
        show_status(found)


@ephemeris.command()
@day_options
@_store_options
def sync(first: datetime, last: datetime | None, **options: Any) -> None:
    """Download the orbits for a range of days into the database.

    The exit status is 1 if any day could not be downloaded.
    """
    from app.cli.ephemeris_display import describe_day
    from app.feed.archives import Archives
    from app.feed.sync import sync_day
    from app.store.database import open_database

    settings = read_settings(options)
    days = days_asked(first, last)
    missed = 0
    with closing(Archives(settings)) as archives:
        require_archive(archives)
        with closing(open_database(settings)) as database:
            for day in track(days, "Downloading"):
                result = sync_day(database, archives, day)
                print(describe_day(result), flush=True)
                for error in result.errors:
                    warn(f"  {error}")
                if result.outcome in ("not_there", "failed"):
                    missed += 1
    click.echo(f"{len(days) - missed} of {len(days)} days are up to date.")
    if missed:
        raise SystemExit(1)


@ephemeris.command("import")
@click.argument("files", type=FILE, nargs=-1, required=True)
@_store_options
def import_files(files: tuple[Path, ...], **options: Any) -> None:
    """Import RINEX navigation files, which may be compressed.

    If a file cannot be read, the others are still imported, and the exit status is 2.
    """
    from app.ephemerides.service import prepare
    from app.feed.loading import store
    from app.store.database import open_database

    refused = 0
    with closing(open_database(read_settings(options))) as database:
        for path in track(files, "Importing"):
            try:
                file = read_file(path, prepare)
            except (InputError, OSError) as error:
                warn(str(error))
                refused += 1
                continue
            with database.write() as db:
                loaded = store(db, file, origin=f"import {click.format_filename(path, shorten=True)}")
            counts = f"{loaded.records_added} records added, {loaded.records_known} already known"
            print(f"{click.format_filename(path)}: {counts}, {loaded.records_skipped} damaged", flush=True)
            for cause in loaded.skipped_because:
                warn(f"  {cause}")
    if refused:
        raise InputError(f"{refused} of {len(files)} files could not be loaded. See above for why.")


@ephemeris.command("files")
@click.option("--day", metavar="YYYY-MM-DD", help="List only the files that have orbits for this day.")
@click.option(
    "--limit", type=int, default=100, help="How many files to list, up to 1000. The default is 100."
)
@_store_options
@json_option
def list_files(day: str | None, limit: int, as_json: bool, **options: Any) -> None:
    """List the navigation files in the database with their ids, newest first."""
    from app.cli.ephemeris_display import show_files
    from app.feed import withdrawal
    from app.feed.schemas import FilesQuery
    from app.store.database import open_database
    from millifix.validation import parse

    query = parse(FilesQuery, {"day": day, "limit": limit})
    with closing(open_database(_existing_store(options))) as database, database.read() as db:
        page = withdrawal.list_files(db, query)
    if as_json:
        click.echo(page.model_dump_json(indent=2))
    else:
        show_files(page)


@ephemeris.command()
@click.argument("file_id", type=int)
@_store_options
def withdraw(file_id: int, **options: Any) -> None:
    """Remove a bad navigation file, and solve the affected snapshots again.

    FILE_ID comes from `millifix ephemeris files`. Orbit records that another file also contains are kept. The
    new result replaces a fix even if it is worse, so import a better file first if you have one.
    """
    from app.feed import withdrawal
    from app.store.database import open_database

    with closing(open_database(_existing_store(options))) as database, database.write() as db:
        done = withdrawal.withdraw(db, file_id)
    if done is None:
        raise InputError(f"There is no file {file_id}. `millifix ephemeris files` lists them.")
    click.echo(f"{done.records_removed} records removed, {done.snapshots_queued} snapshots queued again.")
    if done.fixes_without_samples:
        warn(f"{done.fixes_without_samples} fixes of that time have no samples left, and stay as they are.")


def _existing_store(options: dict[str, Any]) -> Settings:
    settings = read_settings(options)
    if settings.database_url is None and not settings.store_dir.is_dir():
        raise InputError(f"There is no store in '{settings.store_dir}'. Give the service's --data-dir.")
    return settings
