"""Starts the service, and tells its operator what they need to know."""

import asyncio
import contextlib
import gc
import logging
import shlex
import socket
import sys
import threading

import uvicorn

from app.codes.service import missing_tables
from app.core.settings import Settings
from app.dashboard.opening import open_dashboard
from app.feed.archives import NAVIGATION_SOURCES
from app.keys import service as keys
from app.server import demo, demo_fleet
from app.server.api import create_api
from app.server.runtime import Runtime
from app.store.database import Database, open_database
from app.supl.listener import SuplRunner, open_supl
from app.web.connections import limited_connections, most_connections
from millifix import InputError, Orbits
from workers.local import LocalPool
from workers.pool import Pool
from workers.warmup import warm_up_selection

log = logging.getLogger(__name__)

GIL_TURN_S = 0.0005  # at Python's usual 5 ms, parsing a RINEX file would stall every request
# Longer than clients and proxies keep an idle connection (5 to 60 s), or a request could meet its closing.
KEEP_ALIVE_S = 75


def serve(settings: Settings, pool: Pool) -> None:
    listener = _listen(settings)  # first, since a new admin key is shown only once, and the port may be taken
    supl = open_supl(settings)
    runtime = _prepare(settings, pool)
    api = create_api(runtime)
    log.info("Listening on %s; the dashboard is at / and the API is described at /docs.", _url(settings))
    if supl:
        security = "TLS" if settings.supl_certificate else "plain TCP"
        log.info("SUPL is on port %d, in %s. It asks for no key.", settings.supl_port, security)
    if settings.broker_url is None:
        log.info("Workers are warming up. The very first start compiles for up to a minute.")
    threading.Thread(target=warm_up_selection, daemon=True).start()
    sys.setswitchinterval(GIL_TURN_S)
    gc.freeze()  # collections need not walk all that was imported
    # The access log is off because a query may hold a position.
    config = uvicorn.Config(
        api,
        http=limited_connections(most_connections(settings)),
        ws="none",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        timeout_keep_alive=KEEP_ALIVE_S,
        timeout_graceful_shutdown=10,
    )
    with contextlib.suppress(KeyboardInterrupt):  # raised anew after a clean shutdown
        _Server(config, runtime, supl).run([listener])


class _Server(uvicorn.Server):
    """Serves SUPL too. On the way down, gives held requests their 202 instead of cutting them off."""

    def __init__(self, config: uvicorn.Config, runtime: Runtime, supl: SuplRunner | None) -> None:
        super().__init__(config)
        self._runtime = runtime
        self._supl = supl

    async def main_loop(self) -> None:
        async with asyncio.TaskGroup() as group:
            supl = group.create_task(self._supl(self._runtime)) if self._supl else None
            await super().main_loop()
            if supl:
                supl.cancel()

    async def on_tick(self, counter: int) -> bool:
        """Also stop when no worker will ever come."""
        pool = self._runtime.pool
        return await super().on_tick(counter) or (isinstance(pool, LocalPool) and pool.all_refused.is_set())

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._runtime.is_closing = True
        await super().shutdown(sockets)


def _listen(settings: Settings) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        listener = socket.create_server((settings.host, settings.port), family=family)
    except OSError as error:
        raise InputError(
            f"Cannot listen on {_url(settings)}: {error.strerror}. Choose another --port or --host."
        ) from error
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # a reply is two writes
    return listener


def _prepare(settings: Settings, pool: Pool) -> Runtime:
    database = open_database(settings)
    with database.read() as db:
        missing = missing_tables(db)
    simulated_orbits = _set_up_demo(settings) if settings.demo else None
    runtime = Runtime(
        settings,
        database,
        pool,
        admin_digest=_admin_digest(settings, database),
        simulated_orbits=simulated_orbits,
    )
    if simulated_orbits and settings.demo_fleet:
        threading.Thread(target=demo_fleet.fill, args=(runtime, simulated_orbits), daemon=True).start()
    _describe_feed(settings, runtime.feeder.sources, missing)
    if settings.open:
        open_dashboard(_url(settings), runtime.keyring.invitation)
    return runtime


def _describe_feed(settings: Settings, sources: list[str], missing_codes: list[str]) -> None:
    if missing_codes:
        log.warning(
            "Galileo is unused until its code tables (%s) are loaded, which costs accuracy. %s",
            ", ".join(missing_codes),
            "They will be downloaded."
            if "codes" in sources
            else "Use `millifix codes import FILE` or POST /v1/codes.",
        )
    if settings.ntrip_url and not settings.ntrip_address:
        log.warning("MILLIFIX_NTRIP_URL is unused, since the service is offline and it is not on loopback.")
    if not set(sources) & set(NAVIGATION_SOURCES) and not settings.ntrip_address:
        log.info("No archive is turned on, so snapshots wait until you load their orbits.")
    if "cddis" in sources and not (settings.earthdata_username and settings.earthdata_password):
        log.info("CDDIS, the second archive, needs MILLIFIX_EARTHDATA_USERNAME and its _PASSWORD.")


def _admin_digest(settings: Settings, database: Database) -> str:
    if settings.admin_key:
        return keys.digest(settings.admin_key.get_secret_value().encode())
    if settings.demo:
        return keys.digest(demo.kept_key(settings.store_dir / "key").encode())
    with database.write() as db:
        key = keys.create_first_admin(db)
        digest = keys.first_admin_digest(db)
    if key:
        print(f"\nThe admin key, shown only this once:\n\n    {key}\n", flush=True)
    return digest


def _set_up_demo(settings: Settings) -> Orbits:
    orbits = demo.simulated_orbits()
    snapshot = demo.write_snapshot(settings.store_dir, demo.snapshot_request(orbits))
    key = (
        "$MILLIFIX_ADMIN_KEY"
        if settings.admin_key
        else f"$(cat {shlex.quote(str(settings.store_dir / 'key'))})"
    )
    print(
        f"\nThis is a demo with simulated orbits. Its dashboard is at {_url(settings)}/; sign in with the\n"
        f"key that `echo {key}` prints. To post a snapshot, in another terminal from this folder:\n\n"
        f'    curl {_url(settings)}/v1/fixes -H "Authorization: Bearer {key}" \\\n'
        f'      -H "Content-Type: application/json" -d @{shlex.quote(str(snapshot))}\n',
        flush=True,
    )
    return orbits


def _url(settings: Settings) -> str:
    host = f"[{settings.host}]" if ":" in settings.host else settings.host
    return f"http://{host}:{settings.port}"
