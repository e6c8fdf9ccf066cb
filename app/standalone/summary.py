"""How many snapshots were fixed, why the rest were not, and what to try."""

import statistics
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, timedelta
from itertools import groupby

from app.core.settings import Settings
from app.standalone.spool import Slot, Spool
from millifix import Fix, NoFix, Reason
from millifix.deployment.clocks import WrongClock
from millifix.orbits.time import DAY_S
from millifix.recordings.clock_offset import looks_restarted, restart_advice

MOST_CAUSES = 5
_MOST_KEPT = 1000  # distinct messages, since each may quote its entry
_MOST_RANGES = 12
_CLOCK_MARGIN = timedelta(days=1)  # for drift, and for a clock that was set to local time
MOST_CORRECTIONS = 20
_WRONG_DATE = (
    "If the device's date may be wrong, give not_before and not_after, the dates between which it was "
    "recording, and the true time is found from the sky."
)
_NO_GALILEO = "Galileo's code tables were missing, and fixes are more accurate with them. Give --codes FILE."


@dataclass
class Causes:
    """Entries that were not solved, counted by their message."""

    count: int = 0
    by_message: Counter[str] = field(default_factory=Counter)
    first_names: dict[str, str] = field(default_factory=dict)

    def add(self, name: str, message: str) -> None:
        self.count += 1
        if message in self.by_message or len(self.by_message) < _MOST_KEPT:
            self.by_message[message] += 1
            self.first_names.setdefault(message, name)

    def lines(self) -> list[str]:
        commonest = self.by_message.most_common(MOST_CAUSES)
        lines = [
            f"  {self.first_names[message]}{f' and {count - 1:,} more' if count > 1 else ''}: {message}"
            for message, count in commonest
        ]
        others = self.count - sum(count for _, count in commonest)
        return [*lines, f"  and {others:,} for other reasons"] if others else lines


@dataclass
class Intake:
    """What reading the recordings left out, and what was corrected."""

    rejected: Causes = field(default_factory=Causes)
    skipped: Causes = field(default_factory=Causes)
    notes: list[str] = field(default_factory=list)
    trimmed_count: int = 0
    stop: str = ""  # what is left, if the run was stopped early

    def lines(self) -> Iterator[str]:
        for heading, causes in (("Rejected", self.rejected), ("Skipped", self.skipped)):
            if causes.count:
                yield f"{heading:11}{causes.count:,}"
                yield from causes.lines()
        if self.trimmed_count:
            yield f"Left out   {self.trimmed_count:,} before --since or after --until"
        if self.stop:
            yield f"Stopped    {self.stop}"


def trim(spool: Spool, intake: Intake, since: datetime | None, until: datetime | None) -> None:
    """Drop the snapshots outside a deployment. Before they are solved, only those that surely are."""

    def is_outside(slot: Slot) -> bool:
        is_solved = slot.outcome_offset is not None
        if not is_solved and looks_restarted(slot.captured_at):
            return False
        margin = timedelta() if is_solved else _CLOCK_MARGIN
        moment = spool.time_of(slot)
        return bool((since and moment + margin < since) or (until and moment - margin > until))

    if since or until:
        kept = [slot for slot in spool.slots if not is_outside(slot)]
        intake.trimmed_count += len(spool.slots) - len(kept)
        spool.slots = kept


