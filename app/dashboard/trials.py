"""A webhook's test message. It is here because another platform's format needs a fix to carry."""

from datetime import datetime
from typing import Any

from sqlalchemy import Connection, Row, select

from app.devices.models import summaries
from app.devices.service import in_group
from app.fixes.service import find_fix
from app.webhooks.formats import OWN_FORMAT
from app.webhooks.outbox import send_first
from millifix import InputError

_NO_FIX = "This format carries only positions, and none of its devices has one yet. Send a snapshot first."


def queue_test_message(db: Connection, webhook: Row[Any], *, now: datetime) -> str:
    """Return the message's id. Another platform gets a true fix again, and never a made-up place."""
    if webhook.format == OWN_FORMAT:
        return send_first(db, webhook.id, "test", {"webhook_id": webhook.id}, now=now)
    latest = select(summaries.c.fix_id).where(summaries.c.fix_id.is_not(None))
    if webhook.device_id:
        latest = latest.where(summaries.c.device_id == webhook.device_id)
    if webhook.group:
        latest = latest.where(in_group(summaries.c.device_id, webhook.group))
    fix_id = db.scalar(latest.order_by(summaries.c.time.desc()).limit(1))
    fix = find_fix(db, fix_id) if fix_id else None
    if fix is None or fix.latitude_deg is None:
        raise InputError(_NO_FIX)
    return send_first(db, webhook.id, "fix", fix.model_dump(), device_id=fix.device_id, now=now)
