from collections.abc import Sequence
from dataclasses import replace

from sqlalchemy import Connection

from app.assistance.schemas import Assistance, AssistanceQuery, Utc
from app.ephemerides import service as ephemerides
from app.ephemerides.outages import read_outages
from app.predictions import service as predictions
from millifix import Orbits
from millifix.assistance.almanac import almanac_of
from millifix.assistance.windows import acquisition_assistance
from millifix.orbits.ephemeris import Ephemeris
from millifix.orbits.selection import MAX_AGE_S, best_records
from millifix.orbits.time import DAY_S, GpsTime, last_leap


def assist(db: Connection, query: AssistanceQuery) -> Assistance | None:
    """Return None if there are no orbits for that time, broadcast or predicted."""
    time = GpsTime.from_utc(query.time)
    first_s = time.whole_s - MAX_AGE_S
    last_s = time.whole_s + MAX_AGE_S
    # Neither RINEX 3 nor a chip takes BeiDou's newer message, and a state vector lasts only minutes.
    trusted = ephemerides.trusted_between(db, first_s, last_s)
    stored = [record for record in trusted if record.message != "CNV1" and not record.state_ecef]
    broadcast = best_records(stored, time)
    ahead = predictions.records_between(db, first_s, last_s + query.days * DAY_S)
    stand_ins = _lacking(best_records(ahead, time), broadcast)
    if not broadcast and not stand_ins:
        return None
    ionosphere = ephemerides.ionosphere_near(db, time.whole_s)
    sky = Orbits([*broadcast, *stand_ins], ionosphere, read_outages(db)).sky_at(time)
    satellites = acquisition_assistance(sky, query.prior(), query.hints(), query.speed_m_per_s)
    in_view = {each.satellite for each in satellites}
    avoid = [name for name, healthy in zip(sky.satellites, sky.healthy, strict=True) if not healthy]
    gps = [
        replace(r, health=r.health or (63 if r.satellite in avoid else 0))
        for r in (*broadcast, *stand_ins)
        if r.system == "G"
    ]
    leap_seconds, leap = last_leap(time)
    return Assistance(
        time=query.time,
        gps_week=time.week,
        gps_seconds_of_week=time.seconds_of_week,
        utc=Utc(leap_seconds=leap_seconds, since=leap.plus(1).to_utc()),
        satellites=satellites,
        avoid=avoid,
        ephemerides=[record for record in broadcast if record.satellite in in_view],
        predicted=ahead if query.days else [record for record in stand_ins if record.satellite in in_view],
        almanac=[almanac_of(record, time) for record in gps],
        ionosphere=ionosphere,
    )


def current_records(assistance: Assistance) -> list[Ephemeris]:
    """One record for each satellite in view, since a chip holds only one."""
    in_view = {each.satellite for each in assistance.satellites}
    predicted = best_records(assistance.predicted, GpsTime.from_utc(assistance.time))
    return assistance.ephemerides + [
        r for r in _lacking(predicted, assistance.ephemerides) if r.satellite in in_view
    ]


def _lacking(records: Sequence[Ephemeris], among: Sequence[Ephemeris]) -> list[Ephemeris]:
    present = {record.satellite for record in among}
    return [record for record in records if record.satellite not in present]
