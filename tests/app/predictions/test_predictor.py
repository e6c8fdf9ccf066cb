"""Predicting orbits gives way to fixes."""

from types import SimpleNamespace

import pytest

from app.predictions import predictor


@pytest.mark.parametrize(("is_busy", "rested_share"), [(False, 0.0), (True, 0.94)])
def test_it_rests_most_of_the_time_only_while_every_worker_is_busy(monkeypatch, is_busy, rested_share):
    worked_s, rested_s = [], []
    clock = SimpleNamespace(monotonic=lambda: sum(worked_s) + sum(rested_s), sleep=rested_s.append)
    monkeypatch.setattr(predictor, "time", clock)
    giving_way = predictor.Predictor(None, on_predicted=lambda: None, is_busy=lambda: is_busy)

    for _ in range(1000):
        giving_way.give_way()
        worked_s.append(0.001)

    assert sum(rested_s) / clock.monotonic() == pytest.approx(rested_share, abs=0.01)
