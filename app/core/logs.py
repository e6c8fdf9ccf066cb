"""One line for each event, on standard error, with the id of the request that caused it."""

import json
import logging
import traceback
from contextvars import ContextVar
from datetime import UTC, datetime
from typing import Any

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)

# These log whole addresses, statements or messages, which hold positions and credentials.
_SILENCED_LOGGERS = (
    "httpx",
    "httpcore",
    "sqlalchemy",
    "psycopg",
    "celery",
    "kombu",
    "redis",
    "uvicorn.access",
)
_TALKATIVE = ("alembic", "asyncio", "numba", "uvicorn")


def configure(level: str, format: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Json() if format == "json" else _Text())
    logging.basicConfig(level=level.upper(), handlers=[handler], force=True)
    for name in _SILENCED_LOGGERS + _TALKATIVE:
        logging.getLogger(name).setLevel(max(logging.WARNING, logging.root.level))


def _fields(record: logging.LogRecord) -> dict[str, Any]:
    """What a caller gave as `extra={"fields": ...}`, and the request's id."""
    fields = dict(getattr(record, "fields", {}))
    if (current := request_id.get()) is not None:
        fields["request_id"] = current
    return fields


def _time(record: logging.LogRecord) -> str:
    return datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"


def _trace(error: BaseException | None) -> str:
    """Where it was raised, without its text: validators and databases quote the values that they refuse."""
    parts = []
    seen = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        kind = f"{type(error).__module__}.{type(error).__qualname__}".removeprefix("builtins.")
        if isinstance(error, OSError) and error.strerror:
            kind += f": {error.strerror}"
        elif code := getattr(error, "sqlstate", None) or getattr(error, "sqlite_errorname", None):
            kind += f": {code}"
        parts.append("".join(traceback.format_tb(error.__traceback__)) + kind)
        error = error.__cause__ or (None if error.__suppress_context__ else error.__context__)
    return "\nwhich led to\n".join(reversed(parts))


class _Text(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields = "".join(f" {name}={value}" for name, value in _fields(record).items())
        line = f"{_time(record)} {record.levelname} {record.name}: {record.getMessage()}{fields}"
        if not line.isprintable():  # a message may quote a request, which must not start a line of its own
            line = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in line)
        return f"{line}\n{_trace(record.exc_info[1])}" if record.exc_info else line


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        event = {
            "time": _time(record),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            **_fields(record),
        }
        if record.exc_info:
            event["exception"] = _trace(record.exc_info[1])
        return json.dumps(event, default=str)
