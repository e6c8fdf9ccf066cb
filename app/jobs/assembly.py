"""Gathers all that claimed snapshots need into one message for a worker."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

from sqlalchemy import Connection, Row, Text, bindparam, cast, select

from app.batches.rounds import state_near
from app.cells import service as cells
from app.cells.estimate import Estimate
from app.codes import service as codes
from app.devices.models import devices
from app.devices.service import FINDING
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
from millifix.deployment.attempt import SearchPlan, at_decoded_time
from millifix.deployment.progress import Planned, Progress
from millifix.deployment.state import DeviceState, first_plan
from millifix.deployment.stored import PLANNED, read_progress, read_state
from millifix.positioning.more_orbits import WantedOrbits
from millifix.positioning.regions import WIDENED_SPAN_S
from millifix.positioning.search import Scope
from millifix.recordings.clock_offset import looks_restarted
from workers.messages import Job, Run

JobRow = Row[*tuple[Any, ...]]

_LOAD = select(
    *(fixes.c[name] for name in Arrival.model_fields if name != "captured_at"),
    DEVICE_TIME.label("captured_at"),
    *fixes.c["status", "batch_id", "time", "plan"],
    fixes.c.learned.label("progress"),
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
    planned: Planned | None  # in a batch, after its first pass
    progress: Progress
    has_false_stamp: bool  # its batch will date it, so orbits for its stamp are not worth getting
    packed_orbits: bytes
    network_place: Estimate | None  # where its access points or its cell put it
    lacking: Sequence[WantedOrbits] = ()  # what a search over time wanted, and the store does not have

    @property
    def request(self) -> Hints:
        return self.searches[0]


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
        """Make a run of what `load` returned."""
        tasks = []
        states: dict[str | None, DeviceState | None] = {}
        for row in rows:
            is_first_pass = in_batch and not row.plan and row.status != Status.FIXED
            is_known = is_first_pass and row.device_id in states
            state = states[row.device_id] if is_known else self._state(row, in_batch=in_batch)
            task = self._task(row, state, in_batch=in_batch)
            if is_first_pass:
                states[row.device_id] = state
            # A worker carries the state from one of a device's snapshots to the next.
            tasks.append(replace(task, job=replace(task.job, state=None)) if is_known else task)
        return tasks, self.run_of(tasks, rows[0].codes_revision, budget_s=BUDGET_S if in_batch else 0.0)

    def run_of(self, tasks: Sequence[Task], codes_revision: int, *, budget_s: float = 0.0) -> Run:
        indexes: dict[bytes, int] = {}
        jobs = tuple(
            replace(task.job, orbits_index=indexes.setdefault(task.packed_orbits, len(indexes)))
            for task in tasks
        )
        return Run(
            jobs=jobs, orbits=tuple(indexes), codes=dict(self._code_tables(codes_revision)), budget_s=budget_s
        )

    def with_orbits(self, task: Task, wanted: Sequence[WantedOrbits]) -> Task:
        """The same task, with as many of these orbits as are stored."""
        packed, lacking = self._catalogue.extended(task.packed_orbits, wanted, revision=task.orbits_revision)
        return replace(task, packed_orbits=packed, lacking=[*task.lacking, *lacking])

    def _state(self, row: JobRow, *, in_batch: bool) -> DeviceState | None:
        """In a batch, that which its nearest fixes show. Otherwise, or failing that, the device's own."""
        if in_batch and row.plan:
            return None
        if in_batch:
            with self._database.read() as db:
                if state := state_near(db, row.batch_id, row.device_id, row.captured_at):
                    return state
        return read_state(row.learned) if row.learned else None

    def _network_place(self, parameters: Parameters) -> Estimate | None:
        if not (parameters.cell or parameters.access_points):
            return None
        with self._database.read() as db:
            return cells.place_of(db, parameters.cell, parameters.access_points or {})

    def _hints(self, row: JobRow, parameters: Parameters, network_place: Estimate | None) -> Hints:
        hints = parameters.hints
        if parameters.decoded_at:
            hints = at_decoded_time(hints, parameters.decoded_at)
        if network_place and hints.prior is None:
            hints = replace(hints, prior=network_place.prior())
        if row.surface and hints.surface is None:
            hints = replace(hints, surface=Surface(kind=row.surface))
        return hints

    def _task(self, row: JobRow, state: DeviceState | None, *, in_batch: bool) -> Task:
        correction = Correction.model_validate_json(row.correction) if row.correction else None
        parameters = correction.parameters if correction else Parameters.model_validate_json(row.parameters)
        network_place = self._network_place(parameters)
        hints = self._hints(row, parameters, network_place)
        untimed = parameters.untimed and not parameters.decoded_at
        # A device's state models its clock, so it does not apply to a decoded time. Nor does it to one
        # that was corrected, unless in a batch, where the other snapshots were corrected alike.
        has_device_time = not parameters.untimed and (in_batch or hints.captured_at == row.captured_at)
        state = state if has_device_time else None
        planned = PLANNED.validate_json(row.plan) if in_batch and row.plan else None
        plan = planned.plan if planned else _plan_alone(row, parameters, hints, state, in_batch=in_batch)
        is_first_pass = in_batch and plan is None
        searches = _searches(
            first_plan(None, hints, None).request(hints) if is_first_pass else hints, plan, state
        )
        orbits = self._catalogue.orbits_for(searches, revision=row.orbits_revision)
        never_fixed = (
            bool(row.device_id) and has_device_time and not (row.learned or state or (plan and plan.format))
        )
        job = Job(
            samples=row.samples,
            format=parameters.format,
            other_bands=parameters.other_bands,
            hints=hints,
            effort=min(parameters.search_effort or self._effort, self._effort),
            temperature_c=row.temperature_c,
            device=(row.device_id or "") if has_device_time else None,
            state=state,
            plan=plan,
            is_first_pass=is_first_pass,
            data_bits=parameters.data_bits,
            untimed=untimed,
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
            planned=planned,
            progress=read_progress(row.progress) if planned and row.progress else Progress(),
            has_false_stamp=job.is_first_pass and _is_stamp_false(parameters, state),
            packed_orbits=orbits.packed,
            network_place=network_place,
        )

    def _code_tables(self, revision: int) -> dict[str, bytes]:
        cached = self._codes
        if cached[0] != revision:
            with self._database.read() as db:
                cached = self._codes = (revision, codes.read_tables(db))
        return cached[1]


