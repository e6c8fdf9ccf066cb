"""GPS time in two parts, and its relation to UTC."""

import math
from bisect import bisect_right
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from millifix.errors import InputError, require_type

DAY_S = 86_400
WEEK_S = 7 * DAY_S
GPS_EPOCH = datetime(1980, 1, 6, tzinfo=UTC)

# The months that began just after a leap second (IERS Bulletin C). Append any new one.
LEAP_MONTHS = (
    (1981, 7), (1982, 7), (1983, 7), (1985, 7), (1988, 1), (1990, 1), (1991, 1), (1992, 7), (1993, 7),
    (1994, 7), (1996, 1), (1997, 7), (1999, 1), (2006, 1), (2009, 1), (2012, 7), (2015, 7), (2017, 1),
)  # fmt: skip
_LEAPS_UTC = tuple(datetime(year, month, 1, tzinfo=UTC) for year, month in LEAP_MONTHS)
_LEAPS_GPS_S = tuple((leap - GPS_EPOCH).days * DAY_S + earlier for earlier, leap in enumerate(_LEAPS_UTC))


@dataclass(frozen=True, order=True)
class GpsTime:
    """An instant on the GPS time scale, which has no leap seconds. Create one with `GpsTime.from_utc`.

    The seconds are held in two parts, because a single float would move in steps equal to 70 m of range.

    Attributes:
        whole_s: Whole seconds since the start of 1980-01-06.
        fraction_s: The rest, which is brought into [0, 1) on construction so that instants compare by value.
    """

    whole_s: int
    fraction_s: float = 0.0

    def __post_init__(self) -> None:
        carry_s = math.floor(self.fraction_s)
        fraction_s = float(self.fraction_s - carry_s)
        if fraction_s == 1.0:  # a tiny negative fraction, rounded
            carry_s = carry_s + 1
            fraction_s = 0.0
        object.__setattr__(self, "whole_s", int(self.whole_s) + carry_s)
        object.__setattr__(self, "fraction_s", fraction_s)

    @classmethod
    def from_utc(cls, moment: datetime) -> "GpsTime":
        """Convert a `datetime`, which must have a time zone but need not be in UTC."""
        require_type("time", moment, datetime, "a datetime with a time zone")
        if moment.utcoffset() is None:
            raise InputError(f"The time {moment.isoformat()} has no time zone. Add one, such as Z for UTC.")
        elapsed = moment - GPS_EPOCH
        leap_s = bisect_right(_LEAPS_UTC, moment)
        return cls(elapsed.days * DAY_S + elapsed.seconds + leap_s, elapsed.microseconds / 1e6)

    @classmethod
    def from_week(cls, week: int, seconds: float) -> "GpsTime":
        """Convert a full week number, not one modulo 1024, and seconds into that week."""
        return cls(week * WEEK_S, seconds)

    @classmethod
    def from_calendar(
        cls, year: int, month: int, day: int, hour: int, minute: int, second: float
    ) -> "GpsTime":
        """Convert a date that is already on the GPS scale, as orbit files give them."""
        if not 0 <= second <= 60:
            raise ValueError(f"A minute has no second {second}.")
        elapsed = datetime(year, month, day, hour, minute, tzinfo=UTC) - GPS_EPOCH
        return cls(elapsed.days * DAY_S + elapsed.seconds, second)

    def to_utc(self) -> datetime:
        """Return UTC to the microsecond. A leap second reads as a second 23:59:59."""
        leap_s = bisect_right(_LEAPS_GPS_S, self.whole_s)
        return GPS_EPOCH + timedelta(seconds=self.whole_s - leap_s, microseconds=self.fraction_s * 1e6)

    def seconds_since(self, other: "GpsTime") -> float:
        """Return this instant minus `other`."""
        return (self.whole_s - other.whole_s) + (self.fraction_s - other.fraction_s)

    def nearest_with(self, seconds_of_week: float) -> "GpsTime":
        """Return the instant nearest to this one that is `seconds_of_week` into its GPS week."""
        return GpsTime.from_week(
            self.week + round((self.seconds_of_week - seconds_of_week) / WEEK_S), seconds_of_week
        )

    def plus(self, seconds: float) -> "GpsTime":
        """Return the instant that is this many seconds later."""
        whole_s = math.trunc(float(seconds))
        return GpsTime(self.whole_s + whole_s, self.fraction_s + (float(seconds) - whole_s))

    @property
    def week(self) -> int:
        """The full GPS week number, counted from 1980-01-06."""
        return self.whole_s // WEEK_S

    @property
    def seconds_of_week(self) -> float:
        """The seconds since the GPS week began."""
        return self.whole_s % WEEK_S + self.fraction_s


def last_leap(time: GpsTime) -> tuple[int, GpsTime]:
    """Return how far GPS time is ahead of UTC, and when it became so."""
    passed = [leap_s for leap_s in _LEAPS_GPS_S if leap_s <= time.whole_s]
    return len(passed), GpsTime(passed[-1] if passed else 0)
