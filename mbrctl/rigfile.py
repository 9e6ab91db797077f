"""The rig file: every part's section, read and checked together."""

import codecs
import tomllib
import unicodedata
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote

from pydantic import Field, PrivateAttr

from api.settings import ApiSettings
from controller.errors import InputError
from controller.history.settings import HistorySettings
from controller.settings.control import Bounds, ControlSettings
from controller.settings.tables import Location, rejection
from controller.signals import BACKWASH, Authority
from drivers.logs.settings import LogSettings
from drivers.settings import PlcSettings

_LARGEST_FILE_BYTES = 1_000_000
_LOOKALIKES = str.maketrans("\r\u00a0\u202f", "\n  ")  # old line ends and no-break spaces
_TAGS_OF_KEY = {
    "flux": ("flux_setpoint", "flow_setpoint", "speed"),
    "gas": ("gas_setpoint",),
    "filter_time": ("filter_time_setpoint",),
    "backwash_time": ("clean_time_setpoint",),
    "relax_time": ("clean_time_setpoint",),
}


class Rig(ControlSettings):
    """A valid rig file. Make one with `load_rig` or `parse_rig`."""

    plc: PlcSettings | None = None
    log: LogSettings | None = None
    history: HistorySettings = Field(default_factory=HistorySettings)
    api: ApiSettings = Field(default_factory=ApiSettings)
    _folder: Path = PrivateAttr()

    @property
    def folder(self) -> Path:
        """Where the file's relative paths start."""
        return self._folder

    @property
    def file_stem(self) -> str:
        """The rig's name, safe as a file name."""
        return quote(self.rig.name, safe="")

    def require_plc(self) -> PlcSettings:
        if self.plc is None:
            raise InputError("the rig file has no [plc] section; `mbrctl init` writes an example")
        return self.plc

    def unwritten(self, key: str) -> str | None:
        plc = self.plc
        if plc is None or key not in _TAGS_OF_KEY:
            return None
        if plc.authority is Authority.COMMAND and key.endswith("_time"):
            return None  # mbrctl keeps the time itself
        if not plc.authorised_outputs.isdisjoint(tags := _TAGS_OF_KEY[key]):
            return None
        is_mapped = not plc.tags.keys().isdisjoint(tags)
        return "that needs command authority" if is_mapped else f"{tags[0]} is not mapped"

    def conflicts(self, bounds: Bounds) -> Iterator[tuple[Location, str]]:
        yield from super().conflicts(bounds)
        if self.plc is None or self.plc.authority is Authority.OBSERVE:
            return
        yield from self.plc.conflicts_with(self.rig, backwashes=self.clean_phase is BACKWASH)
        commands = self.plc.authority is Authority.COMMAND
        for section, policy in self.policies.items():
            if policy.kind == "least-energy" and not (
                commands and self.plc.sets_flux and self.plc.sets_gas
            ):
                needs = "command authority and the tags flux_setpoint and gas_setpoint"
                yield (*section, "kind"), f"least-energy needs {needs}"
            if policy.target_volume and not commands:
                yield (*section, "target_volume"), "ending a batch needs command authority"


def parse_rig(table: Mapping[str, Any], folder: str | Path = ".", source: str = "the rig") -> Rig:
    """A rig from the tables of a rig file. Raises InputError, listing all that is wrong."""
    rig = Rig.parse(table, source)
    rig._folder = Path(folder).resolve()
    if problems := list(rig.conflicts(rig.bounds())):
        raise rejection(source, problems)
    return rig


def load_rig(path: str | Path) -> Rig:
    """Read a rig file. Raises InputError, listing all that is wrong."""
    return parse_rig(read_toml(Path(path)), Path(path).parent, str(path))


def read_toml(path: Path) -> dict[str, Any]:
    """The tables of a TOML file, in whichever Unicode encoding an editor saved it."""
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    if len(content) > _LARGEST_FILE_BYTES:
        raise InputError(
            f"{path} is over 1 MB, so it is no settings file; check the argument order"
        )
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if is_utf16 else "utf-8-sig")
        text = unicodedata.normalize("NFC", text.replace("\r\n", "\n"))
        return tomllib.loads(text.translate(_LOOKALIKES))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}, is not UTF-8 text; save the file as UTF-8"
        ) from None
    except tomllib.TOMLDecodeError as error:
        hint = 'text and quantities go in straight quotes, as in area = "1.5 m^2"'
        raise InputError(f"{path} is not valid TOML: {error}; {hint}") from None
