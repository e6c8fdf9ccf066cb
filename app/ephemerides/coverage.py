"""How much of each day the store holds."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta

from sqlalchemy import Connection, delete, func, insert, select

from app.ephemerides.models import ephemerides, orbit_coverage
from millifix.orbits.selection import HOUR_S
from millifix.orbits.time import DAY_S, GPS_EPOCH

BLOCK_H = 2  # GPS issues a record this often


@dataclass(frozen=True, kw_only=True)
class DayCoverage:
    day: date  # on the GPS scale, as the archives divide their files
    system: str  # the RINEX letter
    satellites: int
    records: int
    hours: int  # of the two-hour blocks that hold a record's reference time


def coverage(db: Connection, first_day: date, last_day: date) -> list[DayCoverage]:
    """Both days are included. A day or system with no records is left out."""
    epoch = GPS_EPOCH.date()
    wanted = orbit_coverage.c.gps_day.between((first_day - epoch).days, (last_day - epoch).days)
    rows = db.execute(select(orbit_coverage).where(wanted).order_by(*orbit_coverage.primary_key))
    return [
        DayCoverage(day=epoch + timedelta(day), system=system, satellites=satellites, records=n, hours=hours)
        for day, system, satellites, n, hours in rows
    ]


def recount(db: Connection, gps_days: Iterable[int]) -> None:
    toe_s = ephemerides.c.toe_s
    satellite = ephemerides.c.satellite
    counts = select(
        func.substr(satellite, 1, 1).label("system"),
        func.count(satellite.distinct()).label("satellites"),
        func.count().label("records"),
        (BLOCK_H * func.count((toe_s // (BLOCK_H * HOUR_S)).distinct())).label("hours"),
    ).group_by("system")
    for day in gps_days:
        rows = db.execute(counts.where(toe_s.between(day * DAY_S, (day + 1) * DAY_S - 1))).all()
        db.execute(delete(orbit_coverage).where(orbit_coverage.c.gps_day == day))
        if rows:
            db.execute(insert(orbit_coverage), [{"gps_day": day} | row._asdict() for row in rows])
