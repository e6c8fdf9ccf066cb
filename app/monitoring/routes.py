from fastapi import APIRouter, HTTPException, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import generate_latest
from pydantic import BaseModel
from sqlalchemy import select

from app.core.metrics import REGISTRY
from app.keys.access import Reader
from app.monitoring.gauges import StoreGauges
from app.web.dependencies import Running
from app.web.problems import PROBLEMS

router = APIRouter(tags=["operations"])
health_router = APIRouter(tags=["health"])  # needs no key


@router.get("/metrics", response_class=PlainTextResponse)
def read_metrics(runtime: Running, _reader: Reader) -> Response:
    """This replica's metrics, in Prometheus's text format. Needs an admin or viewer key."""
    content = generate_latest(REGISTRY) + generate_latest(StoreGauges(runtime.database))
    return Response(content, media_type="text/plain; version=0.0.4; charset=utf-8")


class Health(BaseModel):
    status: str


@health_router.get("/healthz")
async def health() -> Health:
    """200 while the process answers."""
    return Health(status="alive")


@health_router.get("/readyz", responses={"503": PROBLEMS["503"]})
def readiness(runtime: Running) -> Health:
    """200 once a worker is warm and the database answers."""
    if not runtime.pool.is_ready():
        detail = "No worker is warm yet. The very first start compiles for up to a minute; ask again."
        if runtime.settings.broker_url:
            detail += " If this lasts, check that Redis and `millifix worker` are running."
        raise HTTPException(503, detail, headers={"Retry-After": "1"})
    with runtime.database.read() as db:
        db.execute(select(1))
    return Health(status="ready")
