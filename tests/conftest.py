"""Fixtures that several test packages share. Each file is parsed once a run."""

import pytest

from millifix.orbits.rinex import read_navigation
from support.data import requiring_data, shared_file
from support.recordings import galileo_codes


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup():
    with requiring_data():
        return (yield)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    with requiring_data():
        return (yield)


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """So that no command uses the downloads and outcomes in the user's cache, or adds to them."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MILLIFIX_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def whole_day():
    """Every system on 2023-01-01, the first day of GPS week 2243, as RINEX 3.05."""
    return read_navigation(shared_file("nav/BRDC00IGS_R_20230010000_01D_MN.rnx.gz").read_bytes())


@pytest.fixture(scope="session")
def rinex_4_day():
    """Every system and message on 2023-03-12."""
    return read_navigation(shared_file("nav/BRD400DLR_S_20230710000_01D_MN.rnx.gz").read_bytes())


@pytest.fixture(scope="session")
def galileo():
    """Galileo's real code tables. Asking for them also skips a test where the recordings are absent."""
    shared_file("codes")
    return galileo_codes()
