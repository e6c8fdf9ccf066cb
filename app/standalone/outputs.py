"""The files that a solved recording is saved as."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from app.core.settings import Settings
from app.dashboard.report import write_report
from app.standalone import provenance
from app.standalone.spool import Slot, Spool
from millifix import Fix, InputError, NoFix
from millifix.tracks.points import ExportRow, LabelledFailure, LabelledFix, export_rows
from millifix.tracks.ranges import Ranges
from millifix.tracks.smoothing import TrackPoint
from millifix.tracks.writers import FORMATS, Extras, writer_of

_PAGE = "html"
_FIGURES = ("png", "pdf", "svg")
_MOVEBANK_ENDING = ".movebank.csv"
_IN_THE_PAGE = ("csv", "gpx")


class SavedElsewhere(OSError):
    """A file could not be replaced, and the message says where its new content is."""


@dataclass(frozen=True)
class Results:
    """All that the outputs are made from."""

    spool: Spool
    name: str  # of the first recording, whose stem names the track of snapshots that name no device
    title: str
    summary: Sequence[str]
    provenance: dict[str, Any]
    settings: Settings
    smooth: bool
    extras: Extras

    def rows(self, *, smoothed: bool, include_failed: bool) -> Iterator[ExportRow]:
        for slots in self.spool.by_device():
            track = slots[0].device_id or Path(self.name).stem
            failures = _failures(self.spool, slots) if include_failed else ()
            yield from export_rows(track, _fixes(self.spool, slots), failures, smoothed=smoothed)

    def as_text(self, format: str) -> Iterator[str]:
        write = writer_of(format, **self.extras._asdict())
        return write(self.rows(smoothed=self.smooth, include_failed=self.extras.include_failed))


def format_of(path: Path) -> str:
    name = "movebank" if path.name.lower().endswith(_MOVEBANK_ENDING) else path.suffix.lower().lstrip(".")
    if name not in (*FORMATS, _PAGE, *_FIGURES):
        suffixes = dict.fromkeys([*(each.suffix for each in FORMATS.values()), _PAGE, *_FIGURES])
        endings = ", ".join([*(f".{each}" for each in suffixes), _MOVEBANK_ENDING])
        raise InputError(f"No format follows from '{path.name}'. End it in one of {endings}.", field="out")
    return name


def check_outputs(outputs: Sequence[Path], inputs: Sequence[Path]) -> None:
    """Refuse now what would otherwise fail, or do harm, after hours of solving."""
    for path in outputs:
        format_of(path)
        if path.exists() and any(path.samefile(each) for each in inputs):
            raise InputError(f"'{path}' is also an input. Choose another name.", field="out")
        path.parent.mkdir(parents=True, exist_ok=True)
        _draft_of(path).touch()
        _draft_of(path).unlink()
        if _is_locked(path):
            raise InputError(f"'{path}' is open in another program. Close it there first.", field="out")


def _is_locked(path: Path) -> bool:
    """On Windows, a file that a spreadsheet has open seems writable, but cannot be opened or replaced."""
    try:
        if path.is_file() and os.access(path, os.W_OK):
            path.open("r+b").close()
    except PermissionError:
        return True
    return False


def write_output(path: Path, results: Results) -> None:
    """Write the file, and beside it the record of what it was made from."""
    saved = _save(path, _content(format_of(path), results))
    record = results.provenance | {"output": provenance.describe_file(saved)}
    _save(saved.with_name(saved.name + provenance.SUFFIX), [provenance.as_json(record)])
    if saved != path:
        raise SavedElsewhere(f"It cannot be replaced, and may be open in another program. Wrote '{saved}'.")


def _content(format: str, results: Results) -> Iterable[str | bytes]:
    if format in _FIGURES:
        from app.standalone.figure import draw_figure  # Matplotlib is slow to load

        rows = results.rows(smoothed=results.smooth, include_failed=False)
        return [draw_figure(rows, format, animal_id=results.extras.animal_id)]
    if format != _PAGE:
        return results.as_text(format)
    stem = Path(results.name).stem
    return write_report(
        results.rows(smoothed=results.smooth, include_failed=True),
        results.rows(smoothed=True, include_failed=True),
        title=results.title,
        summary=results.summary,
        provenance=results.provenance,
        downloads={f"{stem}.{each}": results.as_text(each) for each in _IN_THE_PAGE},
        settings=results.settings,
    )


def _save(path: Path, pieces: Iterable[str | bytes]) -> Path:
    """An existing file is replaced only by a whole one. If it cannot be, return the name that was used."""
    draft = _draft_of(path)
    try:
        with draft.open("wb") as file:
            file.writelines(
                each.encode(errors="replace") if isinstance(each, str) else each for each in pieces
            )
        try:
            return draft.replace(path)
        except OSError:
            others = (path.with_stem(f"{path.stem}-{number}") for number in count(2))
            return draft.replace(next(other for other in others if not other.exists()))
    finally:
        draft.unlink(missing_ok=True)


def _draft_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.partial")


def _fixes(spool: Spool, slots: Sequence[Slot]) -> Iterator[LabelledFix]:
    for labels, fix in (spool.outcome(slot) for slot in slots if slot.is_fixed):
        assert isinstance(fix, Fix)
        point = TrackPoint(*(getattr(fix, name) for name in TrackPoint._fields))
        used_count = sum(each.used for each in fix.satellites)
        yield LabelledFix(labels, point, fix.accuracy_m, fix.hdop, used_count, Ranges.of(fix))


def _failures(spool: Spool, slots: Sequence[Slot]) -> Iterator[LabelledFailure]:
    for labels, failure in (spool.outcome(slot) for slot in slots if not slot.is_fixed):
        assert isinstance(failure, NoFix)
        yield LabelledFailure(labels, "no_fix", failure.reason.value)
