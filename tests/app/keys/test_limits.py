import asyncio
import errno
import socket

import httpx
import pytest
from fastapi import FastAPI
from sqlalchemy import delete, exc, update

from app.core.errors import Overloaded
from app.core.settings import Settings
from app.fixes import admission
from app.fixes.models import jobs
from app.jobs.assembly import RunBuilder, load
from app.jobs.catalogue import Catalogue
from app.keys.caller import Caller, Role
from app.keys.rates import RateLimiter
from app.web.problems import answer_with_problems
from support.service import KEY, TIME, Service, bearer, eventually, request
from support.snapshots import accept


def answer_to_headers_alone(service, headers, length=100_000):
    """The body is never sent, so an answer shows that it was not waited for."""
    lines = {"Host": "localhost", "Content-Type": "application/json", "Content-Length": length} | headers
    head = "".join(f"{name}: {value}\r\n" for name, value in lines.items())
    with socket.create_connection(("127.0.0.1", service.port), timeout=60) as connection:
        connection.sendall(f"POST /v1/fixes HTTP/1.1\r\n{head}\r\n".encode())
        return connection.recv(4096).decode().lower()


def test_limits_are_met_before_the_body_is_sent(tmp_path, database, store_settings):
    admin = {"Authorization": f"Bearer {KEY}"}
    accept(database)  # the service shares this store, where a job claimed for years fills the queue
    with database.write() as db:
        db.execute(update(jobs).values(claim="held", claimed_until=TIME.replace(year=2200)))
    settings = {"admin_key": KEY, "data_dir": tmp_path, "requests_per_minute": 1, "max_queue_depth": 1}
    if store_settings.database_url:
        settings["database_url"] = store_settings.database_url.get_secret_value()
    with Service(tmp_path, **settings) as service:
        device = bearer(service, "device", device_id="chatty")
        assert service.client.get("/v1/fixes", headers=device).status_code == 200
        answer = answer_to_headers_alone(service, device)
        assert " 429 " in answer
        assert "retry-after: " in answer

        answer = answer_to_headers_alone(service, admin)
        assert " 503 " in answer
        assert "retry-after: " in answer
        with database.write() as db:
            db.execute(delete(jobs))
        eventually(lambda: " 413 " in answer_to_headers_alone(service, admin, length=10**10))
        assert service.post(request(wait_s=0)).status_code == 202


def test_a_rate_allows_a_burst_and_refills_for_each_key():
    rates = RateLimiter(Settings(requests_per_minute=3))
    first, second = Caller("1", Role.DEVICE, "a"), Caller("2", Role.VIEWER)
    assert [rates.spend(first, now_s=0) for _ in range(5)] == [0, 0, 0, 20, 20]
    assert rates.spend(second, now_s=0) == 0
    assert [rates.spend(first, now_s=20) for _ in range(2)] == [0, 20]
    assert [rates.spend(first, now_s=1000) for _ in range(4)] == [0, 0, 0, 20]
    for unlimited in (Caller(None, Role.ADMIN), Caller("3", Role.INGEST)):
        assert not any(rates.spend(unlimited, now_s=0) for _ in range(100))


def test_a_full_queue_opens_again_as_it_is_answered(database, monkeypatch):
    monkeypatch.setattr(admission, "STALE_WHEN_FULL_S", -1.0)
    door = admission.Admission(database, max_depth=2, max_backlog=9)
    for elapsed_s in range(2):
        asyncio.run(door.require_room())
        with door.entering():
            accept(database, elapsed_s)
    with pytest.raises(Overloaded, match="limit of 2"):
        asyncio.run(door.require_room())
    with database.write() as db:
        db.execute(delete(jobs))
    asyncio.run(door.require_room())


def test_search_effort_is_bounded_by_the_setting(service):
    refused = service.post(request(search_effort=1.5))
    assert (refused.status_code, refused.json()["errors"][0]["field"]) == (422, "search_effort")
    assert service.post(request(search_effort=1)).json()["status"] == "fixed"


@pytest.mark.parametrize(("asked", "used"), [(None, 2), (0.5, 0.5), (9, 2)])
def test_the_job_carries_the_effort_asked_for(database, asked, used):
    fix_id = accept(database, search_effort=asked)
    with database.read() as db:
        (row,) = load(db, [fix_id])
    _, run = RunBuilder(database, Catalogue(database, None), effort=2).build([row], in_batch=False)
    assert run.jobs[0].effort == used


@pytest.mark.parametrize(
    ("error", "status"),
    [
        (exc.OperationalError("", None, Exception("connection refused")), 503),
        (exc.InterfaceError("", None, Exception("connection closed")), 503),
        (OSError(errno.ENOSPC, "No space left on device"), 503),
        (exc.ProgrammingError("", None, Exception("a fault of ours")), 500),
    ],
)
def test_a_store_that_is_away_or_full_asks_for_a_retry(error, status):
    api = FastAPI()
    answer_with_problems(api)

    @api.get("/")
    def fail():
        raise error

    async def call():
        async with httpx.AsyncClient(
            transport=httpx.ASGITransport(api, raise_app_exceptions=False)
        ) as client:
            return await client.get("http://localhost/")

    reply = asyncio.run(call())
    assert (reply.status_code, "Retry-After" in reply.headers) == (status, status == 503)
