"""From a long capture, with no time and no orbits, to a fix each second."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from millifix.acquisition.chunks import CHUNK_S, chunk_count
from millifix.hints import Hints, Prior
from millifix.measurement import Measurement
from millifix.navigation.whole_ranges import FEWEST, solve_whole
from millifix.orbits.sky import Orbits
from millifix.orbits.time import GpsTime
from millifix.outcome import Fix, NoFix, Reason
from millifix.positioning.observations import solve_measured
from millifix.positioning.outcomes import fix_of
from millifix.positioning.regions import SearchHints
from millifix.receiver.channels import acquire, track
from millifix.receiver.decoding import Decoded, decode
from millifix.receiver.epochs import Epoch, epochs_of
from millifix.receiver.tracking import Method
from millifix.samples.capture import Capture

UNAIDED_S = 36.9  # holds subframes 1 to 3 from any starting point
TIMED_S = 7.9  # holds the first two words of a subframe

_ENOUGH_ORBITS = 6
_REMEDY = "Record 37 s under open sky, or 8 s and give the date and orbits. Check the sample format too."


@dataclass(frozen=True)
class Reception:
    """`outcome` is the first of `fixes`, or why there is none. The first epoch is the first sample's."""

    outcome: Fix | NoFix
    fixes: list[Fix]
    epochs: list[Epoch]
    decoded: Decoded


def first_epoch(capture: Capture, found: Sequence[Measurement], near: datetime) -> Epoch | None:
    """The strongest satellites at the first sample, if the capture is long enough to decode the time."""
    if capture.duration_s < TIMED_S:
        return None
    trackers = track(capture, found, count=math.ceil(TIMED_S / CHUNK_S) + 1)
    time = GpsTime.from_utc(near)
    epochs = epochs_of(trackers, decode(trackers, near=time, latest=time).sent_at)
    return epochs[0] if epochs and epochs[0].elapsed_s == 0 else None


def fix_of_epoch(epoch: Epoch, orbits: Orbits) -> Fix | None:
    """From the decoded time and whole pseudoranges alone, of which four will do."""
    measurements = [each.measurement for each in epoch.pseudoranges]
    whole = solve_whole(measurements, epoch.sent_at, orbits.sky_at(epoch.time))
    return fix_of(whole, measurements) if whole else None


def receive(
    capture: Capture,
    *,
    near: datetime | None = None,
    orbits_at: Callable[[datetime], Orbits] | None = None,
    frequency_uncertainty_hz: float = 5000.0,
    method: Method = "loops",
    progress: Callable[[], None] = lambda: None,
) -> Reception:
    """From 37 s nothing else is needed. From 8 s, give a time `near` enough to show the week, and
    `orbits_at`, which is asked for the decoded time's orbits if the capture holds too few of its own."""
    if capture.is_constant or not chunk_count(capture):
        return _refused(Reason.TOO_FEW_SATELLITES, "The samples are constant, or last under 0.1 s.")
    found = acquire(capture, frequency_uncertainty_hz)
    trackers = track(capture, found, method, progress, search_hz=frequency_uncertainty_hz)
    now = GpsTime.from_utc(datetime.now(UTC))
    decoded = decode(trackers, near=GpsTime.from_utc(near) if near else None, latest=now)
    counts = f"{len(trackers)} satellites were tracked, {len(decoded.sent_at)} gave the time"
    epochs = epochs_of(trackers, decoded.sent_at)
    if not epochs:
        return _refused(Reason.TOO_FEW_SATELLITES, f"{counts}.")
    orbits = Orbits(decoded.ephemerides, decoded.ionosphere)
    if orbits_at and len(orbits) < min(_ENOUGH_ORBITS, len(decoded.sent_at)):
        orbits = orbits_at(epochs[0].time.to_utc()).overlaid(orbits)
    if not len(orbits.sky_at(epochs[0].time)):
        refusal = NoFix(reason=Reason.NO_EPHEMERIS, message=f"{counts}, and none its orbit. {_REMEDY}")
        return Reception(refusal, [], epochs, decoded)

    fixes: list[Fix] = []
    for epoch in epochs:
        outcome = _solve(epoch, orbits, fixes[-1] if fixes else None)
        if isinstance(outcome, Fix):
            fixes.append(outcome)
    return Reception(fixes[0] if fixes else outcome, fixes, epochs, decoded)


def _solve(epoch: Epoch, orbits: Orbits, last: Fix | None) -> Fix | NoFix:
    request = Hints(captured_at=epoch.time.to_utc(), time_uncertainty_s=0.1)
    guess = None
    if last:
        place = Prior(latitude_deg=last.latitude_deg, longitude_deg=last.longitude_deg, uncertainty_m=5e3)
        guess = replace(request, prior=place)
    measurements = [each.measurement for each in epoch.pseudoranges]
    outcome = solve_measured(
        measurements, SearchHints(request, guess), orbits, effort=0.1, sent_at=epoch.sent_at
    )
    if isinstance(outcome, Fix):
        return outcome
    if fix := fix_of_epoch(epoch, orbits):
        return fix
    if outcome.reason is not Reason.TOO_FEW_SATELLITES:
        return outcome
    usable = sum(m.satellite in orbits.sky_at(epoch.time).satellites for m in measurements)
    cause = (
        f"{len(measurements)} satellites gave the time and {usable} of them had an orbit, and a fix needs "
        f"{FEWEST} that are healthy and well spread."
    )
    return replace(outcome, message=f"{cause} {_REMEDY}")


def _refused(reason: Reason, cause: str) -> Reception:
    return Reception(NoFix(reason=reason, message=f"{cause} {_REMEDY}"), [], [], Decoded())
