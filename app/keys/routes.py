import asyncio
from contextlib import suppress

from fastapi import APIRouter, HTTPException, Request, Response
from sqlalchemy.exc import DBAPIError

from app.keys import service
from app.keys.access import Admin, Keys
from app.keys.schemas import KeyCreated, KeyPage, KeyQuery, KeyRequest
from app.web.dependencies import Running
from app.web.openapi import json_body, query_parameters
from app.web.reading import query_fields, read_fields
from millifix.validation import parse

router = APIRouter(prefix="/keys", tags=["keys"])


@router.post("", status_code=201, openapi_extra=json_body(KeyRequest))
async def create_key(request: Request, response: Response, runtime: Running, _caller: Admin) -> KeyCreated:
    """Create a key.

    Save the `key`: it is shown only in this response, because the service stores only its hash.
    """
    wanted = parse(KeyRequest, await read_fields(request))
    response.headers["Cache-Control"] = "no-store"

    def create() -> KeyCreated:
        with runtime.database.write() as db:
            return service.create_key(db, wanted)

    return await asyncio.to_thread(create)


@router.get("", openapi_extra={"parameters": query_parameters(KeyQuery)})
def list_keys(request: Request, runtime: Running, keyring: Keys, _caller: Admin) -> KeyPage:
    """List keys.

    Includes revoked and expired keys. The keys themselves are not shown, but `prefix` has their first
    characters.
    """
    query = parse(KeyQuery, query_fields(request))
    with suppress(DBAPIError):  # a full disk need not stop a read
        keyring.usage.store()
    with runtime.database.read() as db:
        return service.list_keys(db, query)


@router.delete("/{key_id}", status_code=204)
def revoke_key(key_id: str, runtime: Running, keyring: Keys, _caller: Admin) -> None:
    """Revoke a key.

    The key stops working at once on this replica, and within 5 seconds on any others. This cannot be undone.
    """
    with runtime.database.write() as db:
        exists = service.revoke_key(db, key_id)
    if not exists:
        raise HTTPException(404, "There is no key with that id. GET /v1/keys lists them.")
    keyring.forget()
