"""What a session needs of the service: the present orbits, a cell's place, and a worker."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property, lru_cache
from typing import NamedTuple

from sqlalchemy import select

from app.assistance.schemas import AssistanceQuery
from app.assistance.service import assist, current_records
from app.cells import service as cells
from app.ephemerides import service as ephemerides
from app.fixes.snapshot import Snapshot
from app.jobs.catalogue import Catalogue
from app.store import cache_versions
from app.web.dependencies import Context
from millifix import Fix, Hints, Observation, Orbits, Prior, RecordedSnapshot
from millifix.assistance.terms import has_broadcast_times
from millifix.assistance.windows import Acquisition, acquisition_assistance
from millifix.constants import SPEED_OF_LIGHT_M_PER_S
from millifix.deployment.attempt import AttemptResult
from millifix.geodesy.wgs84 import ecef_from_geodetic
from millifix.navigation.atmosphere import TYPICAL_IONOSPHERE
from millifix.navigation.geometry import view_from
from millifix.orbits.ephemeris import Ephemeris, Klobuchar
from millifix.orbits.time import GpsTime
from millifix.signals.other_carriers import GLONASS_CHANNEL_HZ, GLONASS_G1
from workers.messages import Job, Run, RunAnswer, pack, unpack_answer

log = logging.getLogger(__name__)

SYSTEMS = "GECJ"
TOW_STEP_MS = 80  # RRLP's. Reference times fall on it, so that code phases are for just the time stated.
SPEED_M_PER_S = 40.0  # the most that a handset is taken to move; a judgement

# Some clients fail without terms, and typical ones correct more of the delay than none.
TYPICAL_TERMS = Klobuchar(tuple(TYPICAL_IONOSPHERE[:4].tolist()), tuple(TYPICAL_IONOSPHERE[4:].tolist()))

_REVISION = select(cache_versions.current(ephemerides.SUBJECT))


@dataclass(frozen=True, kw_only=True)
class Broadcast:
    """What holds for every handset in one minute."""

    records: tuple[Ephemeris, ...] = ()  # one for each healthy satellite
    predicted: frozenset[Ephemeris] = frozenset()
    avoid: tuple[str, ...] = ()
    almanac: tuple[Ephemeris, ...] = ()
    ionosphere: Klobuchar = TYPICAL_TERMS

    @cached_property
    def orbits(self) -> Orbits:
        return Orbits(self.records, self.ionosphere)


class SatelliteInView(NamedTuple):
    search: Acquisition
    delay_ms: float  # the whole pseudorange


@dataclass(frozen=True, kw_only=True)
class Offer:
    """All that one handset can be told."""

    time_ms: int  # since 1980, on the GPS scale
    place: Prior | None
    broadcast: Broadcast

    @property
    def time(self) -> GpsTime:
        return GpsTime(self.time_ms // 1000, self.time_ms % 1000 / 1000)

    @cached_property
    def in_view(self) -> list[SatelliteInView]:
        """Highest first. The handset allows for its own clock and oscillator."""
        if self.place is None or not self.broadcast.records:
            return []
        exact = Hints(captured_at=self.time.to_utc(), time_uncertainty_s=0, frequency_uncertainty_hz=0)
        sky = self.broadcast.orbits.sky_at(self.time)
        angles_rad = math.radians(self.place.latitude_deg), math.radians(self.place.longitude_deg)
        ranges_m = view_from(sky, ecef_from_geodetic(*angles_rad, 0.0)).pseudorange_m
        delays_ms = dict(zip(sky.satellites, (ranges_m / SPEED_OF_LIGHT_M_PER_S * 1e3).tolist(), strict=True))
        found = acquisition_assistance(sky, self.place, exact, SPEED_M_PER_S)
        return [SatelliteInView(each, delays_ms[each.satellite]) for each in found]


@dataclass(frozen=True, kw_only=True)
class Measured:
    """A handset's measurements. Its time comes modulo a period, on the GPS scale."""

    observations: tuple[Observation, ...]
    time_ms: int
    period_ms: int


