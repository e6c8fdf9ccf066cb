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
    """Get Prometheus metrics.

    Returns this replica's metrics in Prometheus's text format.
    """
    content = generate_latest(REGISTRY) + generate_latest(StoreGauges(runtime.database))
    return Response(content, media_type="text/plain; version=0.0.4; charset=utf-8")


class Health(BaseModel):
    status: str


@health_router.get("/healthz")
async def health() -> Health:
    """Check that the service is running.

    Returns 200 whenever the process can respond. Use it as a liveness probe.
    """
    return Health(status="alive")


@health_router.get("/readyz", responses={"503": PROBLEMS["503"]})
def readiness(runtime: Running) -> Health:
    """Check that the service can solve snapshots.

    Returns 200 once a worker has started and the database responds, and 503 otherwise. Use it as a readiness
    probe.
    """
    if not runtime.pool.is_ready():
        detail = "No worker is ready yet. The first start has to compile the solver. Ask again shortly."
        if runtime.settings.broker_url:
            detail += " If this lasts, check that Redis and `millifix worker` are running."
        raise HTTPException(503, detail, headers={"Retry-After": "1"})
    with runtime.database.read() as db:
        db.execute(select(1))
    return Health(status="ready")
