import sys
from functools import partial
from typing import Any

import click

from app.cli.options import options_from
from app.cli.serve import checked_terrain, read_settings
from app.core.settings import Settings
from millifix import InputError


@click.command()
@options_from(Settings, ["workers", "backend", "terrain_dir"])
def worker(**options: Any) -> None:
    """Solve snapshots for a service that runs on several machines.

    Set MILLIFIX_BROKER_URL to the Redis server that the service uses. A worker needs no database or API key.
    On a single machine you do not need this command, because `millifix serve` starts its own workers.
    """
    if sys.platform == "win32":  # a job's time limit is a SIGALRM
        raise InputError(
            "`millifix worker` does not run on Windows. Run it in WSL or a container, or leave out "
            "MILLIFIX_BROKER_URL, and `millifix serve` runs workers of its own."
        )
    settings = read_settings(options)
    if settings.broker_url is None:
        raise InputError(
            "Set MILLIFIX_BROKER_URL to the Redis that the service uses, such as redis://host:6379/0. "
            "Without a broker, `millifix serve` runs workers of its own."
        )
    from app.core import logs
    from workers.host import run_workers
    from workers.specs import plan_workers

    configure_logs = partial(logs.configure, settings.log_level, settings.log_format)
    configure_logs()
    specs = plan_workers(settings.backend, settings.workers, checked_terrain(settings))
    run_workers(settings.broker_url.get_secret_value(), specs, set_up=configure_logs)
