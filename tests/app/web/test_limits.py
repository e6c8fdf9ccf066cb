"""Slow, silent and oversize clients, against a small server in this process."""

import contextlib
import socket
import threading
import time

import pytest
import uvicorn
from fastapi import FastAPI, Request, Response

from app.core.settings import Settings
from app.web import bodies, connections
from app.web.problems import answer_with_problems
from app.web.reading import read_body
from support.service import eventually

GET = b"GET /small HTTP/1.1\r\nHost: a\r\n\r\n"
LARGE_BYTES = 400_000


def post(size, key="a"):
    return f"POST /{key} HTTP/1.1\r\nHost: a\r\nContent-Length: {size}\r\n\r\n".encode()


@pytest.fixture
def server(monkeypatch):
    """Four connections, and memory for two large bodies."""
    monkeypatch.setattr(connections, "LOOK_EVERY_S", 0.02)
    api = FastAPI()
    api.state.release, api.state.waiting = threading.Event(), []
    api.get("/small")(lambda: None)
    api.get("/large")(lambda: Response(bytes(32 << 20)))
    api.get("/slow")(lambda: api.state.waiting.append(1) or api.state.release.wait(60))

    @api.post("/{key}")
    async def take(key: str, request: Request):
        request.state.key_id = key
        return len(await read_body(request, limit_bytes=LARGE_BYTES, remedy=""))

    answer_with_problems(api)
    limited = bodies.BodyLimits(api, max_buffered_bytes=2 * LARGE_BYTES)
    api.state.memory = limited._memory
    api.state.protocol = connections.limited_connections(4)
    running = uvicorn.Server(uvicorn.Config(limited, http=api.state.protocol, log_config=None))
    with socket.create_server(("127.0.0.1", 0)) as listener, contextlib.ExitStack() as clients:
        address = listener.getsockname()

        def connect(first=b""):
            client = clients.enter_context(socket.create_connection(address, timeout=20))
            client.sendall(first)
            return client

        api.state.connect = connect
        thread = threading.Thread(target=running.run, args=([listener],))
        thread.start()
        yield api.state
        api.state.release.set()
        clients.close()
        running.should_exit = True
        thread.join()


def status(client):
    """Read one reply, whose body is a line of JSON. None means that the connection was closed."""
    with contextlib.suppress(ConnectionError), client.makefile("rb") as reply:
        if first := reply.readline():
            headers = dict(line.split(b": ", 1) for line in iter(reply.readline, b"\r\n"))
            reply.read(int(headers[b"content-length"]))
            return int(first.split()[1])
    return None


@pytest.mark.parametrize(
    "opening",
    [b"GET /small HTTP/1.1\r\nX: ", b"POST /a HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n0\r\nX: "],
    ids=["header", "trailer"],
)
def test_a_long_header_is_refused(server, opening):
    assert status(server.connect(opening + b"a" * 60_000 + b"\r\n\r\n")) == 200
    client = server.connect()
    with contextlib.suppress(ConnectionError):
        client.sendall(opening + b"a" * 140_000 + b"\r\n\r\n")
    assert status(client) in (431, None)


@pytest.mark.parametrize("earlier", [b"", GET], ids=["first", "later"])
@pytest.mark.parametrize("part", [b"\r\n", GET[:20]], ids=["blank", "half"])
def test_headers_that_never_end_are_hung_up_on(server, monkeypatch, earlier, part):
    client = server.connect(earlier)
    if earlier:
        assert status(client) == 200
    else:
        client.close()
    monkeypatch.setattr(connections, "HEADERS_WITHIN_S", 0.1)
    if not earlier:
        client = server.connect()
    client.sendall(part)
    assert status(client) is None


def test_a_request_may_wait_for_its_answer_longer_than_any_stall(server, monkeypatch):
    monkeypatch.setattr(connections, "HEADERS_WITHIN_S", 0.5)
    client = server.connect(GET.replace(b"small", b"slow"))
    assert status(server.connect()) is None
    server.release.set()
    assert status(client) == 200


def test_a_body_that_stalls_or_trickles_gets_408(server, monkeypatch):
    monkeypatch.setattr(bodies, "STALL_S", 0.3)
    stalled, trickling = server.connect(post(100) + b"a"), server.connect(post(30))
    with contextlib.suppress(ConnectionError):
        for _ in range(30):
            time.sleep(0.05)
            trickling.sendall(b"a")
    assert (status(stalled), status(stalled)) == (408, None)
    assert status(trickling) in (408, None)


def test_a_reply_that_is_never_read_is_given_up(server, monkeypatch):
    monkeypatch.setattr(connections, "UNREAD_REPLY_S", 0.1)
    server.connect(GET.replace(b"small", b"large")).recv(1)
    eventually(lambda: not server.protocol.all_open, 20)


def test_silent_connections_give_way_and_those_being_answered_do_not(server):
    slow = GET.replace(b"small", b"slow")
    waiting = [server.connect(slow)]
    eventually(lambda: server.waiting, 20)
    silent = [server.connect() for _ in range(6)]
    assert status(server.connect(GET)) == 200
    assert status(silent[0]) is None

    for count in (2, 3, 4):
        waiting.append(server.connect(slow))
        eventually(lambda count=count: len(server.waiting) == count, 20)
    assert status(server.connect()) == 503
    server.release.set()
    assert [status(each) for each in waiting] == [200] * 4


def test_one_keys_stalled_upload_leaves_memory_for_others_and_is_given_back(server, monkeypatch):
    monkeypatch.setattr(bodies, "ROOM_WITHIN_S", 0.05)
    most = bytes(LARGE_BYTES - 1)
    stalled = server.connect(post(LARGE_BYTES) + most)
    eventually(lambda: not server.memory.has_room("a", 1), 20)

    assert status(server.connect(post(len(most)) + most)) == 503
    assert status(server.connect(post(1) + b"a")) == 200
    other = server.connect(post(LARGE_BYTES, "b") + most)
    eventually(lambda: not server.memory.has_room("c", 1), 20)
    other.sendall(b"a")
    assert status(other) == 200
    stalled.close()
    eventually(lambda: server.memory.has_room("a", LARGE_BYTES), 20)


def test_the_limit_on_open_files_lowers_that_on_connections(monkeypatch):
    resource = pytest.importorskip("resource")
    monkeypatch.setattr(resource, "getrlimit", lambda _: (1024, 1024))
    assert connections.most_connections(Settings()) == 768
    assert connections.most_connections(Settings(max_connections=10)) == 10
