import json
from pathlib import Path
from typing import Any

import click
from rich.console import Console
from rich.progress import Progress

from app.cli.client import CommandClient
from app.cli.options import given, json_option, key_option, options_from, url_option
from millifix import Client
from millifix.client.records import StoredBatch
from millifix.recordings.clock_offset import RecordingFields

REJECTIONS_SHOWN = 20


@click.command()
@click.argument("path", metavar="FILE", type=click.Path(exists=True, path_type=Path))
@url_option
@key_option
@click.option(
    "--wait/--no-wait",
    default=True,
    help="Wait until the batch is solved (the default), or exit as soon as it is stored.",
)
@options_from(RecordingFields)
@json_option
def upload(path: Path, url: str, key: str, wait: bool, as_json: bool, **options: Any) -> None:
    """Upload a recording to a running service, and wait for it to be solved.

    FILE is a recording: a file, either file of a SigMF pair, or a folder. The service stores it as a batch,
    and keeps solving it even if you interrupt this command.

    The exit status is 1 if an entry is rejected, a snapshot is still waiting for orbits, the batch is
    cancelled, or no snapshot gets a fix. With --no-wait, it is 1 only if an entry is rejected or the
    recording has no snapshots.
    """
    console = Console(stderr=True, highlight=False)
    progress = Progress(console=console, transient=True, disable=not console.is_terminal)
    with CommandClient(url, key) as client, progress:
        batch = _send(client, path, given(options), progress)
        if wait:
            batch = _follow(client, batch, progress)
    click.echo(json.dumps(batch, indent=2) if as_json else _summary(batch))
    is_unsolved = batch["status"] == "cancelled" or batch["waiting"] or not batch["fixed"]
    if batch["rejected"] or not batch["total"] or (wait and is_unsolved):
        raise SystemExit(1)


def _send(client: Client, path: Path, fields: dict[str, Any], progress: Progress) -> StoredBatch:
    task = progress.add_task("Sending", total=None)

    def show(sent_bytes: int, total_bytes: int) -> None:
        doing = "Sent; the service is reading it" if sent_bytes == total_bytes else "Sending"
        progress.update(task, description=doing, completed=sent_bytes, total=total_bytes)

    batch = client.upload(path, on_progress=show, **fields)
    progress.remove_task(task)
    return batch


def _follow(client: Client, batch: StoredBatch, progress: Progress) -> StoredBatch:
    task = progress.add_task("Solving")

    def show(batch: StoredBatch) -> None:
        progress.update(task, total=batch["total"], completed=batch["completed"])

    try:
        return client.follow(batch, on_progress=show)
    except BaseException:
        click.echo(
            f"The batch is stored and carries on. Its progress is at /v1/batches/{batch['id']}.", err=True
        )
        raise


def _summary(batch: StoredBatch) -> str:
    rejections = batch["errors"][:REJECTIONS_SHOWN]
    lines = [
        f"Batch      {batch['id']} ({batch['status']})",
        f"Snapshots  {batch['total']:,}",
        f"Completed  {batch['completed']:,}",
        f"Fixed      {batch['fixed']:,}",
    ]
    if batch["waiting"]:
        lines.append(f"Waiting    {batch['waiting']:,}, to be solved when the service has their orbits")
    if batch["skipped"]:
        lines.append(f"Skipped    {batch['skipped']:,}")
        lines += [f"  {each['count']:,}: {each['message']}" for each in batch.get("skips", [])]
    if batch["rejected"]:
        lines.append(f"Rejected   {batch['rejected']:,}")
        lines += [f"  {each['entry']}: {each['message']}" for each in rejections]
        if more := batch["rejected"] - len(rejections):
            lines.append(f"  and {more:,} more")
    lines += [f"Warning    {warning}" for warning in batch.get("warnings", [])]
    if not batch["total"]:
        return "\n".join([*lines, "The recording holds nothing that can be solved."])
    return "\n".join([*lines, f"To save the fixes: millifix export track.csv --batch-id {batch['id']}"])
