"""Checks that SUPL can be served, before anything else starts. This much needs no extra."""

import socket
import ssl
import warnings
from collections.abc import Callable, Coroutine
from importlib.util import find_spec

from app.core.settings import Settings
from app.web.dependencies import Context
from millifix import InputError

SuplRunner = Callable[[Context], Coroutine[None, None, None]]


def open_supl(settings: Settings) -> SuplRunner | None:
    """Take the port, if one is set, and return what serves it until cancelled."""
    if settings.supl_port is None:
        return None
    if find_spec("pycrate_asn1dir") is None:
        raise InputError(
            "SUPL needs the extra `supl`. Run pip install 'millifix[supl]', or pip install '.[supl]' in the "
            "source folder; or leave this unset.",
            field="MILLIFIX_SUPL_PORT",
        )
    tls = _tls(settings)
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        listener = socket.create_server((settings.host, settings.supl_port), family=family)
    except OSError as error:
        raise InputError(
            f"Cannot listen on port {settings.supl_port}: {error.strerror}. Choose another.",
            field="MILLIFIX_SUPL_PORT",
        ) from error
    from app.supl.server import SuplServer
    from app.supl.service import SuplService

    return lambda runtime: SuplServer(
        SuplService(runtime), listener, tls, settings.supl_max_connections
    ).run()


def _tls(settings: Settings) -> ssl.SSLContext | None:
    if settings.supl_certificate is None:
        if settings.supl_key is not None:
            raise InputError("Set MILLIFIX_SUPL_CERTIFICATE too, or neither.", field="MILLIFIX_SUPL_KEY")
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    if settings.supl_legacy_tls:
        _allow_legacy(context)
    try:
        # With no password given, an encrypted key would wait for one at the terminal.
        context.load_cert_chain(settings.supl_certificate, settings.supl_key, password="")
    except OSError as error:
        raise InputError(
            f"It or its key cannot be loaded ({error.strerror}). Give a PEM file with the chain, and the "
            "unencrypted key in that file or in MILLIFIX_SUPL_KEY.",
            field="MILLIFIX_SUPL_CERTIFICATE",
        ) from error
    return context


def _allow_legacy(context: ssl.SSLContext) -> None:
    """Many modems speak only TLS 1.1 with RSA, AES-CBC and SHA-1. A client that can do better still does."""
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        context.minimum_version = ssl.TLSVersion.TLSv1_1
    # OpenSSL 3 allows the older handshake only at security level 0.
    context.set_ciphers("ECDHE+AESGCM:ECDHE+CHACHA20:ECDHE+AES:AES128-SHA:AES256-SHA:@SECLEVEL=0")
