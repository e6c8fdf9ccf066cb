import json
from typing import Any
from urllib.parse import quote

import click

from app.cli.client import CommandClient
from app.cli.display import show_solution
from app.cli.options import given, json_option, key_option, options_from, url_option
from app.fixes.filters import FilterFields
from app.fixes.schemas import FixRead, Status
from millifix import InputError
from millifix.recordings.clock_offset import ClockOffsetField
from millifix.recordings.fields import SnapshotFields

_WAIT_S = 120


@click.command()
@click.argument("fix_id", metavar="[FIX_ID]", required=False)
@url_option
@key_option
@options_from(FilterFields)
@options_from(ClockOffsetField)
@options_from(SnapshotFields)
@click.option(
    "--overwrite",
    is_flag=True,
    help="With FIX_ID: keep the new result even if it is worse than the stored fix.",
)
@json_option
def solve(fix_id: str | None, url: str, key: str, overwrite: bool, as_json: bool, **options: Any) -> None:
    """Ask a running service to solve stored snapshots again, for example after a wrong format or time.

    Choose one snapshot by its FIX_ID, or many with the filters --device-id, --group, --batch-id, --status,
    --since, --until and --bbox. Filters need an admin key. The sample format and hints that you give replace
    the stored ones.

    With FIX_ID, the command waits for the result, and the exit status is 1 unless there is a new fix.
    """
    fields = given(options)
    if bool(fix_id) == bool(fields.keys() & FilterFields.model_fields):
        raise InputError("Give either a fix's id, or filters such as --batch-id and --status.")
    if not fix_id and (overwrite or "captured_at" in fields):
        raise InputError("--overwrite and --captured-at need a fix's id. For many, give --clock-offset-s.")
    with CommandClient(url, key) as client:
        if fix_id:
            route = f"/v1/fixes/{quote(fix_id, safe='')}/solve"
            reply = client.ask(route, fields | {"overwrite": overwrite, "wait_s": _WAIT_S})
        else:
            reply = client.ask("/v1/fixes/solve", fields)
    if as_json:
        click.echo(json.dumps(reply, indent=2))
    if fix_id:
        _conclude(FixRead.model_validate(reply), is_shown=not as_json)
    elif not as_json:
        click.echo(f"Queued {reply['queued']:,}. They are solved when no live request is waiting.")


def _conclude(fix: FixRead, *, is_shown: bool) -> None:
    if is_shown:
        show_solution(fix)
        if fix.failed_attempt:
            click.echo(f"The new attempt failed. {fix.failed_attempt.reason.message}")
        if fix.solving_again:
            click.echo("This is the earlier fix. The new attempt is still queued.")
    if fix.status is not Status.FIXED or fix.failed_attempt or fix.solving_again:
        raise SystemExit(1)
