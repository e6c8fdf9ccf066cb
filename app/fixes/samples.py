"""A stored snapshot as a SigMF archive, for other tools and for `millifix inspect`."""

import io
import tarfile
import tempfile
from pathlib import Path

from sqlalchemy import Connection, select

from app.fixes.models import snapshots
from app.fixes.snapshot import Parameters
from millifix import Capture, InputError
from millifix.samples.joined import split_capture
from millifix.samples.sigmf import write_sigmf


def stored_capture(db: Connection, fix_id: str) -> tuple[Capture, Parameters]:
    stored = db.execute(select(snapshots).where(snapshots.c.fix_id == fix_id)).first()
    if stored is None or stored.samples is None:
        raise InputError(
            "This fix's samples are no longer kept. To keep samples for longer, raise "
            "MILLIFIX_SAMPLE_RETENTION_DAYS."
        )
    parameters = Parameters.model_validate(stored.parameters)
    if parameters.format is None:
        raise InputError(
            "This fix came from a chip's measurements, so it has no samples. The measurements are in the "
            "fix's satellites field."
        )
    return split_capture(stored.samples, parameters.format, parameters.other_bands), parameters


def sigmf_archive(fix_id: str, capture: Capture, parameters: Parameters) -> bytes:
    """A tar of one folder that holds a pair for each band, with the format and time as last corrected."""
    captured_at = parameters.decoded_at or (None if parameters.undated else parameters.hints.captured_at)
    content = io.BytesIO()
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=content, mode="w") as archive:
        write_sigmf(Path(folder, fix_id), capture, captured_at, f"The snapshot of fix {fix_id}")
        for place, other in enumerate(capture.other_bands, 1):
            write_sigmf(
                Path(folder, f"{fix_id}-{place}"), other, captured_at, f"Another band of fix {fix_id}"
            )
        archive.add(folder, fix_id, filter=_unowned)
    return content.getvalue()


def _unowned(member: tarfile.TarInfo) -> tarfile.TarInfo:
    """The service's own account is nobody's business."""
    member.uid = 0
    member.gid = 0
    member.uname = ""
    member.gname = ""
    return member
