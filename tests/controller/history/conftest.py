from contextlib import ExitStack, closing
from importlib.util import find_spec

import pytest

from controller.history.reader import HistoryReader
from controller.history.settings import HistorySettings
from controller.history.writer import HistoryWriter
from harness.postgres import programs, running_server
from tests.controller.history import made_records
from tests.support import require


class Site:
    """One database, and the writers and readers that a test opens on it."""

    def __init__(self, folder, url, stack):
        self.folder, self.url, self._stack = folder, url, stack
        self.file = folder / "rig.db"

    def settings(self, **keys):
        return HistorySettings.parse({"url": self.url, **keys}, "the test")

    def store(self, records, name="rig", batch_size=3000, units=None, **keys):
        made_records.store(self.settings(**keys), name, self.folder, records, batch_size, units)

    def writer(self, name="rig", **keys):
        writer = HistoryWriter(self.settings(**keys), name, self.folder)
        self._stack.enter_context(closing(writer)).start()
        return writer

    def reader(self, name="rig"):
        return self._stack.enter_context(closing(HistoryReader(self.settings(), name, self.folder)))

    def plant_times(self, name="rig"):
        return [sample.plant_s for sample in self.reader(name).samples(limit=10**6).items]


@pytest.fixture(scope="session")
def postgres():
    require(programs() and find_spec("psycopg"), "PostgreSQL or psycopg is not installed")
    with running_server() as server:
        yield server


@pytest.fixture
def on_file(tmp_path):
    with ExitStack() as stack:
        yield Site(tmp_path, "sqlite:///rig.db", stack)


@pytest.fixture
def on_server(tmp_path, postgres):
    with ExitStack() as stack:
        yield Site(tmp_path, postgres.new_database(), stack)


@pytest.fixture(params=["on_file", "on_server"])
def site(request):
    return request.getfixturevalue(request.param)
