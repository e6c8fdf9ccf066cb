from fastapi import APIRouter, Request

from app.cells import service
from app.keys.access import Admin
from app.web.dependencies import Running
from app.web.openapi import FILE_BODY
from app.web.reading import read_file

router = APIRouter(tags=["assistance"])


@router.post("/cells", openapi_extra=FILE_BODY)
async def load_cells(request: Request, runtime: Running, _caller: Admin) -> service.CellsLoaded:
    """Load a cell table in OpenCelliD's CSV columns, compressed or not."""
    limit_bytes = runtime.settings.max_file_bytes
    content = await read_file(request, limit_bytes=limit_bytes)
    return await runtime.in_turn(lambda: service.load(runtime.database, content, limit_bytes=4 * limit_bytes))


@router.post("/access-points", openapi_extra=FILE_BODY)
async def load_access_points(
    request: Request, runtime: Running, _caller: Admin
) -> service.AccessPointsLoaded:
    """Load a CSV table of Wi-Fi access points, compressed or not: mac, lat, lon and optionally range."""
    limit_bytes = runtime.settings.max_file_bytes
    content = await read_file(request, limit_bytes=limit_bytes)
    return await runtime.in_turn(
        lambda: service.load_access_points(runtime.database, content, limit_bytes=4 * limit_bytes)
    )
