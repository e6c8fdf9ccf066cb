"""Signing a message, and one attempt to hand it to its receiver."""

import asyncio
import base64
import hmac
import secrets
import ssl
from datetime import datetime
from functools import cache
from typing import NamedTuple

import httpx

from app.core.settings import Settings
from app.webhooks import addresses

SECRET_PREFIX = "whsec_"

# Both are judgements.
TIMEOUT_S = 15.0  # for the whole exchange, however slowly the answer trickles
CONNECT_TIMEOUT_S = 5.0  # for each address

# These say that the receiver as a whole is busy or down (RFC 9110, section 15; RFC 6585). Any other status
# may be its opinion of one message, as Traccar's 400 for an unknown device is.
_UNAVAILABLE = (408, 429, 502, 503, 504)


class Undelivered(NamedTuple):
    error: str  # quotes neither the URL nor the receiver
    is_refusal: bool = False  # of this message, by a receiver that may take others


class Sender:
    def __init__(
        self,
        settings: Settings,
        *,
        resolve: addresses.Resolver = addresses.resolve,
        timeout_s: float = TIMEOUT_S,
    ) -> None:
        self._settings = settings
        self._resolve = resolve
        self._timeout_s = timeout_s

    def send(self, url: str, body: bytes, headers: dict[str, str]) -> Undelivered | None:
        """Return what went wrong, if anything."""
        target = httpx.URL(url)
        try:
            found = self._look_up(target.raw_host.decode())
        except (OSError, UnicodeError):
            return Undelivered("The name could not be looked up. Check its spelling and its DNS record.")
        if not found:
            return Undelivered("The service is offline, so it looks up no name. Start it without --offline.")
        for address in found:
            if refusal := addresses.refusal(address, self._settings):
                return Undelivered(refusal)
        try:
            status = asyncio.run(asyncio.wait_for(_post(target, found, body, headers), self._timeout_s))
        except (TimeoutError, httpx.TimeoutException):
            return Undelivered(
                "The receiver did not answer in time. It should answer first and do its work after."
            )
        except httpx.ConnectError:
            return Undelivered(
                "No connection could be made. Check that the receiver is up, and its certificate valid."
            )
        except (httpx.HTTPError, OSError):
            return Undelivered("The receiver gave no proper HTTP answer. Check the URL's scheme and port.")
        if 300 <= status < 400:
            return Undelivered(
                f"The receiver answered {status}. Redirects are not followed, so give the final URL."
            )
        if 200 <= status < 300:
            return None
        return Undelivered(
            f"The receiver answered {status}. It should answer 2xx.", status not in _UNAVAILABLE
        )

    def _look_up(self, host: str) -> list[addresses.Address]:
        if address := addresses.literal(host):
            return [address]
        if self._settings.offline and host != "localhost":
            return []  # a look-up is an outside request too
        return self._resolve(host)


async def _post(url: httpx.URL, found: list[addresses.Address], body: bytes, headers: dict[str, str]) -> int:
    """Connect to the very addresses that were checked, since a second look-up might give others."""
    fixed = {"Host": url.netloc.decode(), "Content-Type": "application/json", "User-Agent": "Millifix"}
    sent = httpx.Headers(fixed)
    for name, value in headers.items():
        sent[name] = value  # in place of any earlier one, whatever its letter case
    timeout = httpx.Timeout(None, connect=CONNECT_TIMEOUT_S)
    async with httpx.AsyncClient(
        verify=_tls(), trust_env=False, follow_redirects=False, timeout=timeout
    ) as client:

        async def post_to(address: addresses.Address) -> int:
            async with client.stream(
                "POST",
                url.copy_with(host=str(address)),
                content=body,
                headers=sent,
                extensions={"sni_hostname": url.raw_host.decode()},  # the certificate must bear the name
            ) as response:
                return response.status_code  # the body is never read

        for address in found[:-1]:
            try:
                return await post_to(address)
            except (httpx.ConnectError, httpx.ConnectTimeout):
                continue
        return await post_to(found[-1])


@cache
def _tls() -> ssl.SSLContext:
    return httpx.create_ssl_context()  # honours SSL_CERT_FILE, for a private authority


def new_secret() -> str:
    return SECRET_PREFIX + base64.b64encode(secrets.token_bytes(32)).decode()


def signature_headers(secret: str, message_id: str, body: bytes, *, now: datetime) -> dict[str, str]:
    """A symmetric signature, as in the Standard Webhooks specification."""
    timestamp = str(int(now.timestamp()))
    key = base64.b64decode(secret.removeprefix(SECRET_PREFIX))
    digest = hmac.digest(key, f"{message_id}.{timestamp}.".encode() + body, "sha256")
    return {
        "webhook-id": message_id,
        "webhook-timestamp": timestamp,
        "webhook-signature": f"v1,{base64.b64encode(digest).decode()}",
    }
