"""Orbits and code tables for the commands, downloaded into a folder. No database is involved."""

import contextlib
import tempfile
import textwrap
from collections.abc import Callable, Iterable
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

from pydantic import BaseModel

from app.feed.archives import Archives, DayFiles, FetchedFile, Validator
from app.feed.errors import ArchiveError, LoginNotSet, NotThere
from app.feed.products import REWRITTEN_DAYS
from millifix import Hints, InputError, read_code_tables, read_navigation
from millifix.orbits.rinex import Navigation
from millifix.orbits.sky import merge_navigation
from millifix.orbits.time import GPS_EPOCH
from millifix.positioning.regions import LONGEST_SPAN_S
from millifix.signals.tables import TABLE_NAMES

MIDNIGHT_MARGIN_S = 2 * 3600  # GPS records are this far apart, so the best may be in the adjacent file
CODE_DIGITS = 1023
_MOST_FAILED_DAYS = 3  # in a row, after which there is taken to be no network


class _Origin(BaseModel):
    validators: dict[str, Validator] = {}
    is_settled: bool = False


def days_needed(hints: Hints, now: datetime) -> list[date]:
    """Return the days that the search may touch, less those that can have no orbits."""
    reach = timedelta(seconds=min(hints.time_uncertainty_s, LONGEST_SPAN_S) + MIDNIGHT_MARGIN_S)
    if not GPS_EPOCH <= hints.captured_at <= now + reach:
        return []
    time = hints.captured_at.astimezone(UTC)
    return days_from((time - reach).date(), min(time + reach, now).date())


def days_from(first: date, last: date) -> list[date]:
    return [first + timedelta(days=days) for days in range((last - first).days + 1)]


class Cache:
    """A failed download is a warning and not an error, since the other files may give a fix."""

    def __init__(self, folder: Path, archives: Archives, warn: Callable[[str], None]) -> None:
        self._folder = folder
        self._archives = archives
        self._warn = warn
        self._failed_days = 0
        self._asked: set[date] = set()

    def refresh(self, day: date, now: datetime) -> None:
        """Download the day unless it is there and final, without reading it."""
        origin = self._origin(day)
        is_whole = origin.is_settled and len(self.paths(day)) == len(origin.validators)
        if not is_whole and day not in self._asked and self._archives.navigation_sources:
            self.navigation(day, now)

    def paths(self, day: date) -> dict[Path, dict[str, str]]:
        """The day's files that are there, each with its name in the archive if that is known."""
        names = (url.rpartition("/")[2] for url in self._origin(day).validators)
        paths = {self._folder / _file_name(day, index): name for index, name in enumerate(names)}
        return {path: {"name": name} if name else {} for path, name in paths.items() if path.is_file()}

    def navigation(self, day: date, now: datetime) -> Navigation | None:
        kept, is_settled = self._kept(day)
        if is_settled or self._failed_days >= _MOST_FAILED_DAYS:
            return _merged(kept.values())
        self._asked.add(day)
        validators = {url: file.validator for url, file in kept.items()}
        errors: list[ArchiveError] = []
        found: list[DayFiles] = []
        for _, answer in self._archives.ask_in_turn(day, now=now, validators=validators):
            if isinstance(answer, DayFiles):
                found.append(answer)
            else:
                errors.append(answer)
        faults = [error for error in errors if not isinstance(error, NotThere | LoginNotSet)]
        is_answered = any(isinstance(error, NotThere) for error in errors)
        self._failed_days = self._failed_days + 1 if errors and not found and not is_answered else 0
        if self._failed_days == _MOST_FAILED_DAYS:
            self._warn("The archives do not answer, so only what is in the cache will be used.")
        if not found:
            for error in faults if kept else errors:
                self._warn(str(error))
            return _merged(kept.values())

        known = kept | {file.url: file for each in found for file in each.changed}
        files = [known[url] for each in found for url in each.urls]
        is_settled = (now.date() - day).days > REWRITTEN_DAYS and found[-1].is_final and not faults
        if is_settled or files != list(kept.values()):
            origin = _Origin(validators={file.url: file.validator for file in files}, is_settled=is_settled)
            contents = {_file_name(day, index): file.content for index, file in enumerate(files)}
            self._keep(contents | {f"{day}.json": origin.model_dump_json().encode()})
        return _merged(files)

    def _kept(self, day: date) -> tuple[dict[str, FetchedFile], bool]:
        """Return the day's files by address, and whether nothing better will come."""
        origin = self._origin(day)
        kept = {}
        for index, (url, validator) in enumerate(origin.validators.items()):
            with contextlib.suppress(OSError, InputError):  # absent or damaged: fetch it again
                content = (self._folder / _file_name(day, index)).read_bytes()
                navigation = read_navigation(content)
                kept[url] = FetchedFile(content=content, navigation=navigation, url=url, validator=validator)
        return kept, origin.is_settled and len(kept) == len(origin.validators)

    def _origin(self, day: date) -> _Origin:
        with contextlib.suppress(OSError, ValueError):
            return _Origin.model_validate_json((self._folder / f"{day}.json").read_bytes())
        return _Origin(validators={"": {}})  # a file that was put here by hand

    def kept_codes(self) -> dict[str, bytes]:
        with contextlib.suppress(OSError, InputError):
            return read_code_tables((self._folder / "galileo.csv").read_bytes())
        return {}

    def codes(self) -> dict[str, bytes]:
        tables = self.kept_codes()
        if len(tables) < len(TABLE_NAMES) and "codes" in self._archives.sources:
            try:
                tables |= self._archives.codes()
            except ArchiveError as error:
                self._warn(f"Solving without Galileo's code tables. {error}")
            else:
                self._keep({"galileo.csv": b"".join(map(_as_csv, tables.values()))})
        return tables

    def _keep(self, files: dict[str, bytes]) -> None:
        """Each file appears whole or not at all, as several commands may run at once."""
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=self._folder) as drafts:
                for name, content in files.items():
                    Path(drafts, name).write_bytes(content)
                    Path(drafts, name).replace(self._folder / name)
        except OSError as error:
            self._warn(f"The download cannot be kept ({error}). Choose another --cache-dir.")


def _file_name(day: date, index: int) -> str:
    return f"{day}.{index}.nav" if index else f"{day}.nav"


def _merged(files: Iterable[FetchedFile]) -> Navigation | None:
    parts = [file.navigation for file in files]
    records, ionosphere = merge_navigation(parts)
    return Navigation(tuple(records), ionosphere, sum(part.skipped for part in parts)) if parts else None


def _as_csv(table: bytes) -> bytes:
    """Write the form that the library reads, so that it verifies the cached copy too."""
    codes = textwrap.wrap(table.hex(), CODE_DIGITS)
    return "".join(f"{prn},{code}\n" for prn, code in enumerate(codes, 1)).encode()
