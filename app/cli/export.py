from pathlib import Path
from typing import Any

import click

from app.cli.client import CommandClient
from app.cli.display import warn
from app.cli.options import (
    animal_id_option,
    covariance_option,
    given,
    include_failed_option,
    key_option,
    options_from,
    smooth_option,
    url_option,
)
from app.fixes.filters import FilterFields
from app.fixes.schemas import Status
from millifix import InputError
from millifix.tracks.writers import FORMATS

_FILTERS = ("device_id", "batch_id", "since", "until", "bbox")


@click.command()
@click.argument("path", metavar="FILE", type=click.Path(dir_okay=False, path_type=Path))
@url_option
@key_option
@click.option(
    "--format",
    type=click.Choice(list(FORMATS)),
    help="The file format. By default, the extension of FILE selects it.",
)
@smooth_option
@include_failed_option
@covariance_option
@animal_id_option
@options_from(FilterFields, _FILTERS)
def export(
    path: Path,
    url: str,
    key: str,
    format: str | None,
    smooth: bool,
    include_failed: bool,
    covariance: bool,
    animal_id: str | None,
    **filters: Any,
) -> None:
    """Download fixes from a running service, and save them in FILE.

    Without filters such as --device-id, every fix that the key can read is saved. The exit status is 1 if no
    fix matches.
    """
    format = format or path.suffix.lower().lstrip(".")
    filters = given(filters)
    if format not in FORMATS:
        raise InputError(
            f"format cannot be told from the extension of '{path.name}'. Give one of {', '.join(FORMATS)}."
        )
    with CommandClient(url, key) as client:
        found = {status: client.first_of("/v1/fixes", filters | {"status": status}) for status in Status}
        for status in (Status.QUEUED, Status.WAITING_FOR_EPHEMERIS):
            if pending := found[status]:
                warn(f"Some snapshots are unsolved, so export again later. {pending['reason']['message']}")
        if not (found[Status.FIXED] or (include_failed and any(found.values()))):
            failed = found[Status.NO_FIX]
            warn(f"No fix matches. {failed['reason']['message'] if failed else ''}".strip())
            raise SystemExit(1)
        query = filters | {"format": format, "smooth": smooth}
        # Only those that are asked for, since an older service would refuse their names.
        extras = {"include_failed": include_failed, "covariance": covariance, "animal_id": animal_id}
        query |= {name: value for name, value in extras.items() if value}
        client.export(path, **query)
    click.echo(f"Wrote {path}.")
