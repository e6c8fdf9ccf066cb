from fastapi import APIRouter, HTTPException, Request, Response

from app.fixes import history, service
from app.fixes.intake import RAW, read_snapshot
from app.fixes.requests import FixQuery
from app.fixes.schemas import FixPage, FixRead
from app.fixes.submission import submit
from app.validation import parse
from app.web.dependencies import Running, runtime_of
from app.web.openapi import BINARY, REFERENCE, query_parameters
from app.web.reading import query_fields

router = APIRouter(prefix="/fixes", tags=["fixes"])

_JSON = {"schema": {"$ref": REFERENCE.format(model="FixRequest")}}


@router.post(
    "",
    status_code=201,
    response_model=FixRead,
    response_description="Answered: the status is fixed or no_fix.",
    responses={
        200: {"model": FixRead, "description": "A resend: the same fix as before."},
        202: {"model": FixRead, "description": "Stored but not yet answered. Poll the Location."},
    },
    openapi_extra={
        "parameters": query_parameters(FixQuery),
        "requestBody": {"required": True, "content": {"application/json": _JSON, RAW: BINARY}},
    },
)
async def create_fix(request: Request) -> Response:
    """Solve a snapshot: a JSON body, or raw samples with the other fields in the query."""
    runtime = await runtime_of(request)  # on this route, injecting it would be a measurable cost
    snapshot, wait_s = await read_snapshot(request, limit_bytes=runtime.settings.max_capture_bytes)
    fix, is_new = await submit(runtime, snapshot, wait_s=wait_s)
    status = 202 if not fix.status.is_answered else 201 if is_new else 200
    return Response(fix.model_dump_json(), status, {"Location": f"/v1/fixes/{fix.id}"}, "application/json")


@router.get("", openapi_extra={"parameters": query_parameters(history.PageQuery)})
def list_fixes(request: Request, runtime: Running) -> FixPage:
    """The history, in order of capture."""
    query = parse(history.PageQuery, query_fields(request))
    with runtime.database.read() as db:
        return history.list_fixes(db, query)


@router.get("/{fix_id}")
def read_fix(fix_id: str, runtime: Running) -> FixRead:
    """One fix."""
    with runtime.database.read() as db:
        fix = service.find_fix(db, fix_id.lower()) if fix_id.isprintable() else None
    if fix is None:
        raise HTTPException(404, f"There is no fix with id {fix_id[:80]!r}. GET /v1/fixes lists them.")
    return fix
