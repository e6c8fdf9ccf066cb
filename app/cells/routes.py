from fastapi import APIRouter, Request

from app.cells import service
from app.keys.access import Admin
from app.web.dependencies import Running
from app.web.openapi import FILE_BODY
from app.web.reading import read_file

router = APIRouter(tags=["assistance"])


@router.post("/cells", openapi_extra=FILE_BODY)
async def load_cells(request: Request, runtime: Running, _caller: Admin) -> service.CellsLoaded:
    """Upload a table of mobile cells.

    The body is a CSV file with OpenCelliD's columns, compressed or not. A snapshot that names one of these
    cells in `cell` then gets the cell's position as its starting point.
    """
    limit_bytes = runtime.settings.max_file_bytes
    content = await read_file(request, limit_bytes=limit_bytes)
    return await runtime.in_turn(lambda: service.load(runtime.database, content, limit_bytes=4 * limit_bytes))


@router.post("/access-points", openapi_extra=FILE_BODY)
async def load_access_points(
    request: Request, runtime: Running, _caller: Admin
) -> service.AccessPointsLoaded:
    """Upload a table of Wi-Fi access points.

    The body is a CSV file, compressed or not, with the columns `mac`, `lat`, `lon` and optionally `range` in
    metres. A snapshot that lists some of them in `access_points` then gets a starting point from their
    positions.
    """
    limit_bytes = runtime.settings.max_file_bytes
    content = await read_file(request, limit_bytes=limit_bytes)
    return await runtime.in_turn(
        lambda: service.load_access_points(runtime.database, content, limit_bytes=4 * limit_bytes)
    )
