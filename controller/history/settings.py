"""The `[history]` section."""

import re
from pathlib import Path
from urllib.parse import quote

from pydantic import Field, field_serializer, field_validator

from controller.settings.quantities import Duration
from controller.settings.tables import Settings
from controller.settings.units import HOUR

_SQLITE_URL = re.compile(r"sqlite(?:\+pysqlite)?:///(?P<path>[^?\x00]+)")
_SERVER_URL = re.compile(
    r"postgres(?:ql)?(?:\+psycopg2?)?://(?:[^@/?]*@)?"
    r"(?P<place>(?:\[[0-9a-fA-F:]+\]|[^@/?:]*)(?::\d{1,5})?(?:/[^@?]*)?)(?:\?[^@]*)?"
)


class HistorySettings(Settings):
    """Where the history is kept. `folder` is always the rig file's, where relative paths start."""

    url: str | None = Field(default=None, repr=False)
    """The database: `sqlite:///FILE`, `sqlite:////srv/rig.db` for an absolute path, or
    `postgresql://USER@HOST:PORT/DATABASE`. Default: the SQLite file `<rig name>.db` in
    `state_dir`."""
    state_dir: str | None = Field(default=None, pattern=r"^[^\x00]+$")
    """The folder for the saved state, the rig's lock, the spool and any rows set aside. Default:
    the SQLite file's folder, or else the rig file's."""
    retention: Duration | None = None
    """How long single samples are kept, such as `"90 d"`. The least is 1 h. Cycles, events and
    roll-ups are kept for ever. Default: keep everything."""
    buffer_samples: int = Field(default=100_000, ge=1, le=10_000_000, strict=True)
    """How many samples wait in memory while the disk cannot be written. The default lasts 28 h at
    one sample a second."""

    @field_validator("url")
    @classmethod
    def _known_database(cls, url: str | None) -> str | None:
        # The URL may hold a password, so no message repeats it.
        if url is None or _SERVER_URL.fullmatch(url):
            return url
        if (file := _SQLITE_URL.fullmatch(url)) and file["path"] != ":memory:":
            return url
        raise ValueError(
            'must be a file, as in "sqlite:///rig.db", or a server, as in '
            '"postgresql://user@host:5432/database"; in a password write @ / ? as %40 %2F %3F'
        )

    @field_validator("retention")
    @classmethod
    def _whole_hour(cls, retention_s: float | None) -> float | None:
        if retention_s is not None and retention_s < HOUR:
            raise ValueError("must be at least 1 h; leave it out to keep every sample")
        return retention_s

    @field_serializer("url")
    def _without_password(self, url: str | None) -> str | None:
        return self.server or url

    @property
    def server(self) -> str | None:
        """The PostgreSQL server's URL without its credentials, or None for a SQLite file."""
        match = _SERVER_URL.fullmatch(self.url or "")
        return f"postgresql://{match['place']}" if match else None

    def state_folder(self, folder: Path) -> Path:
        """Where the files go that a running rig keeps for itself."""
        if self.state_dir:
            return folder / self.state_dir
        file = self._named_file(folder)
        return file.parent if file else folder

    def local_file(self, folder: Path, rig_name: str) -> Path:
        """The SQLite file: the history itself or, with a server, the spool in front of it."""
        name = quote(rig_name, safe="") + (".spool.db" if self.server else ".db")
        return self._named_file(folder) or self.state_folder(folder) / name

    def _named_file(self, folder: Path) -> Path | None:
        match = _SQLITE_URL.fullmatch(self.url or "")
        return folder / match["path"] if match else None
