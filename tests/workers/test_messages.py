from dataclasses import replace
from hashlib import sha256

import numpy as np
import pytest

from millifix import Hints, NoFix, Orbits, Prior, SampleFormat
from millifix.deployment.attempt import AttemptResult
from millifix.outcome import Reason, SatelliteReport
from millifix.positioning.search import Scope
from support.service import TIME
from support.snapshots import fix_at, state_after
from workers.digests import Abridger, Parts, UnknownDigest
from workers.messages import SEND_WHOLE, Digest, Job, Run, RunAnswer, pack, unpack_answer, unpack_run
from workers.solve import solve

JOB = Job(
    samples=b"\x00\xff",
    format=SampleFormat(encoding="r2", sample_rate_hz=4e6, levels=(1, 3, -3, -1)),
    hints=Hints(captured_at=TIME.replace(microsecond=999_999), prior=Prior(latitude_deg=1, longitude_deg=2)),
    state=state_after(fix_at(), TIME, 20.0),
    plan=state_after(fix_at(frequency_offset_hz=None)).plan(Scope.CHEAP, Hints(captured_at=TIME), None),
)
RUN = Run(jobs=(JOB,), orbits=(Orbits([]).to_bytes(),), codes={"E1-B": b"\x01"})
FOUND = (SatelliteReport(satellite="G05", code_phase_s=np.float32(0.5), doppler_hz=None, cn0_db_hz=40.0),)


def test_a_job_comes_back_equal():
    assert unpack_run(pack(RUN)) == RUN


@pytest.mark.parametrize(
    "answer",
    [replace(fix_at(), satellites=FOUND), NoFix(reason=Reason.AMBIGUOUS, message="m", satellites=FOUND)],
)
def test_an_answer_comes_back_equal(answer):
    reply = RunAnswer(answers=(AttemptResult(outcome=answer, fix=JOB.state.last_fix),), busy_s=0.1)

    assert unpack_answer(pack(reply)) == reply


def test_orbits_and_codes_travel_once_and_a_worker_that_lacks_them_says_so(monkeypatch):
    run, abridger = replace(RUN, codes={"E1-B": bytes(25_000)}), Abridger()
    first, second = (pack(abridger.abridged(run)) for _ in range(2))
    monkeypatch.setattr("workers.solve._parts", Parts())

    early, whole, abridged = (unpack_answer(solve(each)) for each in (second, first, second))

    assert len(second) < 3000 < len(first)
    assert (early, abridged.answers) == (SEND_WHOLE, whole.answers)


def test_a_worker_keeps_the_parts_that_were_used_last(monkeypatch):
    monkeypatch.setattr("workers.digests.KEPT_PARTS", 2)
    parts = Parts()
    for content in (b"a", b"b", b"a", b"c"):
        parts.content(content)

    assert parts.content(Digest(sha256(b"a").digest())) == b"a"
    with pytest.raises(UnknownDigest):
        parts.content(Digest(sha256(b"b").digest()))


def test_a_job_that_cannot_run_is_still_answered():
    assert unpack_answer(solve(pack(RUN))).answers[0].outcome.reason == "unusable_input"
    assert unpack_answer(solve(b"\xc1")).code == "internal_error"
