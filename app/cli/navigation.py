"""The files that `--nav` names: one by one, as a folder, or as a pattern."""

import glob
import os
from collections.abc import Iterable
from pathlib import Path

import click

from millifix import InputError
from millifix.files import is_system_file
from millifix.orbits.rinex import Navigation
from millifix.recordings.orbit_files import is_navigation_file, read_orbit_file

NAV_HELP = (
    "The satellite orbits: a RINEX navigation file, a folder of such files, a pattern such "
    "as orbits/*.gz, or a u-blox or RTCM 3 log. Can be repeated."
)


def claim_expanded(args: list[str]) -> list[str]:
    """A shell turns `--nav orbits/*` into many words. Give each that is a navigation file its own flag."""
    claimed: list[str] = []
    is_after_nav = False
    for word, before in zip(args, ["", *args], strict=False):
        if before == "--nav":
            is_after_nav = True
        elif word.startswith("-"):
            is_after_nav = False
        elif is_after_nav and is_navigation_file(Path(word)):
            claimed.append("--nav")
        claimed.append(word)
    return claimed


def find_files(_context: click.Context, _option: click.Parameter, words: Iterable[str]) -> tuple[Path, ...]:
    """A folder or a pattern may take in other files too, which are passed over."""
    paths: list[Path] = []
    for word in words:
        if os.path.exists(word) and not os.path.isdir(word):  # noqa: PTH110, PTH112, which never raise
            paths.append(Path(word))
            continue
        matches = [word] if os.path.isdir(word) else glob.glob(word, recursive=True)  # noqa: PTH112, PTH207
        if not matches:
            raise click.BadParameter(f"'{click.format_filename(word)}' does not exist.")
        within = (each for match in map(Path, matches) for each in (match, *match.rglob("*")))
        found = sorted(each for each in within if not is_system_file(each.name) and is_navigation_file(each))
        if not found:
            raise click.BadParameter(f"'{click.format_filename(word)}' holds no RINEX navigation file.")
        paths += found
    return tuple(paths)


def read_named(path: Path) -> Navigation:
    try:
        return read_orbit_file(path)
    except InputError as error:
        raise InputError(f"'{path}': {error}") from error
