import base64
import json
import socket
import urllib.error
import urllib.request

import pytest

from support.service import request


def detail(reply, status):
    assert (reply.status_code, reply.headers["Content-Type"]) == (status, "application/problem+json")
    assert reply.json()["status"] == status
    return reply.json()["detail"]


@pytest.mark.parametrize(
    ("field", "value", "remedy"),
    [
        ("samples", None, "required"),
        ("samples", "not base64!", "one base64 string"),
        ("samples", [1, 2], "one base64 string"),
        ("samples", "AAAA", "needs 1 ms"),
        ("captured_at", "2023-03-14T09:30:00", "Add Z"),
        ("captured_at", "0001-01-01T00:00:00+14:00", "ISO 8601"),
        ("captured_at", "9999-12-31T23:59:59Z", "year 9999"),
        ("captured_at", 86400, "ISO 8601"),
        ("captured_at", "\ud800", "ISO 8601"),
        ("time_uncertainty_s", -1, "greater than or equal to 0"),
        ("time_uncertainty_s", True, "Give a number"),
        ("sample_rate_hz", float("nan"), "finite"),
        ("sample_rate_hz", 4.092, "in hertz"),
        pytest.param("if_hz", 10**400, "number", id="huge"),
        ("prior_latitude_deg", 91, "90"),
        ("profile", "snapper", "snappergps"),
        ("encoding", "ci16", "ci16_le"),
        ("bit_order", "msb", "'big'"),
        ("levels", [1, -1], "packed"),
        ("levels", {"a": 1}, "1,3,-3,-1"),
        ("device_id", "a\0b", "printable"),
        ("device_id", "\ud800", "string"),
        pytest.param("device_id", "x" * 129, "128", id="long"),
        ("wait_s", 121, "120"),
        ("sample_rate", 4e6, "Did you mean sample_rate_hz?"),
        ("capturedAt", "x", "Did you mean captured_at?"),
    ],
)
def test_a_bad_field_is_named_with_its_remedy(service, field, value, remedy):
    reply = service.client.post("/v1/fixes", content=json.dumps(request(**{field: value})))

    assert detail(reply, 422).startswith(field)
    assert remedy in detail(reply, 422)
    assert reply.json()["errors"][0]["field"] == field


def test_half_a_prior_is_refused(service):
    assert detail(service.post(request(prior_latitude_deg=60)), 422).startswith("prior_longitude_deg")


@pytest.mark.parametrize(
    ("body", "kind", "status", "words"),
    [
        (b'{"samples": ', "application/json", 400, "line 1, column 13"),
        (b'{"device_id": "\xe9"}', "application/json", 400, "UTF-8"),
        (b'{"\\ud800": 1}', "application/json", 422, "field"),
        pytest.param(b"[" * 100_000, "application/json", 400, "too deep", id="deep"),
        (b"", "application/json", 400, "empty"),
        (b"[]", "application/json", 422, "one JSON object"),
        (b'{"wait_s": 1, "wait_s": 2}', "application/json", 422, "twice"),
        (b"{}", "text/xml", 415, "application/json"),
        (b"\x01\x02", "application/x-www-form-urlencoded", 415, "application/octet-stream"),
        (b"{}", "application/octet-stream", 415, "looks like JSON"),
        (b"\x01\x02", "application/octet-stream", 422, "captured_at"),
    ],
)
def test_a_bad_body_is_explained(service, body, kind, status, words):
    reply = service.client.post("/v1/fixes", content=body, headers={"Content-Type": kind})

    assert words in detail(reply, status)


def test_an_oversize_body_is_refused_before_it_is_sent(service):
    with socket.create_connection(("127.0.0.1", service.port), timeout=60) as client:
        head = f"POST /v1/fixes HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {service.key}\r\n"
        client.sendall(f"{head}Content-Length: 9000000000\r\n\r\n".encode())

        assert client.recv(100).startswith(b"HTTP/1.1 413")


def test_oversize_samples_are_refused_however_they_come(service):
    chunks = (bytes(300_000) for _ in range(4))
    raw = service.client.post(
        "/v1/fixes", content=chunks, headers={"Content-Type": "application/octet-stream"}
    )
    encoded = service.post(request(samples=base64.b64encode(bytes(1_000_001)).decode()))

    assert "1,000,000 bytes" in detail(raw, 413)
    assert "1,000,000 bytes" in detail(encoded, 413)


def test_a_client_that_sends_everything_first_still_reads_the_refusal(service):
    headers = {"Authorization": f"Bearer {service.key}", "Content-Type": "application/octet-stream"}
    upload = urllib.request.Request(f"http://127.0.0.1:{service.port}/v1/fixes", bytes(30_000_000), headers)

    with pytest.raises(urllib.error.HTTPError) as refusal:
        urllib.request.build_opener(urllib.request.ProxyHandler({})).open(upload)

    with refusal.value as reply:
        assert json.load(reply)["status"] == 413


@pytest.mark.parametrize("authorization", [b"", b"Bearer wrong", b"Bearer \xff", b"Basic YTpi"])
def test_every_v1_route_needs_the_key(service, authorization):
    paths = service.client.get("/openapi.json").json()["paths"]
    routes = [(method, path) for path in paths if path.startswith("/v1") for method in paths[path]]
    assert len(routes) >= 5
    for method, path in routes:
        reply = service.client.request(method, path, headers={b"Authorization": authorization})

        assert "key" in detail(reply, 401)
        is_uplink = method == "post" and path.startswith("/v1/uplinks/")
        challenge = 'Basic realm="Millifix"' if is_uplink else "Bearer"
        assert reply.headers["WWW-Authenticate"] == challenge


@pytest.mark.parametrize(
    ("url", "status", "words"),
    [
        ("/v1/fixes/%00", 404, "no fix with id"),
        ("/v1/fix", 404, "/docs"),
        ("/v1/codes", 405, "/docs"),
        ("/v1/fixes?limit=1001", 422, "limit"),
        ("/v1/fixes?cursor=abc", 422, "next_cursor"),
        ("/v1/fixes?status=good", 422, "no_fix"),
        ("/v1/fixes?bbox=1,2,3", 422, "west,south,east,north"),
        ("/v1/fixes?since=yesterday", 422, "ISO 8601"),
        ("/v1/fixes?device=a", 422, "Did you mean device_id?"),
    ],
)
def test_a_bad_read_is_explained(service, url, status, words):
    assert words in detail(service.client.get(url), status)


@pytest.mark.parametrize(
    ("route", "body", "words"),
    [
        ("ephemerides", b"<html>Log in</html>", "login page"),
        ("ephemerides", b"", "empty"),
        ("codes", b"prn,hex\n1,ABC\n", "cut short"),
    ],
)
def test_a_bad_file_is_explained(service, route, body, words):
    assert words in detail(service.client.post(f"/v1/{route}", content=body), 422)
