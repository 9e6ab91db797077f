import pytest

from controller.settings.rig import RigSettings
from drivers.logs.reader import read_logs
from drivers.logs.settings import LogSettings

SECTION = {
    "time": "time",
    "tmp": {"column": "tmp", "unit": "Pa"},
    "flux": {"column": "flux", "unit": "m/s"},
}


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as log files. Keywords change the [log] section; None removes a key."""

    def read(*contents, rig=None, **keys):
        paths = [tmp_path / f"log{index}.csv" for index in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        section = {key: value for key, value in (SECTION | keys).items() if value is not None}
        settings = RigSettings.parse({"name": "test", "area": "2 m^2", **(rig or {})}, "[rig]")
        return read_logs(paths, LogSettings.parse(section, "[log]"), settings)

    return read
