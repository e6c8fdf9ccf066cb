"""An operator's changes to how a stored snapshot is read."""

from datetime import datetime
from typing import Any

from pydantic import Field
from sqlalchemy import Connection, select

from app.fixes import states
from app.fixes.models import DEVICE_TIME, fixes, snapshots
from app.fixes.snapshot import Correction, Parameters
from millifix import InputError
from millifix.recordings.clock_offset import ClockOffsetField, PeriodFields, corrected_time
from millifix.recordings.fields import FormatFields, SnapshotFields, WaitField
from millifix.recordings.snapshot import needs_decoding
from millifix.samples.joined import split_capture
from millifix.validation import parse

_PACKING = ("bit_order", "levels")


class SolveRequest(WaitField, ClockOffsetField, PeriodFields, SnapshotFields):
    """What to change. A field left out keeps its stored value, and null restores its default."""

    overwrite: bool = Field(False, description="Let the new outcome replace a fix even if it is worse.")


def solve_again(db: Connection, fix_id: str, changes: dict[str, Any]) -> SolveRequest:
    """Owe a new answer for a fix that exists. Raise `InputError` for changes that cannot work."""
    stored = db.execute(
        select(snapshots, DEVICE_TIME.label("captured_at")).join(fixes).where(snapshots.c.fix_id == fix_id)
    ).one()
    if stored.samples is None:
        raise InputError("This fix's samples are no longer kept. Send the snapshot again.")
    changes = _with_offset_applied(changes, stored.captured_at)
    before = Parameters.model_validate(stored.parameters)
    fields = parse(SolveRequest, _surviving(before, changes) | changes)
    capture = (
        split_capture(stored.samples, fields.sample_format(), before.other_bands) if before.format else None
    )
    undated = before.undated and not changes.get("captured_at")
    parameters = Parameters(
        format=capture.format if capture else None,
        other_bands=before.other_bands,
        hints=fields.hints(),
        search_effort=before.search_effort,
        cell=before.cell,
        access_points=before.access_points,
        data_bits=before.data_bits,
        not_before=fields.not_before,
        not_after=fields.not_after,
        undated=undated,
        untimed=(undated and before.untimed) or needs_decoding(capture, fields.time_uncertainty_s),
    )
    states.correct(db, fix_id, Correction(parameters=parameters, overwrite=fields.overwrite))
    return fields


def _with_offset_applied(changes: dict[str, Any], captured_at: datetime) -> dict[str, Any]:
    """The offset counts from the fix's own `captured_at`, which never changes, so it is safe to repeat."""
    offset_s = parse(ClockOffsetField, {"clock_offset_s": changes.get("clock_offset_s")}).clock_offset_s
    if offset_s is None:
        return changes
    if changes.get("captured_at"):
        raise InputError("Give either this or captured_at, not both.", field="clock_offset_s")
    return changes | {"captured_at": corrected_time(captured_at, offset_s)}


def _surviving(stored: Parameters, changes: dict[str, Any]) -> dict[str, Any]:
    """Spell the stored parameters as fields, less those that the changes make meaningless."""
    hints = stored.hints
    prior = stored.hints.prior
    fields: dict[str, Any] = {
        "captured_at": hints.captured_at,
        "time_uncertainty_s": hints.time_uncertainty_s,
        "not_before": stored.not_before,
        "not_after": stored.not_after,
        "surface": hints.surface.kind if hints.surface else None,
    }
    if stored.format and stored.other_bands:  # a new profile must not put the first band among the others
        fields["centre_frequency_hz"] = stored.format.centre_frequency_hz
    if stored.format and not changes.get("profile"):
        dropped = ("profile", *(_PACKING if changes.get("encoding") else ()))
        fields |= {n: getattr(stored.format, n) for n in FormatFields.model_fields if n not in dropped}
        fields["frequency_uncertainty_hz"] = hints.frequency_uncertainty_hz
    clears_prior = any(changes.get(n, 0) in (None, "") for n in ("prior_latitude_deg", "prior_longitude_deg"))
    if prior and not clears_prior:
        names = ["latitude_deg", "longitude_deg", "uncertainty_m"]
        if prior.height_uncertainty_m is not None:
            names += ["height_m", "height_uncertainty_m"]
        fields |= {f"prior_{name}": getattr(prior, name) for name in names}
    return fields
