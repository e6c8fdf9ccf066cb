import re
from itertools import islice
from typing import TYPE_CHECKING, Literal

from fastapi import APIRouter, Request
from fastapi.responses import StreamingResponse
from pydantic import Field

from app.fixes.history import Filters
from app.keys.access import AnyCaller
from app.tracks.service import points
from app.web.dependencies import Running
from app.web.openapi import query_parameters
from app.web.reading import query_fields
from millifix.tracks.writers import FORMATS, Extras, writer_of
from millifix.validation import Name, parse

router = APIRouter(tags=["tracks"])

if TYPE_CHECKING:
    _FormatName = str
else:
    _FormatName = Literal[tuple(FORMATS)]


class TrackQuery(Filters):
    format: _FormatName = Field("geojson", description="The file format. The default is geojson.")
    smooth: bool = Field(
        False, description="Improve each position using the fixes around it. The stored fixes do not change."
    )
    include_failed: bool = Field(
        False, description="Also list the snapshots that have no position. Not possible in GPX or KML."
    )
    covariance: bool = Field(
        False, description="Add each fix's covariance, and an error estimate for the R package ctmm."
    )
    animal_id: Name | None = Field(None, description="Label the fixes with the animal that carried the tag.")


@router.get(
    "/tracks",
    response_class=StreamingResponse,
    responses={200: {"content": {each.media_type: {} for each in FORMATS.values()}}},
    openapi_extra={"parameters": query_parameters(TrackQuery)},
)
async def export_tracks(request: Request, runtime: Running, caller: AnyCaller) -> StreamingResponse:
    """Export tracks as a file.

    Downloads the fixes that match the filters as GeoJSON, CSV, Movebank CSV, GPX, KML or NMEA. Give
    `smooth=true` to improve each position using the fixes before and after it.
    """
    query = parse(TrackQuery, query_fields(request)).seen_by(caller)
    kind = FORMATS[query.format]
    rows = points(runtime.database, query, smoothed=query.smooth, include_failed=query.include_failed)
    write = writer_of(query.format, **query.model_dump(include=set(Extras._fields)))
    pieces = write(rows)
    name = re.sub(r"[^A-Za-z0-9_-]+", "_", query.device_id or query.batch_id or "tracks")
    return StreamingResponse(
        iter(lambda: "".join(islice(pieces, 500)), ""),  # joined, since each send costs a thread switch
        media_type=kind.media_type,
        headers={"Content-Disposition": f'attachment; filename="{name}.{kind.suffix}"'},
    )
