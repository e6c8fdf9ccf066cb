import hashlib

from fastapi import APIRouter, HTTPException, Request, Response

from app.assistance.schemas import Assistance, AssistanceQuery
from app.assistance.service import assist, current_records
from app.keys.access import AnyCaller
from app.web.dependencies import Running
from app.web.openapi import query_parameters
from app.web.reading import query_fields
from millifix.assistance.almanac import write_yuma
from millifix.assistance.ublox import write_mga
from millifix.orbits.rinex_writer import write_navigation
from millifix.validation import parse

router = APIRouter(prefix="/assistance", tags=["assistance"])


@router.get(
    "",
    response_model=Assistance,
    responses={304: {"description": "Nothing has changed since the response whose ETag you sent."}},
    openapi_extra={"parameters": query_parameters(AssistanceQuery)},
)
def read_assistance(request: Request, runtime: Running, _caller: AnyCaller) -> Response:
    """Get assistance data for a GNSS chip.

    For a given time and rough position, returns where to search for each satellite, and the orbits with which
    a device can calculate its own position.
    """
    query = parse(AssistanceQuery, query_fields(request))
    with runtime.database.read() as db:
        assistance = assist(db, query)
    if assistance is None:
        raise HTTPException(
            404, "There are no orbits for that time. GET /v1/ephemerides/status shows what is stored."
        )
    content, media_type = _written(assistance, query)
    # Private, because the address holds a position.
    headers = {
        "ETag": f'"{hashlib.sha256(content).hexdigest()[:32]}"',
        "Cache-Control": "private, max-age=300",
    }
    if headers["ETag"] in request.headers.get("if-none-match", ""):
        return Response(status_code=304, headers=headers)
    return Response(content, headers=headers, media_type=media_type)


def _written(assistance: Assistance, query: AssistanceQuery) -> tuple[bytes, str]:
    if query.format == "rinex":
        return write_navigation(
            assistance.ephemerides + assistance.predicted, assistance.ionosphere
        ).encode(), "text/plain"
    if query.format == "yuma":
        return write_yuma(assistance.almanac).encode(), "text/plain"
    if query.format == "ubx":
        content = write_mga(
            query.hints(), current_records(assistance), assistance.almanac, assistance.ionosphere
        )
        return content, "application/octet-stream"
    return assistance.model_dump_json().encode(), "application/json"
