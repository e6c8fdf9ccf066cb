"""Finds what some tests need and the project cannot ship: real recordings, and other people's programs."""

import os
from contextlib import contextmanager
from pathlib import Path

import pytest

from support.recordings import DATA


def _is_true(variable):
    return os.environ.get(variable, "").lower() == "true"


def require(present, reason):
    """Without it the test is skipped, or fails when CI=true."""
    if not present:
        (pytest.fail if _is_true("CI") else pytest.skip)(reason)


def shared_file(relative: str | Path) -> Path:
    """A real recording, required unless MILLIFIX_TEST_DATA_OPTIONAL=true: a hosted CI runner has none."""
    path = DATA / relative
    reason = f"{relative} is not in {DATA}; see the test data in CONTRIBUTING.md."
    if not path.exists() and _is_true("MILLIFIX_TEST_DATA_OPTIONAL"):
        pytest.skip(reason)
    require(path.exists(), reason)
    return path


@contextmanager
def requiring_data():
    """Treat an absent file of the test data as `shared_file` does, since a download has only some."""
    try:
        yield
    except FileNotFoundError as error:
        path = Path(str(error.filename))
        if path.is_relative_to(DATA):
            shared_file(path.relative_to(DATA))
        raise
