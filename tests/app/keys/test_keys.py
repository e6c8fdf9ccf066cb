import asyncio
import json
import subprocess
from types import SimpleNamespace

import pytest
from sqlalchemy import select

from app.core.settings import Settings
from app.keys.keyring import REVOCATION_S, Keyring
from app.keys.models import keys
from app.keys.schemas import KeyRequest
from app.keys.service import FIRST_ADMIN_ID, create_first_admin, create_key, digest, revoke_key
from app.store import ttl_cache as memo
from support.service import COMMAND, bearer, environment, request

OPEN = {"GET /healthz", "GET /readyz"}
# Who, besides an admin, may call what. A route that is not here must refuse every other key.
ALLOWED = {
    "POST /v1/fixes": {"device", "ingest"},
    "POST /v1/fixes/{fix_id}/solve": {"device"},
    "GET /v1/fixes": {"device", "viewer"},
    "GET /v1/fixes/{fix_id}": {"device", "viewer"},
    "GET /v1/uplinks/refused": {"viewer"},
    "POST /v1/uplinks/ttn": {"ingest"},
    "POST /v1/uplinks/chirpstack": {"ingest"},
    "POST /v1/uplinks/rockblock": {"ingest"},
    "GET /v1/fixes/{fix_id}/sigmf": {"device", "viewer"},
    "GET /v1/fixes/{fix_id}/samples": {"device", "viewer"},
    "POST /v1/batches": {"device", "ingest"},
    "POST /v1/batches/{batch_id}/cancel": {"device"},
    "GET /v1/batches": {"device", "viewer"},
    "GET /v1/batches/{batch_id}": {"device", "viewer"},
    "GET /v1/devices": {"viewer"},
    "GET /v1/devices/{device_id}": {"device", "viewer"},
    "GET /v1/ephemerides/status": {"viewer"},
    "GET /v1/fixes/latest": {"device", "viewer"},
    "GET /v1/tracks": {"device", "viewer"},
    "GET /v1/tracks/drawing": {"device", "viewer"},
    "GET /v1/batches/{batch_id}/reasons": {"device", "viewer"},
    "GET /v1/activity": {"device", "viewer"},
    "GET /v1/geofences": {"viewer"},
    "GET /v1/geofences/{geofence_id}": {"viewer"},
    "GET /v1/geofences/{geofence_id}/devices": {"viewer"},
    "GET /v1/alerts/limits": {"viewer"},
    "GET /v1/groups": {"viewer"},
    "GET /v1/fleet": {"device", "viewer"},
    "GET /v1/changes": {"device", "viewer"},
    "GET /v1/alerts": {"device", "viewer"},
    "GET /v1/events": {"device", "viewer"},
    "GET /v1/session": {"device", "viewer"},
    "GET /v1/queue": {"viewer"},
    "GET /v1/assistance": {"device", "viewer"},
    "GET /metrics": {"viewer"},
}


def test_every_route_is_guarded_by_role(service):
    others = {role: bearer(service, role) for role in ("viewer", "ingest")}
    others["device"] = bearer(service, "device", device_id="walker")
    paths = service.client.get("/openapi.json").json()["paths"]
    routes = {f"{method.upper()} {path}" for path in paths for method in paths[path]}
    assert routes >= OPEN | set(ALLOWED)
    for route in routes - OPEN:
        method, path = route.split()
        assert service.client.request(method, path, headers={"Authorization": ""}).status_code == 401, route
        for role, headers in others.items():
            is_refused = service.client.request(method, path, headers=headers).status_code == 403
            assert is_refused != (role in ALLOWED.get(route, ())), (route, role)


