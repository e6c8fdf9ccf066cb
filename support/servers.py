"""Throwaway PostgreSQL databases and Redis servers. Without them a test is skipped, or fails when CI=true."""

import contextlib
import os
import secrets
import shutil
import socket
import subprocess
import time
from contextlib import suppress
from urllib.parse import urlencode

import psycopg
import pytest
import redis
from sqlalchemy import make_url

from support.data import require

POSTGRESQL = os.environ.get("MILLIFIX_TEST_POSTGRESQL", "postgresql:///postgres")
# The database itself notes every answer that is stored.
ANSWERS_AUDIT = """
CREATE TABLE answers (fix_id text);
CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS
    'BEGIN INSERT INTO answers VALUES (NEW.id); RETURN NULL; END';
CREATE TRIGGER note AFTER UPDATE OF status ON fixes FOR EACH ROW WHEN (NEW.status <> 'queued')
    EXECUTE FUNCTION note()
"""


def lacking(reason):
    require(False, reason)


def free_port():
    """From below the range of outgoing connections, one of which could take it before the server does."""
    while True:
        port = 15_000 + secrets.randbelow(15_000)
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


def sql(url, statement):
    with psycopg.connect(url, autocommit=True, connect_timeout=10) as connection:
        cursor = connection.execute(statement)
        return cursor.fetchall() if cursor.description else None


@contextlib.contextmanager
def postgresql_database():
    name = f"millifix_test_{secrets.token_hex(6)}"
    try:
        sql(POSTGRESQL, f"CREATE DATABASE {name}")
    except psycopg.Error as error:
        lacking(f"Point MILLIFIX_TEST_POSTGRESQL at a server where databases may be created: {error}")
    try:
        yield make_url(POSTGRESQL).set(database=name).render_as_string(hide_password=False)
    finally:
        sql(POSTGRESQL, f"DROP DATABASE {name} WITH (FORCE)")


def self_signed(folder, kind="ed25519"):
    if not shutil.which("openssl"):
        lacking("openssl is not on PATH.")
    certificate, key = folder / "certificate.pem", folder / "key.pem"
    command = f"openssl req -x509 -newkey {kind} -nodes -subj /CN=redis -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*command.split(), "-out", certificate, "-keyout", key], check=True, capture_output=True)
    return certificate, key


class RedisServer:
    """Keeps nothing on disk, so a restart loses all that it held."""

    def __init__(self, *, tls_folder=None):
        """With a folder for its files, it speaks only TLS, under a certificate that it signed itself."""
        if not shutil.which("redis-server"):
            lacking("redis-server is not on PATH; install Redis.")
        self.port = free_port()
        self.url = f"redis://127.0.0.1:{self.port}/0"
        self._listening = ["--port", str(self.port)]
        if tls_folder:
            certificate, key = self_signed(tls_folder)
            self._listening = ["--port", "0", "--tls-port", str(self.port), "--tls-ca-cert-file", certificate]
            self._listening += ["--tls-cert-file", certificate, "--tls-key-file", key]
            options = {"ssl_ca_certs": certificate, "ssl_certfile": certificate, "ssl_keyfile": key}
            self.url = f"rediss://127.0.0.1:{self.port}/0?{urlencode(options)}"
        self.client = redis.Redis.from_url(self.url)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        command = ["redis-server", "--bind", "127.0.0.1", *self._listening, "--save", ""]
        self.process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        while self.process.poll() is None:
            with contextlib.suppress(redis.ConnectionError):
                self.client.ping()
                return
            time.sleep(0.02)
        pytest.fail("redis-server did not start.")

    def kill(self):
        self.client.close()
        self.process.kill()
        self.process.wait()

    def keys(self, stage):
        return self.client.keys(f"millifix:{stage}:*")
