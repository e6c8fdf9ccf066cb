import asyncio

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import StreamingResponse

from app.fixes import brief, bulk, history, places, samples, service
from app.fixes.context import RunningFixes
from app.fixes.corrections import SolveRequest
from app.fixes.intake import RAW, read_snapshot
from app.fixes.schemas import FixesQueued, FixPage, FixRead
from app.fixes.submission import resubmit, submit
from app.keys.access import Admin, AnyCaller, Caller, Sender, Writer
from app.web.dependencies import Context, Running
from app.web.openapi import BINARY, REFERENCE, query_parameters
from app.web.reading import query_fields, read_fields
from millifix.recordings.fields import FixQuery
from millifix.validation import parse

router = APIRouter(prefix="/fixes", tags=["fixes"])

_TAR = "application/x-tar"
_JSON = {"schema": {"$ref": REFERENCE.format(model="FixRequest")}}


@router.post(
    "",
    status_code=201,
    response_model=FixRead,
    response_description="The snapshot was processed. Its status is `fixed` or `no_fix`.",
    responses={
        200: {"model": FixRead, "description": "This snapshot had been sent before."},
        202: {"model": FixRead, "description": "Stored, but not yet solved. Poll the Location header's URL."},
    },
    openapi_extra={
        "parameters": query_parameters(FixQuery),
        "requestBody": {"required": True, "content": {"application/json": _JSON, RAW: BINARY}},
    },
)
async def create_fix(request: Request, runtime: RunningFixes, caller: Sender) -> Response:
    """Solve a snapshot.

    Send JSON with the samples in base64. Or send the raw samples as `application/octet-stream`, and put the
    other fields in the query. Usually you need only `captured_at`, `profile`, `device_id` and the samples.

    The request waits up to `wait_s` for the result. A snapshot that cannot be solved also gets 201, so check
    `status` in the response. It is safe to retry a request that has a `device_id`.

    For a response of under 300 bytes, send the header `Prefer: return=minimal`.
    """
    await runtime.admission.require_room()
    snapshot, wait_s = await read_snapshot(request, runtime, caller)
    fix, is_new = await submit(runtime, snapshot, caller=caller, wait_s=wait_s)
    return _reply(request, fix, 201 if is_new else 200)


_FILTERS_AND_CORRECTIONS = query_parameters(history.Filters) + [
    each for each in query_parameters(SolveRequest) if each["name"] in bulk.CORRECTIONS
]


@router.post("/solve", status_code=202, openapi_extra={"parameters": _FILTERS_AND_CORRECTIONS})
async def solve_fixes(request: Request, runtime: Running, _caller: Admin) -> FixesQueued:
    """Solve many stored snapshots again.

    Queues every snapshot that matches the filters, with any corrections that you give. With no filter, that
    is every stored snapshot. New snapshots from devices have priority over this work.
    """
    queued = await asyncio.to_thread(bulk.solve_many, runtime.database, await read_fields(request))
    runtime.dispatcher.wake()
    return FixesQueued(queued=queued)


@router.post(
    "/{fix_id}/solve",
    response_model=FixRead,
    responses={202: {"model": FixRead, "description": "Not yet solved. Poll the Location header's URL."}},
    openapi_extra={"parameters": query_parameters(SolveRequest)},
)
async def solve_fix(fix_id: str, request: Request, runtime: RunningFixes, caller: Writer) -> Response:
    """Solve a stored snapshot again.

    Use this after correcting a snapshot's format, time or prior position. Give only the fields to change, in
    the query or as JSON. An existing position is kept if the new result is worse, unless you set `overwrite`.
    """
    changes = await read_fields(request)
    fix = await resubmit(runtime, fix_id.lower(), changes, caller=caller) if fix_id.isprintable() else None
    if fix is None:
        raise _not_found(fix_id)
    return _reply(request, fix, 200)


@router.get("", openapi_extra={"parameters": query_parameters(history.PageQuery)})
def list_fixes(request: Request, runtime: Running, caller: AnyCaller) -> FixPage:
    """List snapshots and their results.

    Returns the history in order of capture, one page at a time. It includes snapshots that have no fix,
    unless you give `status=fixed`.
    """
    query = parse(history.PageQuery, query_fields(request)).seen_by(caller)
    with runtime.database.read() as db:
        return history.list_fixes(db, query)


@router.get(
    "/latest",
    response_model=FixPage,
    responses={200: {"content": {places.MEDIA_TYPE: {}}}},
    openapi_extra={"parameters": query_parameters(history.LatestQuery)},
)
def list_latest(request: Request, runtime: Running, caller: AnyCaller) -> FixPage | Response:
    """Get each device's latest position.

    Returns the most recent fix of every device that has one. Give `format=geojson` for a file that a map can
    show.
    """
    query = parse(history.LatestQuery, query_fields(request))
    if query.format == "geojson":
        pieces = places.write_places(runtime.database, query, caller)
        return StreamingResponse(pieces, media_type=places.MEDIA_TYPE)
    with runtime.database.read() as db:
        return history.latest_fixes(db, query, caller)


@router.get("/{fix_id}", response_model=FixRead)
def read_fix(fix_id: str, request: Request, runtime: Running, caller: AnyCaller) -> Response:
    """Get a snapshot's result.

    Returns the position, or the reason why there is none. Poll this after a 202 response, until `status` is
    `fixed` or `no_fix` and `solving_again` is false.
    """
    fix = visible_fix(runtime, fix_id, caller)
    return _as_preferred(request, fix, 200, {})


@router.get("/{fix_id}/sigmf", response_class=Response, responses={200: {"content": {_TAR: BINARY}}})
def download_snapshot(fix_id: str, runtime: Running, caller: AnyCaller) -> Response:
    """Download a snapshot's samples.

    Returns the stored samples, with their format and time, as a SigMF archive. `millifix fix` and
    `millifix inspect` can open it.
    """
    fix = visible_fix(runtime, fix_id, caller)
    with runtime.database.read() as db:
        stored = samples.stored_capture(db, fix.id)
    named = {"Content-Disposition": f'attachment; filename="{fix.id}.sigmf"'}
    return Response(samples.sigmf_archive(fix.id, *stored), headers=named, media_type=_TAR)


def visible_fix(runtime: Context, fix_id: str, caller: Caller) -> FixRead:
    """Another device's or group's fix is refused as if it did not exist."""
    with runtime.database.read() as db:
        fix = service.find_fix(db, fix_id.lower()) if fix_id.isprintable() else None
    if fix is None or not caller.may_see(fix.device_id):
        raise _not_found(fix_id)
    return fix


def _reply(request: Request, fix: FixRead, status_if_answered: int) -> Response:
    status = status_if_answered if fix.status.is_answered and not fix.solving_again else 202
    return _as_preferred(request, fix, status, {"Location": f"/v1/fixes/{fix.id}"})


def _as_preferred(request: Request, fix: FixRead, status: int, headers: dict[str, str]) -> Response:
    if any(map(brief.is_preferred, request.headers.getlist("prefer"))):
        applied = {"Preference-Applied": "return=minimal"}
        return Response(brief.brief(fix), status, headers | applied, "application/json")
    return Response(fix.model_dump_json(), status, headers, "application/json")


def _not_found(fix_id: str) -> HTTPException:
    return HTTPException(404, f"There is no fix with id {fix_id[:80]!r}. GET /v1/fixes lists them.")