class SuplService:
    def __init__(self, runtime: Context, now: Callable[[], datetime] = lambda: datetime.now(UTC)) -> None:
        self.now = now
        self._runtime = runtime
        self._catalogue = Catalogue(runtime.database)
        self._broadcast = lru_cache(1)(self._read_broadcast)

    def place_of(self, cell: str) -> Prior | None:
        with self._runtime.database.read() as db:
            return cells.prior_of(db, cell)

    def offer(self, place: Prior | None) -> Offer:
        broadcast = self._broadcast(self.now().replace(second=0, microsecond=0), self._revision())
        time_ms = self._now_ms()  # last, since the rest may take a while
        return Offer(time_ms=time_ms - time_ms % TOW_STEP_MS, place=place, broadcast=broadcast)

    def solve(self, measured: Measured, place: Prior | None) -> Fix | None:
        """In a worker, unqueued: were it stored, strangers could fill the store and call webhooks."""
        now_ms = self._now_ms()
        time_ms = now_ms + round(math.remainder(measured.time_ms - now_ms, measured.period_ms))
        hints = Hints(captured_at=GpsTime(time_ms // 1000, time_ms % 1000 / 1000).to_utc(), prior=place)
        orbits = self._catalogue.orbits_for([hints], revision=self._revision())
        observations = _on_own_channels(measured.observations, orbits.packed, hints)
        snapshot = Snapshot.of(RecordedSnapshot(content=observations, hints=hints))
        settings = self._runtime.settings
        job = Job(samples=snapshot.samples, format=None, hints=hints, effort=settings.search_effort)
        run = Run(jobs=(job,), orbits=(orbits.packed,), codes={})
        reply = unpack_answer(self._runtime.pool.run(pack(run), timeout_s=settings.job_timeout_s))
        answer = reply.answers[0] if isinstance(reply, RunAnswer) else reply
        outcome = answer.outcome if isinstance(answer, AttemptResult) else answer
        return outcome if isinstance(outcome, Fix) else None

    def _now_ms(self) -> int:
        now = GpsTime.from_utc(self.now())
        return now.whole_s * 1000 + int(now.fraction_s * 1000)

    def _revision(self) -> int:
        with self._runtime.database.read() as db:
            return db.execute(_REVISION).scalar_one()

    def _read_broadcast(self, minute: datetime, _revision: int) -> Broadcast:
        anywhere = AssistanceQuery(time=minute, latitude_deg=0, longitude_deg=0, uncertainty_m=2e7)
        with self._runtime.database.read() as db:
            assistance = assist(db, anywhere)
        if assistance is None:
            log.warning("No orbits are stored for the present, so SUPL gives no ephemerides.")
            return Broadcast()
        records = [r for r in current_records(assistance) if r.system in SYSTEMS and has_broadcast_times(r)]
        return Broadcast(
            records=tuple(records),
            predicted=frozenset(assistance.predicted),
            avoid=tuple(assistance.avoid),
            almanac=tuple(assistance.almanac),
            ionosphere=assistance.ionosphere or TYPICAL_TERMS,
        )


def _on_own_channels(
    observations: tuple[Observation, ...], packed_orbits: bytes, hints: Hints
) -> tuple[Observation, ...]:
    """Move GLONASS's Dopplers from channel 0 to each satellite's own, which only its orbit record gives."""
    if all(each.signal != GLONASS_G1.name for each in observations):
        return observations
    sky = Orbits.from_bytes(packed_orbits).with_glonass().sky_at(GpsTime.from_utc(hints.captured_at))
    channels = dict(zip(sky.satellites, sky.elements["frequency_channel"].tolist(), strict=True))

    def moved(each: Observation) -> Observation:
        if each.signal != GLONASS_G1.name or each.doppler_hz is None:
            return each
        ratio = 1 + channels.get(each.satellite, 0) * GLONASS_CHANNEL_HZ / GLONASS_G1.carrier_hz
        return replace(each, doppler_hz=each.doppler_hz * ratio)

    return tuple(map(moved, observations))
