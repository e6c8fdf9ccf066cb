"""Gives each request an id, a count and a line in the log. Plain ASGI, since it runs on every request."""

import logging
import re
import secrets
import time

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.core import metrics
from app.core.logs import request_id

log = logging.getLogger("app.requests")

_HEADER = b"x-request-id"
_SAFE_ID = re.compile(rb"[A-Za-z0-9_-]{1,64}")
_POLLED = frozenset({"/healthz", "/readyz", "/metrics"})


class RequestLogging:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        start_s = time.perf_counter()
        status = 0
        identifier = _identifier(scope)

        async def send_marked(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message.get("headers", ()), (_HEADER, identifier)]
            await send(message)

        token = request_id.set(identifier.decode())
        try:
            await self._app(scope, receive, send_marked)
        except Exception:  # already answered with a 500; logged here, where the id is known
            log.exception("The request failed.")
        finally:
            _record(scope, status, time.perf_counter() - start_s)
            request_id.reset(token)
        return None


def _identifier(scope: Scope) -> bytes:
    for name, value in scope["headers"]:
        if name == _HEADER and _SAFE_ID.fullmatch(value):
            return bytes(value)
    return secrets.token_hex(12).encode()


def _record(scope: Scope, status: int, time_s: float) -> None:
    method = metrics.known_method(scope["method"])
    route = _template(scope)
    metrics.observe_request(method, route, status, time_s)
    fields = {"method": method, "route": route, "status": status, "duration_ms": round(time_s * 1e3, 1)}
    log.log(logging.DEBUG if route in _POLLED else logging.INFO, "Answered.", extra={"fields": fields})


def _template(scope: Scope) -> str:
    """The route's pattern. The real path would leak device ids and give metrics unbounded labels."""
    route = scope.get("route")
    if route is None:
        return "other"
    template: str = route.path_format
    # Some releases of FastAPI leave out the prefix with which a router was included.
    is_short = scope["path"].startswith("/v1/") and not template.startswith("/v1/")
    return "/v1" + template if is_short else template
