"""Finds the real recordings and archive files, which are too large or too restricted to ship."""

import os
from pathlib import Path

import pytest

from benchmarks.recordings import DATA


def shared_file(relative: str | Path) -> Path:
    """Return a file of the test data. Without it the test is skipped, or fails when CI=true."""
    path = DATA / relative
    if not path.exists():
        reason = f"{relative} is not in {DATA}; point MILLIFIX_TEST_DATA at the test data."
        if os.environ.get("CI", "").lower() == "true":
            pytest.fail(reason)
        pytest.skip(reason)
    return path
