from pathlib import Path
from typing import Any

import click

from app.cells.table import ACCESS_POINTS, CELLS, TableKind
from app.cli.options import FILE, options_from, read_file
from app.cli.serve import read_settings
from app.core.settings import Settings


@click.group()
def places() -> None:
    """Import the positions of mobile cells and Wi-Fi access points.

    When a snapshot names a known cell or access point, the service starts its search there. If the satellites
    give no fix, it reports that place as a rough position.
    """


@places.command("cells")
@click.argument("path", metavar="FILE", type=FILE)
@options_from(Settings, ["data_dir", "demo"])
def import_cells(path: Path, **options: Any) -> None:
    """Import mobile cells from a CSV file in OpenCelliD's format."""
    _import(path, CELLS, options)


@places.command("access-points")
@click.argument("path", metavar="FILE", type=FILE)
@options_from(Settings, ["data_dir", "demo"])
def import_access_points(path: Path, **options: Any) -> None:
    """Import Wi-Fi access points from a CSV file with the columns mac, lat and lon."""
    _import(path, ACCESS_POINTS, options)


def _import(path: Path, kind: TableKind, options: dict[str, Any]) -> None:
    from app.cells.service import load_table
    from app.store.database import open_database

    settings = read_settings(options)
    limit_bytes = 4 * settings.max_file_bytes  # unpacked, as for the routes
    database = open_database(settings)
    try:
        table = read_file(path, lambda content: load_table(database, content, kind, limit_bytes=limit_bytes))
    finally:
        database.close()
    click.echo(f"Loaded   {table.loaded:,}")
    click.echo(f"Skipped  {table.skipped:,}")
    for error in table.errors:
        click.echo(f"  {error}")
