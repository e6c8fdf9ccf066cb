"""Connections, transactions and migration, for SQLite and PostgreSQL."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from importlib.resources import files

import pydantic_core
from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from sqlalchemy import URL, Connection, Insert, Table, create_engine, event, exc, make_url
from sqlalchemy.dialects import postgresql, sqlite

from app.settings import Settings
from millifix import InputError

MIGRATION_LOCK = 0x6D696C6C69666978  # "millifix"


class Database:
    """The store. Whoever opens a transaction owns it; service functions only use the connection."""

    def __init__(self, url: URL) -> None:
        self.engine = create_engine(
            url,
            hide_parameters=True,  # errors reach the log, and parameters hold positions
            pool_use_lifo=True,
            max_overflow=-1,  # the threads that use it are the bound
            json_serializer=lambda value: pydantic_core.to_json(value, inf_nan_mode="null").decode(),
            json_deserializer=pydantic_core.from_json,
        )
        self._sqlite_writer = None
        if self.engine.dialect.name == "sqlite":
            event.listen(self.engine, "connect", _configure_sqlite)
            self._sqlite_writer = _SqliteWriter(self.engine.connect())

    def read(self) -> Connection:
        return self.engine.connect()

    def write(self, *, durable: bool = True) -> AbstractContextManager[Connection]:
        """Commit on leaving. Without `durable` a power cut may undo the work, which must be repeatable."""
        return self._sqlite_writer.begin(durable=durable) if self._sqlite_writer else self.engine.begin()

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
        self._turn = threading.Lock()  # hands over at once, where SQLite's own waiting sleeps

    @contextmanager
    def begin(self, *, durable: bool) -> Iterator[Connection]:
        with self._turn, self._connection.begin():
            cursor = self._connection.connection.cursor()
            cursor.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
            cursor.execute("BEGIN IMMEDIATE")
            yield self._connection

    def close(self) -> None:
        with self._turn:
            self._connection.close()


def open_database(settings: Settings) -> Database:
    """Open the store that the settings name, creating and migrating it as needed."""
    try:
        database = Database(_url(settings))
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


def _url(settings: Settings) -> URL:
    if settings.database_url is None:
        settings.store_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        return URL.create("sqlite", database=str(settings.store_dir.resolve() / "millifix.db"))
    if settings.demo:
        raise InputError("The demo keeps a store of its own. Unset MILLIFIX_DATABASE_URL, or drop --demo.")
    return make_url(settings.database_url.get_secret_value())


def _configure_sqlite(connection: sqlite3.Connection, _record: object) -> None:
    connection.isolation_level = None  # the writer begins transactions itself
    for pragma in ("busy_timeout = 30000", "journal_mode = WAL", "foreign_keys = ON"):
        connection.execute(f"PRAGMA {pragma}")
