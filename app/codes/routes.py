from fastapi import APIRouter, Request

from app.codes import service
from app.codes.service import CodesLoaded
from app.keys.access import Admin
from app.web.dependencies import Running
from app.web.openapi import FILE_BODY
from app.web.reading import read_file
from millifix import read_code_tables

router = APIRouter(prefix="/codes", tags=["orbits and codes"])


@router.post("", openapi_extra=FILE_BODY)
async def load_codes(request: Request, runtime: Running, _caller: Admin) -> CodesLoaded:
    """Upload Galileo's code tables.

    Galileo's signals can be used only with these tables, which the service normally downloads itself. The E1
    signal needs both E1-B and E1-C, and E5a has a table of its own. Stored snapshots are solved again once
    both E1 tables are there.
    """
    content = await read_file(request, limit_bytes=runtime.settings.max_file_bytes)

    def load() -> CodesLoaded:
        tables = read_code_tables(content)
        with runtime.database.write() as db:
            return service.store_tables(db, tables)

    loaded = await runtime.in_turn(load)
    runtime.dispatcher.wake()
    return loaded
