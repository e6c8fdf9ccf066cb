from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

import click

from app.cli.options import given, json_option, options_from
from app.cli.serve import read_settings
from app.core.settings import Settings
from millifix import InputError
from millifix.validation import parse

if TYPE_CHECKING:
    from app.store.database import Database

store_options = options_from(Settings, ["data_dir", "demo"])


@click.group()
def keys() -> None:
    """Create, list and revoke API keys.

    These commands open the service's database directly. They need no key, and work whether or not the service
    is running.
    """


@keys.command("create")
@click.option(
    "--role",
    required=True,
    metavar="ROLE",
    help="admin (full access), viewer (read only), device (sends one device's snapshots) or "
    "ingest (sends snapshots for any device, as a LoRaWAN server does).",
)
@click.option(
    "--device-id",
    metavar="VALUE",
    help="For a device key: the device that will use it. A new device is registered.",
)
@click.option("--name", metavar="VALUE", help="A label, such as who holds the key.")
@click.option(
    "--group", metavar="VALUE", help="For a viewer or ingest key: limit the key to this group of devices."
)
@click.option(
    "--append-only",
    is_flag=True,
    help="For a device key: let it add snapshots, but never change a stored fix.",
)
@click.option("--expires-at", metavar="TIME", help="When the key stops working, such as 2030-01-01T00:00Z.")
@json_option
@store_options
def create(as_json: bool, **options: Any) -> None:
    """Create an API key, and print it. The key cannot be shown again."""
    from app.keys.schemas import KeyRequest
    from app.keys.service import create_key

    wanted = parse(KeyRequest, {name: options.pop(name) for name in KeyRequest.model_fields})
    with _store(options) as database, database.write() as db:
        created = create_key(db, wanted)
    for warning in created.warnings:
        click.echo(warning, err=True)
    if not as_json:
        click.echo(f"The {created.role} key with id {created.id}, shown only this once:", err=True)
    click.echo(created.model_dump_json() if as_json else created.key)


@keys.command("list")
@click.option("--device-id", metavar="VALUE", help="List only this device's keys.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object on each line.")
@store_options
def list_all(device_id: str | None, as_json: bool, **options: Any) -> None:
    """List each key's id, role, state, device, name and restrictions."""
    from app.keys.schemas import KeyQuery
    from app.keys.service import list_keys

    query = parse(KeyQuery, {"device_id": device_id, "limit": 1000})
    with _store(options) as database, database.read() as db:
        while True:
            page = list_keys(db, query)
            for key in page.items:
                has_expired = key.expires_at is not None and key.expires_at <= datetime.now(UTC)
                state = "expired" if has_expired else "active"
                if key.revoked_at:
                    state = "revoked"
                line = f"{key.id}  {key.role:6}  {state:7}  {key.device_id or '-'}  {key.name or '-'}"
                line += f"  (group {key.group})" if key.group else ""
                line += "  (append-only)" if key.append_only else ""
                click.echo(key.model_dump_json() if as_json else line)
            if page.next_cursor is None:
                return
            query = query.model_copy(update={"cursor": page.next_cursor})


@keys.command("revoke")
@click.argument("key_id")
@store_options
def revoke(key_id: str, **options: Any) -> None:
    """Revoke a key permanently. `millifix keys list` shows each KEY_ID."""
    from app.keys.keyring import REVOCATION_S
    from app.keys.service import revoke_key

    with _store(options) as database, database.write() as db:
        if not revoke_key(db, key_id):
            raise InputError("There is no key with that id. `millifix keys list` shows them.")
    click.echo(f"Revoked. A running service refuses the key within {REVOCATION_S:g} s.")


@contextmanager
def _store(options: dict[str, Any]) -> Iterator["Database"]:
    from app.store.database import open_database

    settings = read_settings(given(options))
    if settings.database_url is None and not settings.store_dir.is_dir():  # no service uses that folder
        raise InputError(
            f"There is no store in '{settings.store_dir}'. Give the service's --data-dir, or start it once."
        )
    with closing(open_database(settings)) as database:
        yield database
