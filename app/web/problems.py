"""Every refusal as an RFC 9457 problem."""

import asyncio
import contextlib
import errno
import json
import logging
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from pydantic import BaseModel, Field
from sqlalchemy import exc
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.types import Receive, Scope, Send

from app.core.errors import Deleted, Forbidden, Overloaded
from millifix import InputError
from millifix.recordings.sources import TooLarge
from millifix.validation import InvalidFields, describe

log = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"
LINGER_S = 5.0  # how long to go on reading a refused request's body; a judgement
# PostgreSQL's codes: read-only, as during a failover; and a parent row that was deleted meanwhile.
_TRANSIENT_STATES = ("25006", "23503")


class FieldProblem(BaseModel):
    field: str
    message: str


class Problem(BaseModel):
    type: str = "about:blank"
    title: str = Field(description="The name of the HTTP status.")
    status: int
    detail: str = Field(description="What went wrong, and what to do about it.")
    errors: list[FieldProblem] = Field([], description="The fields at fault, if any.")


PROBLEMS: dict[int | str, dict[str, Any]] = {
    status: {
        "description": description,
        "content": {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}},
    }
    for status, description in (
        ("4XX", "The request was refused. `detail` says why, and what to do."),
        ("503", "The service is busy or not ready. Try again after the seconds in the Retry-After header."),
    )
}


class ProblemResponse(Response):
    media_type = MEDIA_TYPE

    def __init__(
        self,
        status: int,
        detail: str,
        *,
        faults: Sequence[InputError] = (),
        headers: Mapping[str, str] | None = None,
    ) -> None:
        errors = [FieldProblem(field=fault.field, message=str(fault)) for fault in faults if fault.field]
        problem = Problem(title=HTTPStatus(status).phrase, status=status, detail=detail, errors=errors)
        super().__init__(json.dumps(problem.model_dump()), status, headers)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await send({"type": "http.response.start", "status": self.status_code, "headers": self.raw_headers})
        await send({"type": "http.response.body", "body": self.body, "more_body": True})
        if Request(scope).headers.get("connection", "").lower() == "close":
            # Closing on a client that is still sending would show it a reset instead of this answer.
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(LINGER_S):
                    while (await receive()).get("more_body"):
                        pass
        await send({"type": "http.response.body"})


def answer_with_problems(api: FastAPI) -> None:
    @api.exception_handler(InputError)
    async def bad_input(_request: Request, error: InputError) -> Response:
        faults = error.faults if isinstance(error, InvalidFields) else [error]
        return ProblemResponse(422, describe(error), faults=faults)

    @api.exception_handler(TooLarge)
    async def too_large(_request: Request, error: TooLarge) -> Response:
        return ProblemResponse(413, describe(error))

    @api.exception_handler(Forbidden)
    async def forbidden(_request: Request, error: Forbidden) -> Response:
        return ProblemResponse(403, str(error))

    @api.exception_handler(Deleted)
    async def deleted(_request: Request, error: Deleted) -> Response:
        return ProblemResponse(404, str(error))

    @api.exception_handler(Overloaded)
    async def overloaded(_request: Request, error: Overloaded) -> Response:
        return ProblemResponse(503, str(error), headers={"Retry-After": str(error.retry_after_s)})

    @api.exception_handler(HTTPException)
    async def refusal(request: Request, error: HTTPException) -> Response:
        detail = error.detail
        if detail == HTTPStatus(error.status_code).phrase:  # the router's own, which names no remedy
            detail = f"There is no route {request.method} {request.scope['path'][:200]}. /docs lists them."
        return ProblemResponse(error.status_code, detail, headers=error.headers)

    @api.exception_handler(ClientDisconnect)
    async def cut_short(_request: Request, _error: ClientDisconnect) -> Response:
        return ProblemResponse(400, "The body was cut short. Send the request again.")

    @api.exception_handler(exc.SQLAlchemyError)
    @api.exception_handler(OSError)
    async def no_storage(_request: Request, error: Exception) -> Response:
        if not is_transient(error):
            raise error
        log.error("The database or disk failed: %s", str(getattr(error, "orig", error)).partition("\n")[0])
        detail = "The database is unavailable or full. Send the request again shortly."
        return ProblemResponse(503, detail, headers={"Retry-After": "5"})

    @api.exception_handler(Exception)
    async def fault(_request: Request, _error: Exception) -> Response:
        return ProblemResponse(500, "The service failed. Please report it, with the traceback in its log.")


def is_transient(error: Exception) -> bool:
    """Whether the database is unreachable or full, so that a retry may work. Anything else is a bug."""
    if isinstance(error, OSError):
        return error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    if isinstance(error, exc.OperationalError | exc.InterfaceError | exc.TimeoutError):
        return True
    if isinstance(error, exc.DBAPIError):
        return error.connection_invalidated or getattr(error.orig, "sqlstate", None) in _TRANSIENT_STATES
    return False
