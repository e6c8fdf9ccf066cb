"""Puts the routes together."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cache
from typing import Any

from fastapi import Depends, FastAPI
from fastapi_offline import FastAPIOffline
from starlette.middleware.cors import CORSMiddleware

from app.assistance import routes as assistance
from app.batches import routes as batches
from app.cells import routes as cells
from app.codes import routes as codes
from app.dashboard import routes as dashboard
from app.dashboard.pages import add_pages
from app.deletion import routes as deletion
from app.feed import routes as feed
from app.feed import upload as ephemerides
from app.fixes import routes as fixes
from app.fleet import routes as devices
from app.geofences import routes as geofences
from app.keys import routes as keys
from app.keys.access import require_key
from app.monitoring import routes as monitoring
from app.monitoring.middleware import RequestLogging
from app.server.reference.document import complete
from app.server.reference.examples import add_examples
from app.server.runtime import Runtime
from app.tracks import routes as tracks
from app.uplinks import routes as uplinks
from app.web.bodies import BodyLimits
from app.web.problems import PROBLEMS, answer_with_problems
from app.webhooks import routes as webhooks
from millifix import __version__

_FEATURES = (
    fixes,
    tracks,
    batches,
    deletion,
    uplinks,
    devices,
    geofences,
    webhooks,
    dashboard,
    assistance,
    cells,
    keys,
    ephemerides,
    feed,
    codes,
)


def create_api(runtime: Runtime) -> FastAPI:
    @asynccontextmanager
    async def lifespan(_api: FastAPI) -> AsyncIterator[None]:
        runtime.start()
        yield
        await asyncio.to_thread(runtime.stop)

    api = FastAPIOffline(
        title="Millifix",
        summary="Position and time from a few milliseconds of raw GNSS samples",
        version=__version__,
        lifespan=lifespan,
        redoc_url=None,
        swagger_ui_parameters={"defaultModelsExpandDepth": 0},  # the list of schemas starts folded
    )
    api.state.runtime = runtime
    build = api.build_middleware_stack
    # Outermost, so that a 500 has its id too.
    api.build_middleware_stack = lambda: RequestLogging(build())  # type: ignore[method-assign]
    for feature in _FEATURES:
        api.include_router(
            feature.router, prefix="/v1", dependencies=[Depends(require_key)], responses=PROBLEMS
        )
    api.include_router(monitoring.router, dependencies=[Depends(require_key)], responses=PROBLEMS)
    api.include_router(monitoring.health_router)
    add_pages(api, runtime.settings)
    answer_with_problems(api)
    api.add_middleware(BodyLimits, max_buffered_bytes=runtime.settings.max_buffered_bytes)
    _allow_origins(api, runtime.settings.cors_origins.split())
    _complete_openapi(api)
    return api


def _complete_openapi(api: FastAPI) -> None:
    generate = api.openapi

    @cache  # on first use, since the example has to be simulated
    def openapi() -> dict[str, Any]:
        document = generate()
        routers = [("/v1", feature.router) for feature in _FEATURES]
        complete(document, [*routers, ("", monitoring.router), ("", monitoring.health_router)])
        add_examples(document)
        return document

    api.openapi = openapi  # type: ignore[method-assign]


def _allow_origins(api: FastAPI, origins: list[str]) -> None:
    """Let pages of the operator's other sites call the API, with a key and not the browser's credentials."""
    if origins:
        api.add_middleware(
            CORSMiddleware,
            allow_origins=origins,
            allow_methods=["*"],
            allow_headers=["*"],
            expose_headers=("Content-Disposition", "ETag", "Location", "Retry-After", "X-Request-Id"),
        )
