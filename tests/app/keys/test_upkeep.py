"""Finding keys among many, and retiring them."""

import secrets
from datetime import UTC, datetime, timedelta

import pytest

from app.keys.schemas import KeyQuery, KeyRequest
from app.keys.service import create_key, digest, find_caller, is_in_force, list_keys
from app.keys.usage import KeyUsage
from support.service import KEY, TIME, eventually


def make(service, role, **fields):
    return service.client.post("/v1/keys", json={"role": role, **fields}).raise_for_status().json()


def ask(service, header):
    return service.client.get("/v1/session", headers={"Authorization": header})


def test_keys_are_found_by_role_name_and_prefix(database):
    with database.write() as db:
        person = create_key(db, KeyRequest(role="viewer", name="Ringers 100%"))
        tag = create_key(db, KeyRequest(role="device", device_id="ring-7"))

        def found(**query):
            return {key.id for key in list_keys(db, KeyQuery(**query)).items}

        assert found(search="RING") == {person.id, tag.id}
        assert found(search="ring", role="viewer") == found(search="%") == {person.id}
        assert found(search=tag.key[:10]) == {tag.id}
        assert found(search=tag.key[:11]) == set()  # no more of it is stored


def test_a_keys_last_use_is_listed(local_service):
    name = secrets.token_hex(4)
    key = make(local_service, "viewer", name=name)["key"]

    def last_use():
        return local_service.client.get(f"/v1/keys?search={name}").json()["items"][0]["last_used_at"]

    assert last_use() is None
    before = datetime.now(UTC)
    ask(local_service, f"Bearer {key}")
    assert before <= datetime.fromisoformat(last_use()) <= datetime.now(UTC)


def test_a_replicas_older_use_does_not_replace_a_newer_one(database):
    with database.write() as db:
        key_id = create_key(db, KeyRequest(role="viewer")).id
    for used_at in (TIME, TIME + timedelta(days=1), TIME):
        replica = KeyUsage(database)
        replica.note(key_id, used_at)
        replica.store()
    with database.read() as db:
        assert list_keys(db, KeyQuery()).items[0].last_used_at == TIME + timedelta(days=1)


def test_a_key_works_until_it_expires_and_then_says_so(local_service):
    lasting = make(local_service, "viewer", expires_at="2999-01-01T00:00:00Z")
    soon = datetime.now(UTC) + timedelta(seconds=3)
    brief = make(local_service, "viewer", expires_at=soon.isoformat())

    eventually(lambda: ask(local_service, f"Bearer {brief['key']}").status_code == 401, 60)

    assert datetime.now(UTC) >= soon
    assert "expired at" in ask(local_service, f"Bearer {brief['key']}").json()["detail"]
    assert ask(local_service, f"Bearer {lasting['key']}").status_code == 200


def test_an_upload_does_not_outlast_its_key(database):
    with database.write() as db:
        made = create_key(db, KeyRequest(role="admin").model_copy(update={"expires_at": TIME}))
        assert not is_in_force(db, find_caller(db, digest(made.key.encode())))


def test_a_group_with_no_devices_gets_a_warning(local_service):
    local_service.client.put("/v1/devices/stoat-1", json={"group": "stoats"})
    assert make(local_service, "viewer", group="stoats")["warnings"] == []
    assert "'Stoats' has no devices" in make(local_service, "viewer", group="Stoats")["warnings"][0]


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        (KEY, "lacks the word Bearer"),
        ("mfx_abc", "lacks the word Bearer"),
        ("Basic x", "not a name"),
        ("Bearer", "No key"),
    ],
)
def test_a_malformed_header_is_told_from_none(local_service, header, cause):
    reply = ask(local_service, header)
    assert reply.status_code == 401
    assert cause in reply.json()["detail"]
