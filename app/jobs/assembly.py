"""Gathers all that one snapshot needs into a self-contained job."""

from dataclasses import dataclass

from sqlalchemy import Connection, bindparam, select

from app import revisions
from app.codes import service as codes
from app.devices.learning import Learned, guess
from app.devices.models import devices
from app.ephemerides import service as ephemerides
from app.ephemerides.catalogue import Catalogue
from app.fixes.models import fixes, snapshots
from app.fixes.schemas import Arrival
from app.fixes.snapshot import Parameters
from workers.messages import Job

_LOAD = (
    select(*fixes.c[*Arrival.model_fields], snapshots.c.parameters, snapshots.c.samples, devices.c.learned)
    .select_from(fixes.join(snapshots).outerjoin(devices))
    .where(fixes.c.id == bindparam("fix_id"))
)


@dataclass(frozen=True, kw_only=True)
class Task:
    """A job, and what is needed to file its answer."""

    arrival: Arrival
    learned: Learned | None
    job: Job


class Assembler:
    """Keeps the orbits and code tables that one job after another needs."""

    def __init__(self, catalogue: Catalogue, *, effort: float) -> None:
        self._catalogue = catalogue
        self._effort = effort
        self._codes: tuple[int, dict[str, bytes]] = (0, {})

    def assemble(self, db: Connection, fix_id: str) -> Task:
        row = db.execute(_LOAD, {"fix_id": fix_id}).one()
        parameters = Parameters.model_validate(row.parameters)
        hints = parameters.hints
        learned = Learned.model_validate(row.learned) if row.learned else None
        guessed = guess(learned, hints, row.temperature_c) if learned else None
        current = revisions.current(db)
        orbits = self._catalogue.orbits_for(
            db, [hints, guessed] if guessed else [hints], revision=current.get(ephemerides.SUBJECT, 0)
        )
        job = Job(
            samples=row.samples,
            format=parameters.format,
            hints=hints,
            guess=guessed,
            orbits=orbits.packed,
            codes=self._code_tables(db, current.get(codes.SUBJECT, 0)),
            effort=self._effort,
        )
        arrival = Arrival.model_validate(row._asdict() | {"simulated": orbits.simulated})
        return Task(arrival=arrival, learned=learned, job=job)

    def _code_tables(self, db: Connection, revision: int) -> dict[str, bytes]:
        cached = self._codes
        if cached[0] != revision:
            cached = self._codes = (revision, codes.read_tables(db))
        return cached[1]
