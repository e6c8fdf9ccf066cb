"""How many snapshots were fixed, why the rest were not, and what to try."""

import statistics
from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

from app.standalone.spool import Spool
from millifix import Fix, NoFix, Reason
from millifix.deployment.clocks import WrongClock
from millifix.orbits.time import DAY_S
from millifix.recordings.clock_offset import looks_restarted, restart_advice

MOST_CAUSES = 5
_MOST_KEPT = 1000  # distinct messages, since each may quote its entry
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


def summarise(spool: Spool, intake: Intake, *, lacks_galileo: bool) -> list[str]:
    """Return lines that name fields as the API does."""
    accuracies_m = []
    failures: dict[Reason, Causes] = {}
    advice = dict.fromkeys(intake.notes)
    restarted = None
    suspect_count = 0
    for slot in spool.in_order():
        _, outcome = spool.outcome(slot)
        if isinstance(outcome, Fix):
            accuracies_m.append(outcome.accuracy_m)
            continue
        failures.setdefault(outcome.reason, Causes()).add("", outcome.message)
        if slot.true_time:
            continue
        if looks_restarted(slot.captured_at):
            restarted = slot.captured_at
        else:
            suspect_count += _clock_may_explain(outcome)
    total = len(spool.slots)
    fixed = f"{len(accuracies_m):,} of {total:,} snapshots"
    if accuracies_m:
        fixed += f", with a median accuracy of {statistics.median(accuracies_m):.1f} m"
    lines = [f"Fixed      {fixed}"]
    for reason, causes in sorted(failures.items(), key=lambda pair: -pair[1].count):
        ((message, _),) = causes.by_message.most_common(1)
        lines += [f"No fix     {causes.count:,} {reason.value}", f"  {message}"]
    for heading, causes in (("Rejected", intake.rejected), ("Skipped", intake.skipped)):
        if causes.count:
            lines += [f"{heading:11}{causes.count:,}", *causes.lines()]
    if restarted:
        advice[restart_advice(restarted)] = None
    if suspect_count > len(accuracies_m):
        advice[_WRONG_DATE] = None
    if lacks_galileo and accuracies_m:
        advice[_NO_GALILEO] = None
    return [*lines, *(f"Note       {each}" for each in advice)]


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


def _clock_may_explain(failure: NoFix) -> bool:
    return failure.reason in (Reason.INCONSISTENT, Reason.NO_EPHEMERIS)
