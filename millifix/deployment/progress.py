"""What has been tried for each snapshot of a recording. This is all that the policy's callers store."""

from dataclasses import dataclass, replace
from enum import StrEnum, auto
from typing import NamedTuple, Self

from millifix.deployment.attempt import RETRYABLE, AttemptResult, SearchPlan
from millifix.deployment.history import PastFix, ProvenFormat
from millifix.outcome import NoFix, Reason


class Purpose(StrEnum):
    """Why a snapshot is searched again. The first five are the model's areas."""

    LIKELY = auto()
    BEFORE = auto()
    AFTER = auto()
    HAUNT = auto()
    WIDE = auto()
    SIGNAL = auto()  # the full search, since satellites were heard or nothing else is known
    MOVED = auto()  # the full search of one that seems empty, in case the device was moved
    LISTEN = auto()  # to find the strongest of those that have no date, and so have not been searched
    DATE = auto()  # a search over time


class LikelySearch(NamedTuple):
    """The last search of a snapshot's likely area, by which to judge whether another is worthwhile."""

    fix_count: int  # that the model had
    gap_s: float  # to the nearest of them
    time_s: float
    latitude_deg: float
    longitude_deg: float
    radius_m: float
    log_volume: float


@dataclass(frozen=True, kw_only=True)
class Planned:
    plan: SearchPlan
    purpose: Purpose
    likely: LikelySearch | None = None


@dataclass(frozen=True, kw_only=True, slots=True)
class Progress:
    """The service stores this as JSON, so any new field needs a default."""

    read_at_s: float | None = None  # the stamp with which it was searched
    fix: PastFix | None = None
    format: ProvenFormat | None = None
    may_retry: bool = False
    lacks_orbits: bool = False
    has_scopes: bool = False
    has_prior: bool = False
    time_doubt_s: float = 0.0
    satellites: int = 0  # the most that any search found
    strength: float = 0.0  # the sum of their C/N0s in dB-Hz, which puts more satellites first
    tried: tuple[Purpose, ...] = ()  # after the first pass, in order
    likely: LikelySearch | None = None

    def after(self, result: AttemptResult, planned: Planned | None = None) -> Self:
        """`planned` is None for the first pass."""
        tried = (*self.tried, planned.purpose) if planned else self.tried
        failure = result.outcome
        if not isinstance(failure, NoFix):
            return type(self)(read_at_s=result.read_at_s, fix=result.fix, format=result.format, tried=tried)
        is_timed = result.read_at_s is not None
        return replace(
            self,
            read_at_s=result.read_at_s,
            may_retry=is_timed and failure.reason in RETRYABLE,
            lacks_orbits=is_timed and failure.reason is Reason.NO_EPHEMERIS,
            has_scopes=result.has_scopes,
            has_prior=result.has_prior,
            time_doubt_s=result.time_doubt_s,
            satellites=max(self.satellites, len(failure.satellites)),
            strength=max(self.strength, sum(report.cn0_db_hz or 0.0 for report in failure.satellites)),
            tried=tried,
            likely=planned.likely if planned and planned.likely else self.likely,
        )

    def closed(self) -> Self:
        """For a snapshot that its caller cannot search again."""
        return replace(self, may_retry=False, lacks_orbits=False)


class Entry(NamedTuple):
    """One snapshot of a recording, as the policy sees it."""

    device_id: str | None
    read_at_s: float  # its clock, in Unix time
    temperature_c: float | None
    progress: Progress
