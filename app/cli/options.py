"""Command options made from the same models that validate requests and settings."""

import re
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import click
from pydantic import BaseModel

from app.cli.navigation import NAV_HELP, find_files, read_named
from millifix import InputError, Orbits, read_code_tables
from millifix.orbits.rinex import Navigation
from millifix.orbits.sky import merge_navigation

Content = TypeVar("Content")
Command = TypeVar("Command", bound=Callable[..., Any])

FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_FIELD_NAME = re.compile(r"^[a-z]+\b|(?<![\w/'-])[a-z\d]+(?:_[a-z\d]+)+\b")

nav_option = partial(click.option, "--nav", metavar="PATH", multiple=True, callback=find_files, help=NAV_HELP)
codes_option = click.option(
    "--codes",
    type=FILE,
    multiple=True,
    help="A file of Galileo's code tables, which are needed to use Galileo. Can be repeated.",
)
url_option = click.option(
    "--url",
    envvar="MILLIFIX_URL",
    default="http://127.0.0.1:8000",
    show_default=True,
    help="The address of the service. You can set MILLIFIX_URL instead.",
)
key_option = click.option(
    "--key",
    envvar="MILLIFIX_KEY",
    required=True,
    help="An API key for the service. It is safer to set MILLIFIX_KEY instead, because other "
    "users of a computer can see a command's options.",
)
smooth_option = click.option(
    "--smooth",
    is_flag=True,
    help="Smooth each device's positions, using the fixes before and after each one.",
)
include_failed_option = click.option(
    "--include-failed",
    is_flag=True,
    help="Also list the snapshots that have no fix. GPX and KML files cannot hold them.",
)
covariance_option = click.option(
    "--covariance",
    is_flag=True,
    help="Add each fix's covariance, and the error columns that the R package ctmm reads.",
)
animal_id_option = click.option(
    "--animal-id", metavar="NAME", help="Label the fixes with the animal that carried the tag."
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print only the result, as JSON.")


def options_from(model: type[BaseModel], names: Iterable[str] | None = None) -> Callable[[Command], Command]:
    """Add an option for each field. Values stay text, or None if not given, for the model to read."""

    def decorate(command: Command) -> Command:
        for name in reversed(list(names or model.model_fields)):
            field = model.model_fields[name]
            flag = name.replace("_", "-")
            if field.annotation in (bool, bool | None):
                option = click.option(f"--{flag}/--no-{flag}", default=None, help=field.description)
            else:
                option = click.option(f"--{flag}", metavar="VALUE", help=field.description)
            command = option(command)
        return command

    return decorate


def given(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def spelt_as_options(message: str, command: click.Command) -> str:
    """Turn `if_hz` into `--if-hz`. A one-word name counts only where it opens the message."""
    commands = command.commands.values() if isinstance(command, click.Group) else [command]
    params = (param for each in commands for param in each.params)
    flags = {param.name: param.opts[0] for param in params if isinstance(param, click.Option)}
    return _FIELD_NAME.sub(lambda name: flags.get(name[0], name[0]), message)


def read_orbits(paths: Iterable[Path]) -> Orbits:
    return merge_orbits([read_named(path) for path in paths])


def merge_orbits(files: list[Navigation]) -> Orbits:
    return Orbits(*merge_navigation(files))


def read_codes(paths: Iterable[Path]) -> dict[str, bytes]:
    return {name: table for path in paths for name, table in read_file(path, read_code_tables).items()}


def read_file(path: Path, reader: Callable[[bytes], Content]) -> Content:
    """Say which of several files is at fault."""
    try:
        return reader(path.read_bytes())
    except InputError as error:
        raise InputError(f"'{path}': {error}") from error
