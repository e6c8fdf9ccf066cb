from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import click
from pydantic import ValidationError

from app.cli.options import given, options_from
from app.core.settings import Settings
from millifix import InputError
from millifix.geodesy.terrain import terrain_in
from workers.loading import loading
from workers.pool import Pool


@click.command()
@options_from(
    Settings, ["host", "port", "data_dir", "workers", "backend", "offline", "demo", "open", "terrain_dir"]
)
def serve(**options: Any) -> None:
    """Start the service and its dashboard, by default at http://127.0.0.1:8000.

    Each option can also be set by an environment variable: for example, --data-dir by MILLIFIX_DATA_DIR. An
    option overrides its variable.
    """
    settings = read_settings(options)
    from app.core import logs

    logs.configure(settings.log_level, settings.log_format)
    with _pool(settings) as pool:
        with loading():
            from app.server import startup
        startup.serve(settings, pool)


@contextmanager
def _pool(settings: Settings) -> Iterator[Pool]:
    if settings.broker_url is not None:
        from workers.remote import CeleryPool  # slow to import, and only a broker needs it

        yield CeleryPool(settings.broker_url.get_secret_value(), settings.jobs_in_flight)
        return
    from workers.local import LocalPool
    from workers.process import work
    from workers.specs import plan_workers

    specs = plan_workers(settings.backend, settings.workers, checked_terrain(settings))
    pool = LocalPool([partial(work, spec) for spec in specs])
    pool.start()  # they warm up while this process imports the web stack
    try:
        yield pool
    finally:
        pool.stop()
    pool.raise_if_refused()


def checked_terrain(settings: Settings, surface: str | None = None) -> Path | None:
    """Refuse a bad folder now, rather than snapshot by snapshot. `surface` is what a command was told."""
    if settings.terrain_dir:
        terrain_in(settings.terrain_dir)
    elif surface == "ground":
        raise InputError(
            "It is required when the surface is ground. Name a folder of SRTM .hgt tiles.",
            field="terrain_dir",
        )
    return settings.terrain_dir


def read_settings(options: dict[str, Any]) -> Settings:
    try:
        return Settings(**given(options))
    except ValidationError as error:
        fault = error.errors()[0]
        name = str(fault["loc"][0])
        source = name if options.get(name) is not None else f"MILLIFIX_{name.upper()}"
        raise InputError(f"{fault['msg']}. Correct it, or leave it out.", field=source) from None
