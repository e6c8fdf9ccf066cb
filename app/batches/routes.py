import asyncio

from fastapi import APIRouter, HTTPException, Request, Response
from pydantic import Field

from app.batches import lifecycle, service
from app.batches.schemas import BatchPage, BatchRead, BatchStatus
from app.batches.upload import receive
from app.fixes.context import RunningFixes
from app.keys.access import AnyCaller, Caller, Sender, Writer, own_device
from app.web.dependencies import Context, Running
from app.web.openapi import FILE_BODY, query_parameters
from app.web.paging import PageFields
from app.web.reading import query_fields
from millifix.recordings.clock_offset import PeriodFields, RecordingFields
from millifix.validation import Name, parse

router = APIRouter(prefix="/batches", tags=["batches"])

_UPLOAD_FIELDS = query_parameters(RecordingFields) + query_parameters(PeriodFields)


class BatchQuery(PageFields):
    device_id: Name | None = Field(None, description="Only this device's batches.")


@router.post("", status_code=202, openapi_extra=FILE_BODY | {"parameters": _UPLOAD_FIELDS})
async def create_batch(
    request: Request, response: Response, runtime: RunningFixes, caller: Sender
) -> BatchRead:
    """Upload a recording.

    The body is the file itself, such as a SnapperGPS recording or a GNSS chip's log. Its type is recognised
    from its content. Use the query for anything that the file does not say, such as `device_id`.

    The response comes once the whole file is stored. Poll the `Location` header's address to follow the
    solving.
    """
    query = query_fields(request, lists=["levels"])
    if device_id := own_device(caller, query.get("device_id") or None):
        query["device_id"] = device_id
    batch_id = await receive(runtime, request, query, caller)
    response.headers["Location"] = f"/v1/batches/{batch_id}"
    return await asyncio.to_thread(_find, runtime, None, batch_id)


@router.get("", openapi_extra={"parameters": query_parameters(BatchQuery)})
def list_batches(request: Request, runtime: Running, caller: AnyCaller) -> BatchPage:
    """List batches.

    Returns the uploaded recordings and their progress, newest first.
    """
    query = parse(BatchQuery, query_fields(request))
    device_id = own_device(caller, query.device_id)
    with runtime.database.read() as db:
        return service.list_batches(db, caller, device_id=device_id, limit=query.limit, cursor=query.cursor)


@router.get("/{batch_id}")
def read_batch(batch_id: str, runtime: Running, caller: AnyCaller) -> BatchRead:
    """Get a batch's progress.

    The batch is finished when `status` is `done`. List its results with `GET /v1/fixes?batch_id=`, or export
    them with `GET /v1/tracks?batch_id=`.
    """
    return _find(runtime, caller, batch_id)


@router.post("/{batch_id}/cancel")
def cancel_batch(batch_id: str, runtime: Running, caller: Writer) -> BatchRead:
    """Cancel a batch.

    Snapshots that are still queued become `no_fix`, with the reason `cancelled`. Existing results and all
    samples are kept. Cancelling a finished batch does nothing.
    """
    batch = _find(runtime, caller, batch_id)
    if batch.status is BatchStatus.QUEUED:
        lifecycle.cancel(runtime.database, batch.id)
        runtime.dispatcher.wake_batches()
    return _find(runtime, caller, batch_id)


def _find(runtime: Context, caller: Caller | None, batch_id: str) -> BatchRead:
    """With no caller it is the reply to an upload, which even a key that reads nothing gets."""
    with runtime.database.read() as db:
        batch = service.find_batch(db, batch_id.lower()) if batch_id.isprintable() else None
    if batch is None or (caller and not caller.may_see(batch.device_id)):
        raise HTTPException(404, f"There is no batch with id {batch_id[:80]!r}. GET /v1/batches lists them.")
    return batch
