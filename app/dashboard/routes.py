import asyncio
from datetime import UTC, datetime

from fastapi import APIRouter, HTTPException, Request
from pydantic import BaseModel, Field

from app.batches.routes import read_batch
from app.batches.service import backlog
from app.core.base_maps import BaseMap
from app.dashboard import samples, tallies, trials
from app.dashboard.drawing import Drawing, DrawingQuery, draw
from app.dashboard.tiles import base_maps, tiles_url
from app.fixes.queue import depth
from app.fixes.routes import visible_fix
from app.fixes.samples import stored_capture
from app.keys.access import Admin, AnyCaller, Reader, Role
from app.web.dependencies import Running
from app.web.openapi import query_parameters
from app.web.reading import query_fields
from app.webhooks.routes import existing_webhook
from app.webhooks.schemas import DeliveryQueued
from millifix.validation import parse

router = APIRouter(tags=["operations"])


class Session(BaseModel):
    role: Role
    device_id: str | None
    group: str | None
    append_only: bool
    demo: bool = Field(description="True if the service was started with --demo.")
    tiles_url: str | None = Field(
        description="Where the dashboard gets its street map, or null if it shows only an outline."
    )
    tiles_attribution: str
    base_maps: list[BaseMap] = Field(description="The maps that the dashboard offers.")


class Queue(BaseModel):
    live: int = Field(description="How many snapshots that were sent one at a time have yet to be solved.")
    backlog: int = Field(
        description="How many snapshots of lower priority, such as those of batches, have yet to be solved."
    )
    workers_ready: bool = Field(description="Whether a worker has started and can solve snapshots.")


@router.get("/session")
async def read_session(runtime: Running, caller: AnyCaller) -> Session:
    """Check your key.

    Returns the role and limits of the key that you sent, and the dashboard's map settings.
    """
    settings = runtime.settings
    return Session(
        role=caller.role,
        device_id=caller.device_id,
        group=caller.group,
        append_only=caller.append_only,
        demo=settings.demo,
        tiles_url=tiles_url(settings),
        tiles_attribution=settings.tiles_attribution,
        base_maps=base_maps(settings),
    )


@router.get("/queue")
def read_queue(runtime: Running, _caller: Reader) -> Queue:
    """Count the queued snapshots.

    Shows how many snapshots have yet to be solved, and whether a worker is ready to solve them.
    """
    with runtime.database.read() as db:
        live = depth(db, live=True)
        behind = backlog(db, up_to=runtime.settings.max_backlog)
    return Queue(live=live, backlog=behind, workers_ready=runtime.pool.is_ready())


@router.get(
    "/activity", tags=["tracks"], openapi_extra={"parameters": query_parameters(tallies.ActivityQuery)}
)
def read_activity(request: Request, runtime: Running, caller: AnyCaller) -> tallies.Activity:
    """Count fixes and failures over time.

    For each recent interval, returns the number of snapshots that got a fix, and the number that failed for
    each reason. Snapshots are counted by when they were solved.
    """
    query = parse(tallies.ActivityQuery, query_fields(request))
    with runtime.database.read() as db:
        return tallies.activity(db, query, caller, now=datetime.now(UTC))


@router.get("/batches/{batch_id}/reasons", tags=["batches"])
def read_reasons(batch_id: str, runtime: Running, caller: AnyCaller) -> tallies.Reasons:
    """Count a batch's failures by reason.

    Covers the snapshots that have no fix or are waiting for orbits. Each reason comes with the id of one such
    snapshot, whose own message says what to try.
    """
    batch = read_batch(batch_id, runtime, caller)
    with runtime.database.read() as db:
        return tallies.reasons_in_batch(db, batch.id)


@router.get("/tracks/drawing", tags=["tracks"], openapi_extra={"parameters": query_parameters(DrawingQuery)})
def read_drawing(request: Request, runtime: Running, caller: AnyCaller) -> Drawing:
    """Get tracks in a compact form for a map.

    Returns one short row for each of the latest snapshots, as the dashboard draws them. `dot` is the fix's
    own longitude and latitude, and `line` is the smoothed pair.
    """
    return draw(runtime.database, parse(DrawingQuery, query_fields(request)).seen_by(caller))


@router.get("/fixes/{fix_id}/samples", tags=["fixes"])
def read_samples(fix_id: str, runtime: Running, caller: AnyCaller) -> samples.StoredSamples:
    """Get a snapshot's format, levels and spectrum.

    Shows the format and hints with which the snapshot was last solved, and statistics of its samples. Use it
    to find out why a snapshot has no fix.
    """
    fix_id = visible_fix(runtime, fix_id, caller).id
    with runtime.database.read() as db:
        stored = samples.stored_samples(db, fix_id)
    if stored is None:
        raise HTTPException(404, "This fix's samples, format and hints are no longer stored.")
    return stored


@router.post("/fixes/{fix_id}/inspect", tags=["fixes"])
async def inspect_samples(fix_id: str, runtime: Running, caller: Admin) -> samples.Inspection:
    """Check a snapshot for a wrong format.

    Looks for satellites using the stated format, and then using the formats that it is often confused with.
    This takes a few seconds and changes nothing. To apply the `changes`, send them to
    `POST /v1/fixes/{fix_id}/solve`.
    """
    fix = await asyncio.to_thread(visible_fix, runtime, fix_id, caller)

    def inspect() -> samples.Inspection:
        with runtime.database.read() as db:
            stored = stored_capture(db, fix.id)
        return samples.inspect(*stored)

    return await runtime.in_turn(inspect)  # one at a time, since each takes seconds


@router.post("/webhooks/{webhook_id}/test", status_code=202, tags=["webhooks"])
def send_test_message(webhook_id: str, runtime: Running, _caller: Admin) -> DeliveryQueued:
    """Send a test message.

    Queues a message of the type `test` ahead of any others. A webhook in another platform's format is sent
    the latest fix instead. The list of deliveries shows the outcome.
    """
    with runtime.database.write() as db:
        webhook = existing_webhook(db, webhook_id)
        return DeliveryQueued(id=trials.queue_test_message(db, webhook, now=datetime.now(UTC)))
