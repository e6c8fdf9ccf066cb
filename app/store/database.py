"""Connections, transactions and migration, for SQLite and PostgreSQL."""

import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cache
from importlib.resources import files

import pydantic_core
from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from sqlalchemy import URL, Connection, Insert, Table, create_engine, event, exc, make_url
from sqlalchemy.dialects import postgresql, sqlite

from app.core.settings import Settings
from millifix import InputError

MIGRATION_LOCK = 0x6D696C6C69666978  # "millifix"
BUSY_S = 30  # how long to wait for another process's SQLite lock; a judgement

# A server that has gone silent is given up in about 15 s. The URL's own parameters come first.
_LIBPQ_DEFAULTS = {
    "application_name": "millifix",
    "connect_timeout": "5",
    "keepalives_idle": "5",
    "keepalives_interval": "3",
    "keepalives_count": "3",
    "tcp_user_timeout": "15000",
}


class Database:
    """The store. The caller opens and commits a transaction, and passes its connection to functions."""

    def __init__(self, url: URL) -> None:
        is_sqlite = url.get_backend_name() == "sqlite"
        self.engine = create_engine(
            url,
            hide_parameters=True,  # errors reach the log, and parameters hold positions
            pool_use_lifo=True,
            pool_pre_ping=not is_sqlite,  # a connection dropped while idle then fails no request
            pool_size=5 if is_sqlite else 16,  # kept open; PostgreSQL starts a process for each
            max_overflow=-1,  # no limit but the number of threads
            json_serializer=lambda value: pydantic_core.to_json(value, inf_nan_mode="null").decode(),
            json_deserializer=pydantic_core.from_json,
        )
        self._sqlite_writer = None
        if is_sqlite:
            event.listen(self.engine, "connect", _configure_sqlite)
            self._sqlite_writer = _SqliteWriter(self.engine.connect())

    def read(self) -> Connection:
        return self.engine.connect()

    def write(self, *, durable: bool = True) -> AbstractContextManager[Connection]:
        """Commit on leaving. Without `durable` a power cut may undo the work, which must be repeatable."""
        if self._sqlite_writer:
            return self._sqlite_writer.begin(durable=durable)
        return self.engine.begin() if durable else self._begin_asynchronous()

    @contextmanager
    def _begin_asynchronous(self) -> Iterator[Connection]:
        with self.engine.begin() as db:
            db.exec_driver_sql("SET LOCAL synchronous_commit = off")
            yield db

    def migrate(self) -> None:
        """Bring the schema up to date, atomically, and one process at a time."""
        config = Config()
        config.set_main_option("script_location", str(files("migrations")).replace("%", "%%"))
        with self.write() as db:
            if not self._sqlite_writer:
                db.exec_driver_sql(f"SELECT pg_advisory_xact_lock({MIGRATION_LOCK})")
            config.attributes["connection"] = db
            command.upgrade(config, "head")

    def close(self) -> None:
        if self._sqlite_writer:
            self._sqlite_writer.close()
        self.engine.dispose()


class _SqliteWriter:
    """SQLite has one writer at a time, so all share one connection, whose caches then stay warm."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._lock = threading.Lock()  # wakes the next writer at once; SQLite's busy handler polls

    @contextmanager
    def begin(self, *, durable: bool) -> Iterator[Connection]:
        with self._lock, self._connection.begin():
            self._connection.exec_driver_sql(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
            self._connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield self._connection
            # As a statement, so that a commit that fails is rolled back before the next writer begins.
            self._connection.exec_driver_sql("COMMIT")

    def close(self) -> None:
        with self._lock:
            self._connection.close()


def open_database(settings: Settings) -> Database:
    """Open the store that the settings name, creating and migrating it as needed."""
    try:
        url = store_url(settings)
        if settings.database_url is None:
            settings.store_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        database = Database(url)
        database.migrate()
    except CommandError as error:
        raise InputError(f"The database is from a newer Millifix ({error}). Upgrade this one.") from error
    except (OSError, ImportError, exc.ArgumentError, exc.DBAPIError) as error:
        cause = str(getattr(error, "orig", error)).strip()
        raise InputError(
            f"The database cannot be opened: {cause}. Check --data-dir or MILLIFIX_DATABASE_URL."
        ) from error
    return database


def insert_new(db: Connection, table: Table) -> Insert:
    """An INSERT that passes over rows whose key is already there."""
    return _insert_new(db.dialect.name, table)


@cache
def _insert_new(dialect: str, table: Table) -> Insert:
    insert = sqlite.insert if dialect == "sqlite" else postgresql.insert
    return insert(table).on_conflict_do_nothing().execution_options(preserve_rowcount=True)


def store_url(settings: Settings) -> URL:
    if settings.database_url is None:
        return URL.create("sqlite", database=str(settings.store_dir.resolve() / "millifix.db"))
    if settings.demo:
        raise InputError("The demo keeps a store of its own. Unset MILLIFIX_DATABASE_URL, or drop --demo.")
    with suppress(exc.ArgumentError, ValueError):  # their text may quote the password
        url = make_url(settings.database_url.get_secret_value())
        if url.get_backend_name() == "sqlite":
            return url
        if url.drivername in ("postgres", "postgresql", "postgresql+psycopg"):
            return url.set(drivername="postgresql+psycopg", query={**_LIBPQ_DEFAULTS, **url.query})
    raise InputError(
        "MILLIFIX_DATABASE_URL is not understood. Give one like postgresql://user:password@host/millifix."
    )


def _configure_sqlite(connection: sqlite3.Connection, _record: object) -> None:
    connection.isolation_level = None  # the writer begins transactions itself
    for pragma in (f"busy_timeout = {BUSY_S * 1000}", "foreign_keys = ON"):
        connection.execute(f"PRAGMA {pragma}")
    deadline = time.monotonic() + BUSY_S
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL")
        except sqlite3.OperationalError as error:
            # When two processes create the store together, SQLite refuses one without waiting.
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.01)
        else:
            return
