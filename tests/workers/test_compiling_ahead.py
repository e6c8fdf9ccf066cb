"""Helpers compile what a first fix needs, and only when the cache lacks it."""

from unittest import mock

import pytest
from filelock import FileLock

from millifix import locate
from millifix.acquisition.peak_statistics import measure_peaks
from millifix.navigation.grid_kernels import fit_code_phases
from support.scenes import scene
from workers import compiling_ahead as ahead


@pytest.fixture
def started(monkeypatch, tmp_path):
    """Helpers are recorded and not run."""
    popen = mock.Mock()
    monkeypatch.setattr(ahead.subprocess, "Popen", popen)
    monkeypatch.setattr(ahead, "_core_count", lambda: 2)
    monkeypatch.setattr(ahead, "lock_beside", lambda _, name: FileLock(tmp_path / name))
    return popen


@pytest.mark.parametrize(("step", "kernel"), [("peak", measure_peaks), ("position", fit_code_phases)])
def test_each_step_calls_its_kernel_with_the_types_that_a_fix_does(step, kernel, monkeypatch):
    snapshot, orbits, _ = scene(0)
    locate(snapshot.capture, snapshot.hints(), orbits)
    signatures = list(kernel.signatures)
    spy = mock.Mock(wraps=kernel)
    caller = {"peak": "millifix.acquisition.refinement", "position": "millifix.navigation.grid_kernels"}[step]
    monkeypatch.setattr(f"{caller}.{kernel.__name__}", spy)

    ahead.STEPS[step]()

    assert spy.called
    assert kernel.signatures == signatures


def test_a_full_cache_starts_nothing(started):
    for step in ahead.STEPS.values():
        step()
    with ahead.compiling_ahead() as is_first_run:
        assert not is_first_run
    assert not started.called


@pytest.mark.parametrize(("has_samples", "steps"), [(True, ["peak", "position"]), (False, ["position"])])
def test_an_empty_cache_starts_helpers_once_and_ends_them(started, monkeypatch, has_samples, steps):
    monkeypatch.setattr(ahead, "is_compiled", lambda _: False)
    with ahead.compiling_ahead(has_samples=has_samples) as is_first_run:
        assert is_first_run
        assert [call.args[0][-1] for call in started.call_args_list] == steps
        with ahead.compiling_ahead():
            assert started.call_count == len(steps)
        assert not started.return_value.kill.called
    assert started.return_value.kill.call_count == len(steps)
