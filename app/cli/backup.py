from pathlib import Path
from typing import Any

import click

from app.cli.options import options_from
from app.cli.serve import read_settings
from app.core.settings import MIB, Settings


@click.command()
@click.argument("destination", type=click.Path(dir_okay=False, path_type=Path))
@options_from(Settings, ["data_dir"])
def backup(destination: Path, **options: Any) -> None:
    """Copy the SQLite database to the new file DESTINATION. The service can keep running."""
    settings = read_settings(options)
    from app.store.backup import back_up

    back_up(settings, destination)
    click.echo(f"Wrote {destination} ({destination.stat().st_size / MIB:.1f} MiB).")
