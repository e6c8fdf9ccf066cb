from fastapi import APIRouter, HTTPException
from pydantic import BaseModel
from sqlalchemy import select

from app.web.dependencies import Running
from app.web.problems import PROBLEMS

router = APIRouter(tags=["health"])


class Health(BaseModel):
    status: str


@router.get("/healthz")
async def health() -> Health:
    """200 while the process answers."""
    return Health(status="alive")


@router.get("/readyz", responses={"503": PROBLEMS["503"]})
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
