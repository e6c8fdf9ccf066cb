"""One connection to an NTRIP caster, of version 1 or 2. httpx would refuse version 1's answer."""

import base64
import contextlib
import http.client
import io
import socket
import ssl
from collections.abc import Callable, Iterator
from importlib.metadata import version
from types import SimpleNamespace
from typing import cast

from app.core.addresses import NtripAddress
from app.feed.errors import ArchiveError

# Judgements. Casters repeat each record every few seconds, and stations every minute or so.
CONNECT_S = 20.0
SILENCE_S = 120.0
PIECE_BYTES = 1 << 16

_CHECK = "Check MILLIFIX_NTRIP_URL."


class Caster:
    def __init__(self, address: NtripAddress, *, silence_s: float = SILENCE_S) -> None:
        self._address = address
        self._silence_s = silence_s
        self._socket: socket.socket | None = None
        self._is_closed = False

    def pieces(self) -> Iterator[bytes]:
        """Connect, and yield the stream as it comes. It always ends in an `ArchiveError`."""
        address = self._address
        try:
            with self._connect() as connection, connection.makefile("rb") as reader:
                self._socket = connection
                if not self._is_closed:
                    connection.sendall(self._request())
                    read = self._accept(reader)
                    connection.settimeout(self._silence_s)
                    while piece := read(PIECE_BYTES):
                        yield piece
        except TimeoutError:
            raise ArchiveError("timeout", f"{address} went silent.") from None
        except OSError as error:
            raise ArchiveError("unreachable", f"{address} cannot be reached ({error}). {_CHECK}") from None
        except http.client.IncompleteRead:
            pass
        except (http.client.HTTPException, ValueError):
            raise ArchiveError("refused", f"{address} does not answer as a caster does. {_CHECK}") from None
        raise ArchiveError("unreachable", f"{address} closed the connection.")

    def close(self) -> None:
        """End `pieces` in another thread, now and for good."""
        self._is_closed = True
        if self._socket:
            with contextlib.suppress(OSError):
                socket.socket.shutdown(
                    self._socket, socket.SHUT_RDWR
                )  # beneath TLS, which is not thread-safe

    def _connect(self) -> socket.socket:
        address = self._address
        connection = socket.create_connection((address.host, address.port), CONNECT_S)
        if not address.uses_tls:
            return connection
        return ssl.create_default_context().wrap_socket(connection, server_hostname=address.host)

    def _request(self) -> bytes:
        address = self._address
        lines = [
            f"GET /{address.mountpoint} HTTP/1.1",
            f"Host: {address.authority}",
            "Ntrip-Version: Ntrip/2.0",
            f"User-Agent: NTRIP millifix/{version('millifix')}",
            "Connection: close",
        ]
        if address.login is not None:
            lines.append(f"Authorization: Basic {base64.b64encode(address.login.encode()).decode()}")
        return "\r\n".join([*lines, "", ""]).encode()

    def _accept(self, reader: io.BufferedReader) -> Callable[[int], bytes]:
        """Read the caster's answer, and return what reads the stream."""
        address = self._address
        no_such_stream = ArchiveError("not_there", f"The caster has no stream {address}. {_CHECK}")
        wrong_login = ArchiveError("login", f"{address} refused the user name and password. {_CHECK}")
        # Version 1 answers ICY 200 OK, SOURCETABLE 200 OK, or ERROR - Bad Password.
        opening = reader.peek(1)[:1]
        if opening == b"I":
            return reader.read1  # the rest of its greeting is junk to the decoder
        if opening in (b"S", b"E"):
            raise no_such_stream if opening == b"S" else wrong_login
        answer = http.client.HTTPResponse(cast(socket.socket, SimpleNamespace(makefile=lambda _: reader)))
        answer.begin()
        if answer.status in (401, 403):
            raise wrong_login
        if answer.status == 404 or "sourcetable" in answer.getheader("Content-Type", "").lower():
            raise no_such_stream
        if answer.status != 200:
            raise ArchiveError("refused", f"{address} gave HTTP status {answer.status}. {_CHECK}")
        return answer.read1
