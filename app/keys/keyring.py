"""Authenticates an API key, caching what the database says of it."""

import hmac
from dataclasses import replace

from app.core.settings import Settings
from app.devices.service import group_of
from app.keys import service
from app.keys.caller import OPERATOR, Caller
from app.keys.invitation import Invitation
from app.keys.usage import KeyUsage
from app.store.database import Database
from app.store.ttl_cache import TtlCache

REVOCATION_S = 5.0  # the longest that a key revoked by another process still works here; a judgement


class Keyring:
    def __init__(self, database: Database, settings: Settings, *, admin_digest: str) -> None:
        self._database = database
        self._configured_digest = admin_digest if settings.admin_key or settings.demo else None
        self._stored = TtlCache(self._read, life_s=REVOCATION_S)
        self.invitation = Invitation()
        self.usage = KeyUsage(database)

    async def identify(self, key: bytes) -> Caller | None:
        digest = service.digest(key)
        if self._configured_digest and hmac.compare_digest(digest, self._configured_digest):
            return OPERATOR
        if self.invitation.admits(digest):
            return OPERATOR
        caller = await self._stored.get(digest)
        if caller and caller.key_id == service.FIRST_ADMIN_ID and self._configured_digest:
            return None  # MILLIFIX_ADMIN_KEY disables the key that was generated at the first start
        return caller

    def forget(self) -> None:
        """Make a revocation hold at once in this process."""
        self._stored.clear()

    def _read(self, digest: str) -> Caller | None:
        with self._database.read() as db:
            caller = service.find_caller(db, digest)
        return replace(caller, group_of=self._group_of) if caller else None

    def _group_of(self, device_id: str) -> str | None:
        with self._database.read() as db:
            return group_of(db, device_id)
