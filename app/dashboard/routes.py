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
    demo: bool
    tiles_url: str | None = Field(description="Where maps get their street tiles, if anywhere.")
    tiles_attribution: str
    base_maps: list[BaseMap] = Field(description="Those tiles, and any others to choose from.")


class Queue(BaseModel):
    live: int = Field(description="Answers owed to live requests.")
    backlog: int = Field(description="Those owed to batches, and to snapshots being solved again.")
    workers_ready: bool


@router.get("/session")
async def read_session(runtime: Running, caller: AnyCaller) -> Session:
    """What this key is, and how to draw maps."""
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
    """The work in hand."""
    with runtime.database.read() as db:
        live = depth(db, live=True)
        behind = backlog(db, up_to=runtime.settings.max_backlog)
    return Queue(live=live, backlog=behind, workers_ready=runtime.pool.is_ready())


@router.get("/activity", openapi_extra={"parameters": query_parameters(tallies.ActivityQuery)})
def read_activity(request: Request, runtime: Running, caller: AnyCaller) -> tallies.Activity:
    """How many snapshots were fixed in each recent step of time, and why the others were not."""
    query = parse(tallies.ActivityQuery, query_fields(request))
    with runtime.database.read() as db:
        return tallies.activity(db, query, caller, now=datetime.now(UTC))


@router.get("/batches/{batch_id}/reasons")
def read_reasons(batch_id: str, runtime: Running, caller: AnyCaller) -> tallies.Reasons:
    """A batch's snapshots that have failed or wait for orbits, counted by reason."""
    batch = read_batch(batch_id, runtime, caller)
    with runtime.database.read() as db:
        return tallies.reasons_in_batch(db, batch.id)


@router.get("/tracks/drawing", openapi_extra={"parameters": query_parameters(DrawingQuery)})
def read_drawing(request: Request, runtime: Running, caller: AnyCaller) -> Drawing:
    """The latest snapshots as short rows for a map, with each fix both raw and smoothed."""
    return draw(runtime.database, parse(DrawingQuery, query_fields(request)).seen_by(caller))


@router.get("/fixes/{fix_id}/samples")
def read_samples(fix_id: str, runtime: Running, caller: AnyCaller) -> samples.StoredSamples:
    """The format and hints with which a snapshot was solved, and its samples' levels and spectrum."""
    fix_id = visible_fix(runtime, fix_id, caller).id
    with runtime.database.read() as db:
        stored = samples.stored_samples(db, fix_id)
    if stored is None:
        raise HTTPException(404, "Nothing is kept of this fix's snapshot.")
    return stored


@router.post("/fixes/{fix_id}/inspect")
async def inspect_samples(fix_id: str, runtime: Running, caller: Admin) -> samples.Inspection:
    """Look for satellites under the stated format and under its likely mistakes. Nothing is changed."""
    fix = await asyncio.to_thread(visible_fix, runtime, fix_id, caller)

    def inspect() -> samples.Inspection:
        with runtime.database.read() as db:
            stored = stored_capture(db, fix.id)
        return samples.inspect(*stored)

    return await runtime.in_turn(inspect)  # one at a time, since each takes seconds


@router.post("/webhooks/{webhook_id}/test", status_code=202, tags=["webhooks"])
def send_test_message(webhook_id: str, runtime: Running, _caller: Admin) -> DeliveryQueued:
    """Send a test message ahead of any others. The log of deliveries shows how it went."""
    with runtime.database.write() as db:
        webhook = existing_webhook(db, webhook_id)
        return DeliveryQueued(id=trials.queue_test_message(db, webhook, now=datetime.now(UTC)))
