"""Addresses in the settings: which hosts `--offline` still allows, and where an NTRIP stream is."""

import ipaddress
import re
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import unquote, urlsplit

_PORTS = {"ntrip": 2101, "http": 2101, "ntrips": 443, "https": 443}
_ADVICE = (
    "give an address such as ntrip://USER:PASSWORD@HOST:2101/MOUNTPOINT, or ntrips:// for TLS, "
    "with any / ? or # in the password percent-encoded"
)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


@dataclass(frozen=True, kw_only=True)
class NtripAddress:
    host: str
    port: int
    mountpoint: str
    uses_tls: bool
    login: str | None = field(repr=False)  # user:password

    @classmethod
    def parse(cls, url: str) -> Self:
        """Raises `ValueError`, whose message never quotes the address."""
        try:
            parts = urlsplit(url)
            port = _PORTS[parts.scheme] if parts.port is None else parts.port
            host = (parts.hostname or "").encode("idna").decode()
        except (KeyError, ValueError):
            raise ValueError(_ADVICE) from None
        mountpoint = parts.path.strip("/")
        if parts.scheme not in _PORTS or not (
            host and port and re.fullmatch(r"[\w.%-]+", mountpoint, re.ASCII)
        ):
            raise ValueError(_ADVICE)
        return cls(
            host=host,
            port=port,
            mountpoint=mountpoint,
            uses_tls=parts.scheme.endswith("s"),
            login=None if parts.username is None else unquote(f"{parts.username}:{parts.password or ''}"),
        )

    @property
    def authority(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        return is_loopback(self.host)

    def __str__(self) -> str:
        """Without the login, so that it may be logged and stored."""
        return f"ntrip{'s' if self.uses_tls else ''}://{self.authority}/{self.mountpoint}"
