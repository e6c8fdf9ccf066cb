from fastapi import APIRouter, Request

from app.ephemerides import service
from app.ephemerides.schemas import EphemeridesLoaded
from app.keys.access import Admin
from app.web.dependencies import Running
from app.web.openapi import FILE_BODY
from app.web.reading import read_file

router = APIRouter(prefix="/ephemerides", tags=["orbits and codes"])


@router.post("", openapi_extra=FILE_BODY)
async def load_ephemerides(request: Request, runtime: Running, _caller: Admin) -> EphemeridesLoaded:
    """Load a RINEX navigation file, compressed or not. Loading it again adds nothing."""
    content = await read_file(request, limit_bytes=runtime.settings.max_file_bytes)

    def load() -> EphemeridesLoaded:
        file = service.prepare(content)
        with runtime.database.write() as db:
            loaded = service.store(db, file, origin="upload")
        runtime.dispatcher.wake()
        return loaded

    return await runtime.in_turn(load)
