"""One bounded HTTP download: in time, in size and in redirects."""

import contextlib
import logging
import socket
import threading
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import httpx

from app.feed import earthdata
from app.feed.errors import ArchiveError, NotThere

# Judgements, not measured against the live archives.
SILENCE_S = 20.0
DEADLINE_S = 120.0
MAX_REDIRECTS = 8  # an Earthdata login takes three

Validator = dict[str, str]  # a file's ETag and Last-Modified headers, for conditional requests
_CONDITIONS = {"etag": "If-None-Match", "last-modified": "If-Modified-Since"}
_CHECK = "Try again later, or check the source's URL."


@dataclass(frozen=True)
class Reply:
    content: bytes
    validator: Validator


def public(url: str | httpx.URL) -> str:
    """Drop the parts of a URL that can hold a secret."""
    return str(httpx.URL(url).copy_with(userinfo=b"", query=None, fragment=None))


class Downloader:
    """Threads may share one. It keeps cookies, so that one login serves many files."""

    def __init__(self, *, deadline_s: float = DEADLINE_S) -> None:
        for name in ("httpx", "httpcore"):  # they log the login's one-time codes and cookies
            logging.getLogger(name).setLevel(logging.WARNING)
        self._deadline_s = deadline_s
        self._running: set[_Deadline] = set()
        self._client = httpx.Client(
            headers={"User-Agent": f"millifix/{version('millifix')}", "Accept-Encoding": "identity"},
            timeout=SILENCE_S,
            limits=httpx.Limits(max_keepalive_connections=0),  # `_Deadline` sees only new sockets
            mounts={"all://127.0.0.1": None, "all://localhost": None},  # never by way of a proxy
        )

    def get(
        self,
        url: str,
        *,
        limit_bytes: int,
        validator: Validator | None = None,
        login: earthdata.Login | None = None,
    ) -> Reply | None:
        """Return None if the file is still the one that `validator` describes."""
        conditions = {_CONDITIONS[name]: value for name, value in (validator or {}).items()}
        deadline = _Deadline(self._deadline_s)
        late = ArchiveError("timeout", f"{public(url)} took too long to arrive. {_CHECK}")
        self._running.add(deadline)
        try:
            reply = self._follow(httpx.URL(url), conditions, limit_bytes, login, deadline)
        except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
            # Their text can quote a redirect's address, so it is neither shown nor chained.
            if deadline.has_passed or isinstance(error, httpx.TimeoutException):
                raise late from None
            cause = f" ({error})" if isinstance(error, httpx.ConnectError) else ""
            raise ArchiveError("unreachable", f"{public(url)} cannot be reached{cause}. {_CHECK}") from None
        except ArchiveError:
            if deadline.has_passed:
                raise late from None
            raise
        finally:
            self._running.discard(deadline)
            deadline.cancel()
        if deadline.has_passed:  # a body with no stated length seems to end when it is cut off
            raise late
        return reply

    def close(self) -> None:
        """Also cut off downloads in other threads, so that stopping does not wait for an archive."""
        for deadline in list(self._running):
            deadline.expire()
        self._client.close()

    def _follow(
        self,
        first: httpx.URL,
        conditions: dict[str, str],
        limit_bytes: int,
        login: earthdata.Login | None,
        deadline: "_Deadline",
    ) -> Reply | None:
        """httpx drops credentials when the host changes, which is just when Earthdata wants them."""
        url = first
        name = public(first)
        met_login = False
        for _ in range(MAX_REDIRECTS + 1):
            if self._client.is_closed:
                raise ArchiveError("unreachable", f"The download of {name} was stopped. Try again.")
            headers = conditions
            at_login = False
            if login and url != first and login.is_at(url):
                if login.authorization is None:
                    raise ArchiveError("login", f"{name} needs a login. {earthdata.ADVICE}")
                headers = {"Authorization": login.authorization}
                at_login = True
                met_login = True
            with self._client.stream("GET", url, headers=headers, extensions={"trace": deadline.watch}) as r:
                if not r.has_redirect_location:
                    if (at_login and r.status_code < 500) or (login and r.status_code in (401, 403)):
                        raise ArchiveError("login", f"The login for {name} was refused. {earthdata.ADVICE}")
                    return None if conditions and r.status_code == 304 else _read(r, name, limit_bytes)
                was_secure = url.scheme == "https"
                url = url.join(r.headers["location"])
            if (
                url.scheme == "http"
                and url.port is None
                and url.host == first.host
                and first.scheme == "https"
            ):
                url = url.copy_with(scheme="https", port=first.port)  # as CDDIS's login seems to return
            if was_secure and url.scheme != "https":
                raise ArchiveError("refused", f"{name} redirects away from HTTPS. Check the source's URL.")
        if met_login:
            raise ArchiveError("login", f"The login for {name} goes round in circles. {earthdata.ADVICE}")
        raise ArchiveError("refused", f"{name} redirects more than {MAX_REDIRECTS} times. {_CHECK}")


def _read(response: httpx.Response, name: str, limit_bytes: int) -> Reply:
    if response.status_code in (404, 410):
        raise NotThere(f"There is no {name}. {_CHECK}")
    if response.status_code != 200:
        raise ArchiveError("refused", f"{name} gave HTTP status {response.status_code}. {_CHECK}")
    content = bytearray()
    try:
        for chunk in response.iter_raw():  # raw, so that nothing is unpacked without a limit
            content += chunk
            if len(content) > limit_bytes:
                message = f"{name} is larger than {limit_bytes:,} bytes. Check the source's URL."
                raise ArchiveError("too_large", message)
    except httpx.RemoteProtocolError:
        raise ArchiveError("damaged", f"{name} was cut short on its way. Try again later.") from None
    said = {key: response.headers.get(key, "") for key in _CONDITIONS}
    return Reply(bytes(content), {key: value for key, value in said.items() if value and value.isascii()})


class _Deadline:
    """Shuts a download's sockets when time is up. httpx limits only each read, not their total."""

    def __init__(self, seconds: float) -> None:
        self.has_passed = False
        self._sockets: list[socket.socket] = []
        self._timer = threading.Timer(seconds, self.expire)
        self._timer.daemon = True
        self._timer.start()

    def watch(self, event: str, info: dict[str, Any]) -> None:
        if event.endswith("connect_tcp.complete"):
            self._sockets.append(info["return_value"].get_extra_info("socket").dup())  # TLS detaches it
            if self.has_passed:
                self.expire()

    def expire(self) -> None:
        self.has_passed = True
        for connection in self._sockets:
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def cancel(self) -> None:
        self._timer.cancel()
        for connection in self._sockets:
            connection.close()