def _plan_alone(
    row: JobRow, parameters: Parameters, hints: Hints, state: DeviceState | None, *, in_batch: bool
) -> SearchPlan | None:
    """The full search, for a snapshot that is solved again. None leaves it to the device's state."""
    has_fix = row.status == Status.FIXED
    is_again = has_fix or (not in_batch and (row.batch_id or parameters.not_before or parameters.not_after))
    if not is_again:
        return None
    plan = state.plan(Scope.FULL, hints, row.temperature_c) if state else SearchPlan()
    if (
        has_fix
        and not row.correction
        and abs((row.time - hints.captured_at).total_seconds()) > WIDENED_SPAN_S
    ):
        return replace(plan, time=row.time)
    return parameters.period().applied_to(plan, hints.captured_at)


def _searches(hints: Hints, plan: SearchPlan | None, state: DeviceState | None) -> list[Hints]:
    """The request's hints, and then any at the time that the device's clock is thought to mean."""
    if plan:
        return [plan.request(hints), *([plan.guess] if plan.guess else [])]
    if state is None:
        return [hints]
    try:
        return [hints, Hints(captured_at=hints.captured_at + timedelta(seconds=state.last_fix.clock_error_s))]
    except OverflowError:
        return [hints]


def _is_stamp_false(parameters: Parameters, state: DeviceState | None) -> bool:
    period = parameters.period()
    stamp = parameters.hints.captured_at
    if period.is_given:
        return not period.allows(stamp.timestamp())
    return looks_restarted(stamp) and state is not None and period.allows(state.last_fix.time_s)
