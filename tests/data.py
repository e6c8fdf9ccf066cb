"""Finds the real recordings and archive files, which are too large or too restricted to ship."""

import os
from pathlib import Path

import pytest

BESIDE_CHECKOUT = Path(__file__).resolve().parents[2] / "shared" / "data"


def shared_file(relative: str | Path) -> Path:
    """Return a file of the test data. Without it the test is skipped, or fails when CI=true."""
    root = Path(os.environ.get("MILLIFIX_TEST_DATA") or BESIDE_CHECKOUT)
    path = root / relative
    if not path.exists():
        reason = f"{relative} is not in {root}; point MILLIFIX_TEST_DATA at the test data."
        if os.environ.get("CI", "").lower() == "true":
            pytest.fail(reason)
        pytest.skip(reason)
    return path