def summarise(
    spool: Spool, intake: Intake, *, lacks_galileo: bool, has_orbits: Callable[[date], bool]
) -> list[str]:
    """Return lines that name fields as the API does."""
    accuracies_m = []
    failures: dict[Reason, Causes] = {}
    missing_days: set[date] = set()
    advice = dict.fromkeys(intake.notes)
    suspect_count = 0
    for slot in spool.in_order():
        _, outcome = spool.outcome(slot)
        if isinstance(outcome, Fix):
            accuracies_m.append(outcome.accuracy_m)
            continue
        failures.setdefault(outcome.reason, Causes()).add("", outcome.message)
        moment = (slot.true_time or slot.captured_at).astimezone(UTC)
        if looks_restarted(moment):
            advice[restart_advice(slot.captured_at)] = None
        elif lacks_its_day(outcome, moment) and not has_orbits(moment.date()):
            missing_days.add(moment.date())
        elif outcome.reason in (Reason.INCONSISTENT, Reason.NO_EPHEMERIS) and not slot.true_time:
            suspect_count += 1
    fixed = f"{len(accuracies_m):,} of {len(spool.slots):,} snapshots"
    if accuracies_m:
        fixed += f", with a median accuracy of {statistics.median(accuracies_m):.1f} m"
    if suspect_count > len(accuracies_m) and not missing_days:
        advice[_WRONG_DATE] = None
    if lacks_galileo and accuracies_m:
        advice[_NO_GALILEO] = None
    return [
        f"Fixed      {fixed}",
        *_failure_lines(failures, missing_days),
        *intake.lines(),
        *(f"Note       {each}" for each in advice),
    ]


def describe_correction(correction: WrongClock) -> str:
    whose = f"The clock of '{correction.device_id}'" if correction.device_id else "The device's clock"
    offset_s = correction.offset_s
    size = (
        f"{round(abs(offset_s) / 3600, 2):g} h"
        if abs(offset_s) < 2 * DAY_S
        else f"{abs(offset_s) / DAY_S:,.1f} days"
    )
    shown = datetime.fromtimestamp(correction.first_read_at_s, UTC)
    true = shown + timedelta(seconds=offset_s)
    return (
        f"{whose} was {size} {'behind' if offset_s > 0 else 'ahead of'} UTC for "
        f"{len(correction.indexes):,} of the snapshots. At the first it showed {shown:%Y-%m-%d %H:%M:%S}, "
        f"which was {true:%Y-%m-%d %H:%M:%S}. Their times are corrected."
    )


def _failure_lines(failures: dict[Reason, Causes], missing_days: set[date]) -> Iterator[str]:
    for reason, causes in sorted(failures.items(), key=lambda pair: -pair[1].count):
        yield f"No fix     {causes.count:,} {reason.value}"
        if reason is Reason.NO_EPHEMERIS and missing_days:
            yield from (f"  {each}" for each in missing_orbits(missing_days))
        else:
            yield f"  {causes.by_message.most_common(1)[0][0]}"


def lacks_its_day(failure: NoFix, moment: datetime) -> bool:
    """Whether orbits of that time are what it needs. If there can be none, the clock is at fault."""
    is_possible = not looks_restarted(moment) and moment <= datetime.now(UTC)
    return failure.reason is Reason.NO_EPHEMERIS and is_possible and not failure.likely_times


def missing_orbits(days: Collection[date]) -> list[str]:
    """Say which days lack orbits, what such a file is, and where to get it."""
    first = min(days)
    archive = Settings.model_fields["bkg_url"].default
    return [
        f"There are no orbits for {name_days(days)}.",
        "Orbits say where the satellites were. They are published free, as one RINEX navigation file a day.",
        f"With a network, `millifix download --from {first} --to {max(days)}` fetches them for runs without "
        "--nav, or into any folder that --cache-dir names.",
        "Or save each day's file from BKG's archive, and give their folder with --nav. The first is "
        f"{archive}{first:%Y/%j}/BRDC00IGS_R_{first:%Y%j}0000_01D_MN.rnx.gz",
    ]


def name_days(days: Collection[date]) -> str:
    """Name consecutive days as a range."""
    runs = [[day for _, day in run] for _, run in groupby(enumerate(sorted(days)), _days_skipped)]
    names = [f"{run[0]} to {run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs[:_MOST_RANGES]]
    others = sum(map(len, runs[_MOST_RANGES:]))
    return ", ".join(names) + (f" and {others:,} more days" if others else "")


def _days_skipped(numbered: tuple[int, date]) -> int:
    return numbered[1].toordinal() - numbered[0]
