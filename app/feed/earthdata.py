"""NASA's Earthdata login, to which CDDIS redirects."""

import base64
from dataclasses import dataclass, field

import httpx

ADVICE = (
    "Set MILLIFIX_EARTHDATA_USERNAME and MILLIFIX_EARTHDATA_PASSWORD to a working Earthdata login, "
    "or turn CDDIS off with an empty MILLIFIX_CDDIS_URL."
)


@dataclass(frozen=True)
class Login:
    url: str
    username: str = field(repr=False)
    password: str = field(repr=False)

    def is_at(self, url: httpx.URL) -> bool:
        """Only the very scheme, host and port that the operator named may see the password."""
        own = httpx.URL(self.url)
        return (url.scheme, url.host, url.port) == (own.scheme, own.host, own.port)

    @property
    def authorization(self) -> str | None:
        if not (self.username and self.password):
            return None
        return "Basic " + base64.b64encode(f"{self.username}:{self.password}".encode()).decode()