def test_a_key_is_shown_once_listed_and_revoked(service):
    made = service.client.post(
        "/v1/keys", json={"role": "device", "device_id": "once", "name": "Spare"}
    ).json()
    headers = {"Authorization": f"Bearer {made.pop('key')}"}
    assert made.pop("warnings") == []
    assert service.client.get("/v1/keys?device_id=once").json()["items"] == [made]
    assert service.client.get("/v1/fixes", headers=headers).status_code == 200
    assert service.client.delete(f"/v1/keys/{made['id']}").status_code == 204
    assert service.client.get("/v1/fixes", headers=headers).status_code == 401
    assert service.client.get("/v1/keys?device_id=once").json()["items"][0]["revoked_at"]
    assert service.client.delete("/v1/keys/none%00").status_code == 404


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"role": "root"},
        {"role": "device"},
        {"role": "viewer", "device_id": "a"},
        {"role": "admin", "group": "a"},
        {"role": "admin", "append_only": True},
        {"role": "admin", "expires_at": "2020-01-01T00:00:00Z"},
    ],
)
def test_a_key_that_makes_no_sense_is_refused(service, fields):
    assert service.client.post("/v1/keys", json=fields).status_code == 422


def test_a_device_key_reaches_only_its_own_device(service):
    own, other = (bearer(service, "device", device_id=name) for name in ("own", "other"))
    call = service.client.request
    fix = call("POST", "/v1/fixes", json=request(wait_s=120), headers=own).json()
    assert fix["device_id"] == "own"
    assert [item["id"] for item in call("GET", "/v1/fixes", headers=own).json()["items"]] == [fix["id"]]
    assert call("GET", "/v1/fixes", headers=other).json()["items"] == []
    assert call("GET", "/v1/fixes?device_id=own", headers=other).status_code == 403
    assert call("POST", "/v1/fixes", json=request(device_id="own"), headers=other).status_code == 403
    assert call("GET", "/v1/devices/own", headers=other).status_code == 404
    for fix_id in (fix["id"], service.post(request()).json()["id"]):  # another's, and nobody's
        assert call("GET", f"/v1/fixes/{fix_id}", headers=other).status_code == 404
        assert call("POST", f"/v1/fixes/{fix_id}/solve", headers=other).status_code == 404


def test_another_replica_remembers_a_key_only_briefly(database, monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: 0.0)
    monkeypatch.setattr(memo, "time", clock)
    replica = Keyring(database, Settings(), admin_digest="")
    with database.write() as db:
        made = create_key(db, KeyRequest(role="viewer"))
        assert made.key not in str(db.execute(select(keys)).all())
    assert asyncio.run(replica.identify(made.key.encode())).key_id == made.id
    with database.write() as db:
        revoke_key(db, made.id)
    assert asyncio.run(replica.identify(made.key.encode()))  # so it made no trip to the database
    clock.monotonic = lambda: REVOCATION_S
    assert asyncio.run(replica.identify(made.key.encode())) is None


def test_the_first_admin_key_yields_to_the_setting_and_stays_revoked(database):
    with database.write() as db:
        first = create_first_admin(db).encode()

    def is_known(admin_key):
        keyring = Keyring(database, Settings(admin_key=admin_key), admin_digest=digest(b"set"))
        return asyncio.run(keyring.identify(first)) is not None

    assert is_known(None)
    assert not is_known("set")
    with database.write() as db:
        revoke_key(db, FIRST_ADMIN_ID)
        assert create_first_admin(db) is None
    assert not is_known(None)


def test_the_command_lets_an_operator_with_no_key_back_in(service):
    def run(*arguments):
        command = [*COMMAND, "keys", *arguments, *service.options]
        store = environment(**service.settings)
        return subprocess.check_output(command, cwd=service.folder, env=store, text=True)

    key = run("create", "--role", "admin", "--name", "Way back").strip()
    listed = service.client.get("/v1/keys?limit=1000", headers={"Authorization": f"Bearer {key}"}).json()
    (key_id,) = (item["id"] for item in listed["items"] if item["name"] == "Way back")
    run("revoke", key_id)
    lines = map(json.loads, run("list", "--json").splitlines())
    assert next(item for item in lines if item["id"] == key_id)["revoked_at"]
