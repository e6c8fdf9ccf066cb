"""Solving a recording so that no work is lost: earlier outcomes are used, and a stop keeps the new ones."""

import signal
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import date
from pathlib import Path
from types import FrameType
from typing import NamedTuple

from app.cli.display import counting, warn
from app.cli.downloads import DownloadedOrbits, GivenOrbits
from app.standalone.journal import Journal
from app.standalone.solving import solve_spool
from app.standalone.spool import Spool
from app.standalone.summary import MOST_CORRECTIONS, Intake, describe_correction
from app.standalone.supply import Supply
from millifix.acquisition.choice import BackendName
from millifix.deployment.clocks import Period


class Solving(NamedTuple):
    backend: BackendName
    workers: int
    period: Period
    cache_dir: Path
    solve_again: bool


def solve_resuming(
    spool: Spool,
    intake: Intake,
    source: GivenOrbits | DownloadedOrbits,
    tables: dict[str, bytes],
    solving: Solving,
) -> BaseException | None:
    """Return whatever stopped it early, to be raised once the outcomes so far are saved."""

    def orbits_of(day: date) -> str:
        return f"{source.fingerprint(day)} {sorted(tables)}"  # in this order, as the first may add tables

    period = solving.period
    journal = Journal(spool, f"{period.not_before_s} {period.not_after_s}", orbits_of, warn)
    supply = Supply(source.orbits_for, tables, source.at_hand)
    with closing(journal), _interrupted_by_signals() as received:
        try:
            journal.open(solving.cache_dir)
            if not solving.solve_again and (count := journal.restore()):
                intake.notes.append(
                    f"The outcomes of {count:,} snapshots were kept from an earlier run. "
                    "To solve them afresh, give solve_again."
                )
            spool.on_record = journal.keep
            with counting("Solving", len(spool.slots)) as advance:
                corrections = solve_spool(spool, supply, solving.backend, solving.workers, advance, period)
        # Numba turns an interruption within a kernel into another error, so the signal is what tells.
        except (Exception, KeyboardInterrupt) as error:
            remedy = " Run the same command again to go on from here." if journal.is_kept else ""
            intake.stop = f"{spool.drop_unsolved():,} snapshots were not reached.{remedy}"
            return SystemExit(128 + received[0]) if received else error
    intake.notes += map(describe_correction, corrections[:MOST_CORRECTIONS])
    return None


@contextmanager
def _interrupted_by_signals() -> Iterator[list[int]]:
    """Treat a request to end, as at a shutdown, like Ctrl-C. Yield a list of the signals that came."""
    received: list[int] = []

    def interrupt(number: int, _frame: FrameType | None) -> None:
        received.append(number)
        raise KeyboardInterrupt

    is_main = threading.current_thread() is threading.main_thread()
    numbers = [each for each in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(each) != signal.SIG_IGN]
    before = {number: signal.signal(number, interrupt) for number in numbers if is_main}
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
