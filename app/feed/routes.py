from fastapi import APIRouter, HTTPException, Request

from app.feed import status, withdrawal
from app.feed.schemas import EphemeridesStatus, FilePage, FilesQuery, FileWithdrawn, StatusQuery
from app.keys.access import Admin, Reader
from app.web.dependencies import Running
from app.web.openapi import query_parameters
from app.web.reading import query_fields
from millifix.validation import parse

router = APIRouter(prefix="/ephemerides", tags=["orbits and codes"])


@router.get("/status", openapi_extra={"parameters": query_parameters(StatusQuery)})
def read_ephemerides_status(request: Request, runtime: Running, _caller: Reader) -> EphemeridesStatus:
    """See which orbits are stored.

    Shows the coverage for each day and satellite system, whether each download source is working, and the
    days for which snapshots are waiting.
    """
    query = parse(StatusQuery, query_fields(request))
    with runtime.database.read() as db:
        return status.read_status(db, runtime.settings, since=query.since, until=query.until)


@router.get("/files", openapi_extra={"parameters": query_parameters(FilesQuery)})
def list_navigation_files(request: Request, runtime: Running, _caller: Admin) -> FilePage:
    """List orbit files.

    Returns the navigation files that have been uploaded or downloaded, newest first.
    """
    query = parse(FilesQuery, query_fields(request))
    with runtime.database.read() as db:
        return withdrawal.list_files(db, query)


@router.delete("/files/{file_id}")
async def withdraw_navigation_file(file_id: int, runtime: Running, _caller: Admin) -> FileWithdrawn:
    """Withdraw an orbit file.

    Use this if a file's orbits were wrong. It removes the records that no other file has, and solves again
    the snapshots that could have used them.
    """

    def withdraw() -> FileWithdrawn | None:
        with runtime.database.write() as db:
            return withdrawal.withdraw(db, file_id)

    withdrawn = await runtime.in_turn(withdraw)
    if withdrawn is None:
        raise HTTPException(404, "There is no such navigation file. GET /v1/ephemerides/files lists them.")
    runtime.dispatcher.wake()
    return withdrawn
