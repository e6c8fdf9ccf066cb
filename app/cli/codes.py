from pathlib import Path
from typing import Any

import click

from app.cli.options import FILE, options_from, read_codes
from app.cli.serve import read_settings
from app.core.settings import Settings


@click.group()
def codes() -> None:
    """Manage the code tables that are needed to use Galileo's satellites."""


@codes.command("import")
@click.argument("files", type=FILE, nargs=-1, required=True)
@options_from(Settings, ["data_dir", "demo"])
def import_codes(files: tuple[Path, ...], **options: Any) -> None:
    """Import Galileo's code tables into the service's database.

    Each file is a CSV table with the columns prn and hex, or PocketSDR's sdr_code_gal.py. A service with
    internet access downloads the E1 tables itself. A running service uses imported tables at once.
    """
    from app.codes.service import store_tables
    from app.store.database import open_database

    tables = read_codes(files)
    database = open_database(read_settings(options))
    with database.write() as db:
        loaded = store_tables(db, tables)
    database.close()
    state = f"Still missing: {', '.join(loaded.missing)}." if loaded.missing else "Galileo is in use."
    click.echo(f"Stored {', '.join(loaded.tables)}. {state}")
    if loaded.queued:
        click.echo(f"Stored snapshots queued to be solved again with it: {loaded.queued:,}.")
