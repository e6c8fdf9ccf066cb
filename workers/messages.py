"""Jobs and answers as they travel: msgpack data, never pickles.

Raise `broker.PROTOCOL` with any change that a released worker or service could not read.
"""

from dataclasses import dataclass
from datetime import datetime
from operator import attrgetter
from typing import Any

import msgpack
from pydantic import TypeAdapter

from millifix import DataBits, Fix, Hints, NoFix, Prior, SampleFormat, Surface
from millifix.deployment.attempt import AttemptResult, DecodedTime, SearchPlan
from millifix.deployment.history import PastFix, ProvenFormat
from millifix.deployment.state import DeviceState
from millifix.deployment.stored import PLAN, STATE
from millifix.inspection.finding import Finding
from millifix.outcome import Reason, RoughPosition, SatelliteReport
from millifix.samples.joined import JoinedBand


@dataclass(frozen=True, kw_only=True)
class Job:
    """One snapshot to solve."""

    samples: bytes
    format: SampleFormat | None  # None when `samples` is the JSON of a chip's measurements
    hints: Hints
    effort: float = 1.0
    orbits_index: int = 0
    temperature_c: float | None = None
    device: str | None = None  # jobs with the same one guide each other; None neither guides nor is guided
    state: DeviceState | None = None  # its device's, which in a run the first of that device's jobs brings
    plan: SearchPlan | None = None  # if the policy has made one. Otherwise the state decides how to search
    is_first_pass: bool = False  # of a batch, whose failures will get other searches
    data_bits: DataBits | None = None
    untimed: bool = False
    never_fixed: bool = False  # its device, so that a failure may be the format's fault
    finding: Finding | None = None  # if the device has been inspected
    other_bands: tuple[JoinedBand, ...] = ()  # whose samples end `samples`


@dataclass(frozen=True)
class Digest:
    """Stands for bytes that have been sent before."""

    sha256: bytes


@dataclass(frozen=True, kw_only=True)
class Run:
    """What a worker is sent: one live job, or a batch's neighbours to solve until `budget_s` is spent."""

    jobs: tuple[Job, ...]
    orbits: tuple[bytes | Digest, ...]  # from `Orbits.to_bytes`, so that both ends can cache them
    codes: dict[str, bytes | Digest]
    budget_s: float = 0.0  # the first job is solved whatever it is
    postpones_full_search: bool = False  # of a live snapshot, since others wait. The answer is `POSTPONED`


@dataclass(frozen=True, kw_only=True)
class Failure:
    """The snapshot was not searched to the end, so there is neither a fix nor a reason in the signal."""

    code: str
    message: str


@dataclass(frozen=True, kw_only=True)
class RunAnswer:
    answers: tuple[AttemptResult | Failure, ...]
    busy_s: float


SEND_WHOLE = Failure(code="unknown_digest", message="Send the run again, with no digests.")
POSTPONED = Failure(code="postponed", message="The cheap search failed. Send it again for the full one.")

Answer = Fix | NoFix | Failure | DecodedTime


# The only types that a message can name.
_RECORDS: dict[str, Any] = {
    record.__name__: record
    for record in (
        Job,
        Run,
        Digest,
        ProvenFormat,
        SampleFormat,
        JoinedBand,
        Hints,
        DataBits,
        Prior,
        Surface,
        Fix,
        NoFix,
        RoughPosition,
        Failure,
        DecodedTime,
        RunAnswer,
        AttemptResult,
        Finding,
    )
}
# These hold named tuples, whose types msgpack would lose.
_AS_JSON: dict[str, TypeAdapter[Any]] = {"DeviceState": STATE, "SearchPlan": PLAN}
_TAG = "$"
_FIELDS = {
    record: dict.fromkeys(name for name, field in record.__dataclass_fields__.items() if field.init).keys()
    for record in _RECORDS.values()
}
# Satellites are most of an answer, so they travel as rows, with no names.
_WITH_SATELLITES = (Fix, NoFix)
_ROW = tuple(SatelliteReport.__dataclass_fields__)
_as_row = attrgetter(*_ROW)


def pack(message: Run | RunAnswer | Failure) -> bytes:
    packed: bytes = msgpack.packb(message, default=_flatten)
    return packed


def pack_outcome(outcome: Fix | NoFix) -> bytes:
    packed: bytes = msgpack.packb(outcome, default=_flatten)
    return packed


def unpack_outcome(packed: bytes) -> Fix | NoFix:
    outcome = _unpack(packed)
    if not isinstance(outcome, Fix | NoFix):
        raise ValueError("The message is not an outcome.")
    return outcome


def unpack_run(packed: bytes) -> Run:
    run = _unpack(packed)
    if not isinstance(run, Run):
        raise ValueError("The message is not a run.")
    return run


def unpack_answer(packed: bytes) -> RunAnswer | Failure:
    answer = _unpack(packed)
    if not isinstance(answer, RunAnswer | Failure):
        raise ValueError("The message is not an answer.")
    return answer


def _unpack(packed: bytes) -> object:
    return msgpack.unpackb(packed, object_hook=_restore, use_list=False, timestamp=3)


def _flatten(value: Any) -> object:
    record = type(value)
    name = record.__name__
    if names := _FIELDS.get(record):
        held = vars(value)
        fields = held if len(held) == len(names) else {each: held[each] for each in names}
        if record in _WITH_SATELLITES:
            return {_TAG: name, **fields, "satellites": list(map(_as_row, value.satellites))}
        return {_TAG: name, **fields}
    if adapter := _AS_JSON.get(name):
        return {_TAG: name, "json": adapter.dump_json(value)}
    if isinstance(value, datetime):
        return msgpack.Timestamp.from_datetime(value)
    if hasattr(value, "tolist"):  # NumPy's scalars
        return value.tolist()
    raise TypeError(f"A {name} cannot travel in a message.")


def _restore(fields: dict[str, Any]) -> object:
    if _TAG not in fields:
        return fields
    if adapter := _AS_JSON.get(fields[_TAG]):
        return adapter.validate_json(fields["json"])
    record = _RECORDS[fields.pop(_TAG)]
    if record in _WITH_SATELLITES:
        rows = fields["satellites"]
        fields["satellites"] = tuple(SatelliteReport(**dict(zip(_ROW, row, strict=True))) for row in rows)
    if record is NoFix:
        fields["reason"] = Reason(fields["reason"])
    elif record is AttemptResult and fields["fix"]:
        fields["fix"] = PastFix(*fields["fix"])
    return record(**fields)
