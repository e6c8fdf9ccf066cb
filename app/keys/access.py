"""The check that guards every /v1 route."""

import hmac

from fastapi import HTTPException
from fastapi.requests import HTTPConnection
from fastapi.security import HTTPBearer

from app.keys.service import FIRST_ADMIN_ID, digest


class _RequireKey(HTTPBearer):
    """A security scheme and its check in one dependency, since each costs time on every request."""

    async def __call__(self, request: HTTPConnection) -> None:
        scheme, _, key = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() != "bearer" or not key.strip():
            detail = "No key was sent. Add the header `Authorization: Bearer KEY`."
        else:
            sent = digest(key.encode("latin-1").strip())  # the header's own bytes
            runtime = request.app.state.runtime
            if hmac.compare_digest(sent, runtime.admin_digest):
                is_stored = not (runtime.settings.admin_key or runtime.settings.demo)
                request.state.key_id = FIRST_ADMIN_ID if is_stored else None
                return
            detail = "The key is not known. Use MILLIFIX_ADMIN_KEY, or the key shown at the first start."
        raise HTTPException(401, detail, headers={"WWW-Authenticate": "Bearer"})


require_key = _RequireKey(scheme_name="Key", description="The admin key.")
