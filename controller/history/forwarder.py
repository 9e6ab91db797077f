"""The way from a rig's spool to its server."""

from pathlib import Path

from controller.history.database import Database, HistoryError
from controller.history.settings import HistorySettings
from controller.history.spool import Spool
from controller.history.upgrade import make_usable, upgrade


class Forwarder:
    """Safe beside another on the same spool, as when `export` runs beside the service."""

    def __init__(self, settings: HistorySettings, rig_name: str, folder: Path) -> None:
        self._server = Database.of_rig(settings, rig_name, folder)
        self._file = settings.local_file(folder, rig_name)
        self._spool = Spool(self._file, rig_name, settings.retention)
        self._checked = False

    def check_server(self) -> None:
        """Create or migrate the schema. Raises InputError for one that cannot be used."""
        upgrade(self._server, self._file.parent)
        self._checked = True

    def forward(self) -> bool:
        """Send the oldest batches. Returns whether more may be waiting."""
        try:
            if not self._checked:
                self.check_server()
            return self._file.exists() and self._spool.forward(self._server)
        except HistoryError as error:
            self._checked = False  # the server may come back restored, or migrated by another rig
            self._spool.database.close()
            raise HistoryError(f"{error}; samples wait in {self._file}") from None

    def catch_up(self) -> None:
        """Send what is waiting now. It ends even if a running rig goes on adding more."""
        waiting = self._spool.waiting()
        if waiting and not self._spool.has_channels():  # an earlier release may still be in use
            make_usable(self._server, self._file.parent)
            self._checked = True
        for _ in range(waiting):
            if not self.forward():
                break

    def close(self) -> None:
        self._spool.database.close()
        self._server.close()
