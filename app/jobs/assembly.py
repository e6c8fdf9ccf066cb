"""Gathers all that claimed snapshots need into one message for a worker."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from sqlalchemy import Connection, Row, Text, bindparam, cast, select

from app.batches.neighbours import neighbours
from app.cells import service as cells
from app.codes import service as codes
from app.devices.models import devices
from app.devices.service import FINDING, STATE
from app.ephemerides import service as ephemerides
from app.ephemerides.freshness import Freshness, Window
from app.fixes.models import DEVICE_TIME, fixes, jobs, snapshots
from app.fixes.schemas import Arrival, Status
from app.fixes.snapshot import Correction, Parameters
from app.jobs.catalogue import Catalogue
from app.jobs.shares import BUDGET_S
from app.store import cache_versions
from app.store.database import Database
from millifix import Hints, Surface
from millifix.deployment.attempt import at_decoded_time
from millifix.deployment.neighbours import nearest, scope_for
from millifix.deployment.state import DeviceState, with_predicted_time
from workers.messages import Job, Run

JobRow = Row[*tuple[Any, ...]]

_LOAD = select(
    *(fixes.c[name] for name in Arrival.model_fields if name != "captured_at"),
    DEVICE_TIME.label("captured_at"),
    *fixes.c["status", "batch_id", "lender_gap_s", "strength", "searched_fully"],
    # As text, so that one that cannot be read fails after its attempt has been counted.
    cast(snapshots.c.parameters, Text).label("parameters"),
    cast(devices.c.learned, Text).label("learned"),
    cast(devices.c.finding, Text).label("finding"),
    cast(jobs.c.correction, Text).label("correction"),
    devices.c.surface,
    snapshots.c.samples,
    cache_versions.current(ephemerides.SUBJECT).label("orbits_revision"),
    cache_versions.current(codes.SUBJECT).label("codes_revision"),
).select_from(fixes.join(snapshots).join(jobs, jobs.c.fix_id == fixes.c.id).outerjoin(devices))
_LOAD_MANY = _LOAD.where(fixes.c.id.in_(bindparam("fix_ids", expanding=True)))


@dataclass(frozen=True, kw_only=True)
class Task:
    """A job, and what is needed to store its answer."""

    arrival: Arrival
    parameters: Parameters
    job: Job
    searches: list[Hints]  # the times that its orbits must cover
    freshness: dict[Window, Freshness]
    orbits_revision: int
    orbits_predicted: bool
    has_fix: bool
    correction: Correction | None
    neighbour_gap_s: float | None  # of the nearest yet tried


def load(db: Connection, fix_ids: Sequence[str]) -> Sequence[JobRow]:
    """Read in one statement all that differs from job to job."""
    rows = db.execute(_LOAD_MANY, {"fix_ids": fix_ids})
    by_id = {row.id: row for row in rows}
    return [by_id[fix_id] for fix_id in fix_ids if fix_id in by_id]


class RunBuilder:
    """Keeps the orbits and code tables that one job after another needs."""

    def __init__(self, database: Database, catalogue: Catalogue, *, effort: float) -> None:
        self._database = database
        self._catalogue = catalogue
        self._effort = effort
        self._codes: tuple[int, dict[str, bytes]] = (0, {})

    def build(self, rows: Sequence[JobRow], *, in_batch: bool) -> tuple[list[Task], Run]:
        """Make a run of what `load` returned. A live snapshot's neighbour is its device's last fix."""
        states = self._batch_neighbours(rows) if in_batch else [_read_state(row.learned) for row in rows]
        orbits: dict[bytes, int] = {}
        tasks = [
            self._task(row, state, orbits, in_batch=in_batch) for row, state in zip(rows, states, strict=True)
        ]
        return tasks, Run(
            jobs=tuple(task.job for task in tasks),
            orbits=tuple(orbits),
            codes=dict(self._code_tables(rows[0].codes_revision)),
            budget_s=BUDGET_S if in_batch else 0.0,
        )

    def _batch_neighbours(self, rows: Sequence[JobRow]) -> list[DeviceState | None]:
        """Return for each row the stored fix nearest in time: of its batch, or its device's last."""
        around: dict[str | None, list[DeviceState | None]] = {}
        states = []
        with self._database.read() as db:
            for row in rows:
                # First attempts are consecutive, so one look-up serves a device. Retries are scattered.
                if row.device_id not in around or row.lender_gap_s is not None:
                    found = neighbours(db, row.batch_id, row.device_id, row.captured_at)
                    around[row.device_id] = [_read_state(each.learned) for each in (row, *found)]
                states.append(nearest(around[row.device_id], row.captured_at))
        return states

    def _task(
        self, row: JobRow, neighbour: DeviceState | None, run_orbits: dict[bytes, int], *, in_batch: bool
    ) -> Task:
        """Add its orbits to `run_orbits`, unless an earlier job has the same."""
        correction = Correction.model_validate_json(row.correction) if row.correction else None
        parameters = correction.parameters if correction else Parameters.model_validate_json(row.parameters)
        hints = parameters.hints
        if parameters.decoded_at:
            hints = at_decoded_time(hints, parameters.decoded_at)
        if parameters.cell and hints.prior is None:
            with self._database.read() as db:
                hints = replace(hints, prior=cells.prior_of(db, parameters.cell))
        if row.surface and hints.surface is None:
            hints = replace(hints, surface=Surface(kind=row.surface))
        untimed = parameters.untimed and not parameters.decoded_at
        # A device's state models its clock, so it does not apply to a corrected or decoded time.
        has_device_time = hints.captured_at == row.captured_at and not untimed
        neighbour = neighbour if has_device_time else None
        searches = [hints, with_predicted_time(neighbour, hints)] if neighbour else [hints]
        orbits = self._catalogue.orbits_for(searches, revision=row.orbits_revision)
        # One that has a fix already is solved again for a better one, which may take the full search.
        is_full = not in_batch or bool(row.searched_fully) or row.status == Status.FIXED
        never_fixed = bool(row.device_id) and has_device_time and not row.learned
        job = Job(
            samples=row.samples,
            format=parameters.format,
            hints=hints,
            effort=min(parameters.search_effort or self._effort, self._effort),
            orbits_index=run_orbits.setdefault(orbits.packed, len(run_orbits)),
            temperature_c=row.temperature_c,
            device=(row.device_id or "") if has_device_time else None,
            neighbour=neighbour,
            data_bits=parameters.data_bits,
            untimed=untimed,
            scope=scope_for(row.strength, is_full=is_full),
            never_fixed=never_fixed,
            finding=FINDING.validate_json(row.finding) if never_fixed and row.finding else None,
        )
        return Task(
            arrival=Arrival.model_validate(row._asdict() | {"simulated": orbits.simulated}),
            parameters=parameters,
            job=job,
            searches=searches,
            freshness=orbits.freshness,
            orbits_revision=row.orbits_revision,
            orbits_predicted=orbits.predicted,
            has_fix=row.status == Status.FIXED,
            correction=correction,
            neighbour_gap_s=row.lender_gap_s,
        )

    def _code_tables(self, revision: int) -> dict[str, bytes]:
        cached = self._codes
        if cached[0] != revision:
            with self._database.read() as db:
                cached = self._codes = (revision, codes.read_tables(db))
        return cached[1]


def _read_state(stored: str | None) -> DeviceState | None:
    return STATE.validate_json(stored) if stored else None
