from typing import Any

import click
from pydantic import ValidationError

from app.cli.options import given, options_from
from app.settings import Settings
from millifix import InputError


@click.command()
@options_from(Settings, ["host", "port", "data_dir", "workers", "offline", "demo"])
def serve(**options: Any) -> None:
    """Run the service, by default on 127.0.0.1:8000. Every option is also a MILLIFIX_* variable."""
    settings = read_settings(options)
    from app import server

    server.serve(settings)


def read_settings(options: dict[str, Any]) -> Settings:
    try:
        return Settings(**given(options))
    except ValidationError as error:
        fault = error.errors()[0]
        name = str(fault["loc"][0])
        source = name if options.get(name) is not None else f"MILLIFIX_{name.upper()}"
        raise InputError(f"{fault['msg']}. Correct it, or leave it out.", field=source) from None
