"""The checks that guard every /v1 route."""

import base64
import math
import time
from datetime import UTC, datetime
from typing import Annotated

from fastapi import Depends, HTTPException, Request
from fastapi.requests import HTTPConnection
from fastapi.security import HTTPBearer

from app.keys.caller import Caller, Role, own_device
from app.keys.keyring import Keyring

__all__ = [
    "Admin",
    "AnyCaller",
    "Caller",
    "GroupReader",
    "Keys",
    "Reader",
    "Role",
    "Sender",
    "Writer",
    "own_device",
    "require_key",
]

# A browser repeats Basic credentials unasked, even for another site's page, so no key that can change or
# delete a fix is taken that way.
_BASIC_ROLES = (Role.INGEST, Role.VIEWER)
_UPLINKS = "/v1/uplinks/"


class _RequireKey(HTTPBearer):
    """A security scheme and its check in one dependency, since each costs time on every request."""

    async def __call__(self, request: HTTPConnection) -> None:
        runtime = request.app.state.runtime
        is_uplink = _is_uplink(request)
        caller = await _authenticate(request, runtime.keyring, is_uplink=is_uplink)
        request.state.caller = caller
        request.state.key_id = caller.key_id
        if is_uplink and caller.role is Role.INGEST:  # what is refused may never be sent again
            return
        if wait_s := math.ceil(runtime.rates.spend(caller, now_s=time.monotonic())):
            raise HTTPException(
                429,
                f"This key may make {runtime.rates.per_minute(caller):,} requests a minute. "
                f"Wait {wait_s} s, or send many snapshots at once to POST /v1/batches.",
                headers={"Retry-After": str(wait_s)},
            )


async def _authenticate(request: HTTPConnection, keyring: Keyring, *, is_uplink: bool) -> Caller:
    key, is_basic = _sent_key(request)
    is_in_query = is_uplink and not key
    if is_in_query:  # RockBLOCK can set no header
        key = request.query_params.get("key", "").strip().encode()
    if not key:
        raise _unauthorized(request, _why_no_key(request))
    caller = await keyring.identify(key)
    if caller is None:
        raise _unauthorized(
            request,
            "The key is not known, or was revoked. Use MILLIFIX_ADMIN_KEY or the key shown at the first "
            "start, or have one made with `millifix keys create`.",
        )
    now = datetime.now(UTC)
    if caller.has_expired(now):
        raise _unauthorized(request, f"The key expired at {caller.expires_at:%F %T} UTC. Ask for a new one.")
    if is_basic and caller.role not in _BASIC_ROLES:
        raise _unauthorized(
            request, "Basic authentication is for ingest and viewer keys. Send `Authorization: Bearer KEY`."
        )
    if is_in_query and caller.role is not Role.INGEST:  # proxies log addresses
        raise _unauthorized(
            request, "Only an ingest key may be sent in the address. Create one with POST /v1/keys."
        )
    if caller.key_id is not None:
        keyring.usage.note(caller.key_id, now)
    return caller


def _why_no_key(request: HTTPConnection) -> str:
    """The header is never quoted, since it may be a key."""
    scheme = request.headers.get("authorization", "").partition(" ")[0].lower()
    if scheme == "basic":
        return "The Basic credentials are not a name and a key in base64. Send `Authorization: Bearer KEY`."
    if scheme not in ("", "bearer"):
        return "The Authorization header lacks the word Bearer. Send `Authorization: Bearer KEY`."
    return "No key was sent. Add the header `Authorization: Bearer KEY`."


class Allow:
    """Lets some roles through. It follows `require_key`, which every /v1 route has first."""

    def __init__(self, *roles: Role, group_keys: bool = True, append_only_keys: bool = True) -> None:
        self.roles = roles
        self.group_keys = group_keys
        self.append_only_keys = append_only_keys

    async def __call__(self, request: Request) -> Caller:
        caller: Caller = request.state.caller
        if caller.role not in self.roles:
            roles = " or ".join(self.roles)
            article = "An" if caller.role is Role.INGEST else "A"
            raise HTTPException(
                403, f"{article} {caller.role} key cannot do this. Use a key whose role is {roles}."
            )
        if caller.group and not self.group_keys:
            raise HTTPException(403, "This covers every group. Use a key that is not limited to one.")
        if caller.append_only and not self.append_only_keys:
            raise HTTPException(403, "An append-only key cannot change what is stored. Use an admin key.")
        return caller


async def _keyring(request: Request) -> Keyring:
    keyring: Keyring = request.app.state.runtime.keyring
    return keyring


def _is_uplink(request: HTTPConnection) -> bool:
    return bool(request.scope["method"] == "POST" and request.scope["path"].startswith(_UPLINKS))


def _sent_key(request: HTTPConnection) -> tuple[bytes, bool]:
    """Return the key, and whether it came as Basic: as the password, or as the name if there is none."""
    scheme, _, text = request.headers.get("authorization", "").partition(" ")
    credentials = text.encode("latin-1").strip()  # the header's own bytes
    if scheme.lower() != "basic":
        return credentials if scheme.lower() == "bearer" else b"", False
    try:
        name, _, password = base64.b64decode(credentials).partition(b":")
    except ValueError:
        return b"", True
    return password or name, True


def _unauthorized(request: HTTPConnection, detail: str) -> HTTPException:
    # Some senders give an address's password only when asked. Elsewhere that opens a browser's dialog.
    challenge = 'Basic realm="Millifix"' if _is_uplink(request) else "Bearer"
    return HTTPException(401, detail, headers={"WWW-Authenticate": challenge})


require_key = _RequireKey(scheme_name="Key", description="An admin, viewer, device or ingest key.")

# A route that takes one of these two must show only what `Caller.may_see` or `Caller.reach` allows.
AnyCaller = Annotated[Caller, Depends(Allow(Role.ADMIN, Role.VIEWER, Role.DEVICE))]
GroupReader = Annotated[Caller, Depends(Allow(Role.ADMIN, Role.VIEWER))]
# Reads what is of the whole service.
Reader = Annotated[Caller, Depends(Allow(Role.ADMIN, Role.VIEWER, group_keys=False))]
# Adds snapshots, once `service.admit_device` has passed their device.
Sender = Annotated[Caller, Depends(Allow(Role.ADMIN, Role.DEVICE, Role.INGEST))]
# Changes or removes what is stored.
Writer = Annotated[Caller, Depends(Allow(Role.ADMIN, Role.DEVICE, append_only_keys=False))]
Admin = Annotated[Caller, Depends(Allow(Role.ADMIN))]
Keys = Annotated[Keyring, Depends(_keyring)]
