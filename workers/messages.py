"""Jobs and answers as they travel: self-contained msgpack data, never pickles."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

import msgpack

from millifix import DataBits, Fix, Hints, NoFix, Prior, SampleFormat
from millifix.outcome import Reason, SatelliteReport


@dataclass(frozen=True, kw_only=True)
class Job:
    """All that a worker needs for one snapshot."""

    samples: bytes
    format: SampleFormat | None  # None when `samples` is the JSON of a chip's measurements
    hints: Hints
    guess: Hints | None
    orbits: bytes  # from `Orbits.to_bytes`, so that both ends can cache it
    codes: dict[str, bytes]
    effort: float = 1.0
    data_bits: DataBits | None = None
    untimed: bool = False


@dataclass(frozen=True, kw_only=True)
class Failure:
    """The snapshot was not searched to the end, so there is neither a fix nor a reason in the signal."""

    code: str
    message: str


@dataclass(frozen=True, kw_only=True)
class Timed:
    """The samples told their time but gave no fix, so they are worth solving with that time's orbits."""

    captured_at: datetime


Answer = Fix | NoFix | Failure | Timed


@dataclass(frozen=True, kw_only=True)
class Step:
    """One snapshot of a run."""

    samples: bytes
    format: SampleFormat | None  # None when `samples` is the JSON of a chip's measurements
    hints: Hints
    temperature_c: float | None
    orbits_index: int
    source: str | None  # steps with the same source lend to each other; None neither lends nor borrows
    lender: str | None  # the `Learned` of the nearest stored fix, as JSON
    data_bits: DataBits | None = None
    untimed: bool = False


@dataclass(frozen=True, kw_only=True)
class Run:
    """Neighbouring snapshots, to be solved in order until `budget_s` is spent."""

    steps: tuple[Step, ...]
    orbits: tuple[bytes, ...]
    codes: dict[str, bytes]
    effort: float
    budget_s: float


@dataclass(frozen=True, kw_only=True)
class StepAnswer:
    answer: Answer
    learned: str | None  # as JSON
    lender_gap_s: float | None


@dataclass(frozen=True, kw_only=True)
class RunAnswer:
    steps: tuple[StepAnswer, ...]  # for the first step at least
    busy_s: float


# The only types that a message can name.
_RECORDS: dict[str, Any] = {
    record.__name__: record
    for record in (
        Job,
        Run,
        Step,
        SampleFormat,
        Hints,
        DataBits,
        Prior,
        Fix,
        NoFix,
        SatelliteReport,
        Failure,
        Timed,
        RunAnswer,
        StepAnswer,
    )
}
_TAG = "$"


def pack(message: Job | Run | Answer | RunAnswer) -> bytes:
    packed: bytes = msgpack.packb(message, default=_flatten)
    return packed


def unpack_job(packed: bytes) -> Job | Run:
    job = _unpack(packed)
    if not isinstance(job, Job | Run):
        raise ValueError("The message is not a job.")
    return job


def unpack_answer(packed: bytes) -> Answer:
    answer = _unpack(packed)
    if not isinstance(answer, Answer):
        raise ValueError("The message is not an answer.")
    return answer


def unpack_run_answer(packed: bytes) -> RunAnswer | Failure:
    answer = _unpack(packed)
    if not isinstance(answer, RunAnswer | Failure):
        raise ValueError("The message is not a run's answer.")
    return answer


def _unpack(packed: bytes) -> object:
    return msgpack.unpackb(packed, object_hook=_restore, use_list=False, timestamp=3)


def _flatten(value: Any) -> object:
    name = type(value).__name__
    if name in _RECORDS:
        fields = value.__dataclass_fields__.values()
        return {_TAG: name} | {field.name: getattr(value, field.name) for field in fields if field.init}
    if isinstance(value, datetime):
        return msgpack.Timestamp.from_datetime(value)
    if hasattr(value, "tolist"):  # NumPy's scalars
        return value.tolist()
    raise TypeError(f"A {name} cannot travel in a message.")


def _restore(fields: dict[str, Any]) -> object:
    if _TAG not in fields:
        return fields
    record = _RECORDS[fields.pop(_TAG)]
    if record is NoFix:
        fields["reason"] = Reason(fields["reason"])
    return record(**fields)
