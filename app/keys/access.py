"""The check that guards every /v1 route."""

import hmac
from typing import Annotated

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from app.keys.service import digest

_bearer = HTTPBearer(auto_error=False, description="The admin key.")


async def require_key(
    request: Request, bearer: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]
) -> None:
    if bearer is None:
        detail = "No key was sent. Add the header `Authorization: Bearer KEY`."
    else:
        sent = digest(bearer.credentials.strip().encode("latin-1"))  # the header's own bytes
        if hmac.compare_digest(sent, request.app.state.runtime.admin_digest):
            return
        detail = "The key is not known. Use MILLIFIX_ADMIN_KEY, or the key shown at the first start."
    raise HTTPException(401, detail, headers={"WWW-Authenticate": "Bearer"})
