"""What a track was made from, so that a paper's methods can cite it and another person can repeat it."""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import click

from millifix import __version__

SUFFIX = ".provenance.json"


def describe_file(path: Path) -> dict[str, Any]:
    """Give only the name, since the record is published and a path may hold a person's name."""
    name = click.format_filename(path.absolute(), shorten=True)
    if path.is_dir():
        files = sorted(Path(parent, each) for parent, _, names in os.walk(path) for each in names)
        digests = sorted(file_digest(each) for each in files if each.is_file() and os.access(each, os.R_OK))
        listing = "".join(f"{digest}\n" for digest in digests)
        return {"name": name, "files": len(digests), "sha256": hashlib.sha256(listing.encode()).hexdigest()}
    if not path.is_file():  # a pipe, which has been read already
        return {"name": name}
    return {"name": name, "bytes": path.stat().st_size, "sha256": file_digest(path)}


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def provenance(
    *,
    options: Mapping[str, Any],
    recordings: Iterable[dict[str, Any]],
    orbit_files: Iterable[dict[str, Any]],
    codes: Mapping[str, bytes],
    result: Mapping[str, int | bool],
) -> dict[str, Any]:
    return {
        "software": "Millifix",
        "version": __version__,
        "created_at": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}",
        "options": _spelt(options),
        "recordings": list(recordings),
        "orbit_files": list(orbit_files),
        "code_tables": sorted(codes),
        **result,
    }


def _spelt(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that were given, under their flags. A folder is named without its path."""
    spelt: dict[str, Any] = {}
    for name, value in sorted(options.items()):
        flag = name.replace("_", "-")
        if value is False and name == "conjugate":  # the one switch whose default is not to be off
            spelt[f"--no-{flag}"] = True
        elif value is not None and value is not False:
            spelt[f"--{flag}"] = Path(value).name if name.endswith("_dir") else value
    return spelt


def as_json(record: Mapping[str, Any]) -> str:
    return json.dumps(record, indent=2, ensure_ascii=False) + "\n"
