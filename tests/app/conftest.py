import pytest

from app.database import open_database
from app.settings import Settings
from tests.app.service import KEY, Service, navigation_file


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """One warm demo service for all, which also holds orbits for the day of `TIME`."""
    folder = tmp_path_factory.mktemp("service")
    with Service(folder, "--demo", admin_key=KEY, max_capture_bytes=1_000_000) as running:
        running.client.post("/v1/ephemerides", content=navigation_file()).raise_for_status()
        running.await_ready()
        yield running


@pytest.fixture
def database(tmp_path):
    opened = open_database(Settings(data_dir=tmp_path, database_url=None, demo=False))
    yield opened
    opened.close()
