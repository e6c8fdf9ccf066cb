"""What a stored snapshot holds and how it was read, for someone who asks why it has no fix."""

from dataclasses import asdict
from datetime import datetime
from typing import Any

from pydantic import BaseModel, Field
from sqlalchemy import Connection, select

from app.fixes.models import snapshots
from app.fixes.snapshot import Parameters
from millifix import Capture, InputError
from millifix.inspection.advice import all_advice
from millifix.inspection.diagnosis import diagnose
from millifix.inspection.finding import SEARCHES, spelt_as_fields
from millifix.inspection.levels import Levels, measure_levels
from millifix.samples.joined import split_capture


class StoredSamples(BaseModel):
    captured_at: datetime = Field(
        description="The time stamp that was used for solving, with any correction."
    )
    time_uncertainty_s: float
    frequency_uncertainty_hz: float
    prior_latitude_deg: float | None
    prior_longitude_deg: float | None
    prior_uncertainty_m: float | None
    format: dict[str, Any] | None = Field(description="Null for a chip's measurements.")
    size_bytes: int | None = Field(description="Null if the samples are no longer kept.")
    levels: Levels | None = Field(
        description="Statistics and a spectrum, as `millifix inspect --json` gives them."
    )


class Inspection(BaseModel):
    advice: list[str] = Field(description="What seems to be wrong, and what to try.")
    changes: dict[str, Any] = Field(
        description="Format fields and the values to give them, if satellites appear with those values."
    )
    satellites: list[str] = Field(description="The GPS satellites that were found, with those changes made.")


def stored_samples(db: Connection, fix_id: str) -> StoredSamples | None:
    stored = db.execute(select(snapshots).where(snapshots.c.fix_id == fix_id)).first()
    if stored is None:
        return None
    parameters = Parameters.model_validate(stored.parameters)
    hints = parameters.hints
    levels = None
    if stored.samples is not None and parameters.format is not None:
        levels = measure_levels(split_capture(stored.samples, parameters.format, parameters.other_bands))
    return StoredSamples(
        captured_at=hints.captured_at,
        time_uncertainty_s=hints.time_uncertainty_s,
        frequency_uncertainty_hz=hints.frequency_uncertainty_hz,
        prior_latitude_deg=hints.prior.latitude_deg if hints.prior else None,
        prior_longitude_deg=hints.prior.longitude_deg if hints.prior else None,
        prior_uncertainty_m=hints.prior.uncertainty_m if hints.prior else None,
        format=asdict(parameters.format) if parameters.format else None,
        size_bytes=None if stored.samples is None else len(stored.samples),
        levels=levels,
    )


def inspect(capture: Capture, parameters: Parameters) -> Inspection:
    """Try the likely mistakes of format, with the same bound on work as for a new device's first failure."""
    if capture.format.signal:
        raise InputError(
            "Only real satellites' signals can be inspected, and these samples hold another signal."
        )
    reach_hz = parameters.hints.frequency_uncertainty_hz
    diagnosis = diagnose(capture.content, capture.format, reach_hz, searches=SEARCHES)
    levels = measure_levels(Capture(capture.content, diagnosis.best.format))
    return Inspection(
        # As if it had orbits, so that the advice names no option of the command's.
        advice=all_advice(diagnosis, levels, spelt_as_fields, had_orbits=True),
        changes=diagnosis.changes,
        satellites=[peak.satellite for peak in diagnosis.best.satellites],
    )
