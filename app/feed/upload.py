from fastapi import APIRouter, Request

from app.ephemerides import service
from app.ephemerides.service import EphemeridesLoaded
from app.feed import loading
from app.keys.access import Admin
from app.predictions.service import store_precise
from app.web.dependencies import Running
from app.web.openapi import FILE_BODY
from app.web.reading import read_file
from millifix.files import decompress
from millifix.orbits.sp3 import LIMIT_BYTES, read_sp3

router = APIRouter(prefix="/ephemerides", tags=["orbits and codes"])


@router.post("", openapi_extra=FILE_BODY)
async def load_ephemerides(request: Request, runtime: Running, _caller: Admin) -> EphemeridesLoaded:
    """Upload an orbit file.

    The service normally downloads satellite orbits (ephemerides) itself. Use this when it is offline. The
    body is a RINEX navigation file or an SP3 file, compressed or not. Snapshots that were waiting for a
    navigation file's orbits are then solved. Uploading a file twice does no harm.
    """
    content = await read_file(request, limit_bytes=runtime.settings.max_file_bytes)

    def load() -> EphemeridesLoaded:
        text = decompress(content, limit_bytes=LIMIT_BYTES)
        if text.startswith((b"#c", b"#d")):
            precise = read_sp3(text)
            with runtime.database.write() as db:
                return store_precise(db, text, precise)
        file = service.prepare(text)
        with runtime.database.write() as db:
            loaded = loading.store(db, file, origin="upload")
        runtime.dispatcher.wake()
        return loaded

    return await runtime.in_turn(load)
