"""The rig file: every part's section, read and checked together."""

import codecs
import json
import logging
import re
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
from controller.settings.bounds import Bounds
from controller.settings.control import ControlSettings
from controller.settings.display import DisplaySettings
from controller.settings.policy import DutySettings
from controller.settings.tables import DEEPEST_NESTING, TOO_DEEP, Location, rejection
from controller.signals import BACKWASH, Authority
from drivers.logs.settings import LogSettings
from drivers.settings import PlcSettings

logger = logging.getLogger(__name__)

_LARGEST_FILE_BYTES = 1_000_000
_LOOKALIKES = str.maketrans("\r\u00a0\u202f", "\n  ")  # old line ends and no-break spaces
_TAGS_OF_KEY = {
    "flux": ("flux_setpoint", "flow_setpoint", "speed"),
    "gas": ("gas_setpoint",),
    "filter_time": ("filter_time_setpoint",),
    "backwash_time": ("clean_time_setpoint",),
    "relax_time": ("clean_time_setpoint", "relax_time_setpoint"),
    "backwash_every": ("backwash_every_setpoint",),
}
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{4}")  # Western text has its accents among plain letters
_FOREIGN_WORD = re.compile(r"\w{0,20}[^\x00-\x7f]+\w{0,20}")
# The parser's time and memory grow with the square of a dotted key's length.
_KEY_PART = r"""\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
_ENDLESS_KEY = re.compile(f"(?:{_KEY_PART}){{{DEEPEST_NESTING}}}")


class Rig(ControlSettings):
    """A valid rig file. Make one with `load_rig` or `parse_rig`."""

    plc: PlcSettings | None = None
    """How to reach the PLC, and how much mbrctl may write to it. A rig file that only studies logs
    needs no `[plc]`."""
    log: LogSettings | None = None
    """How to read this rig's recorded logs. `mbrctl suggest` drafts this section from a log. A CSV
    file that mbrctl wrote needs no `[log]`."""
    history: HistorySettings = Field(default_factory=HistorySettings)
    """Where mbrctl stores samples, cycles and events."""
    api: ApiSettings = Field(default_factory=ApiSettings)
    """Where the console and the HTTP API listen, and who may use them."""
    display: DisplaySettings = Field(default_factory=DisplaySettings)
    """The units and the time zone of the console, the terminal and reports. The API and CSV files
    keep their own units."""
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

    @property
    def sets_flux(self) -> bool:
        plc = self.plc
        return plc is None or plc.authority is Authority.OBSERVE or not self.unwritten("flux")

    @property
    def has_demand_tag(self) -> bool:
        return self.plc is not None and "demand" in self.plc.tags

    @property
    def has_clean_request(self) -> bool:
        return "chemical_clean" in self.plc.tags if self.plc else super().has_clean_request

    @property
    def declared_cleans_utc_s(self) -> list[float]:
        return self.log.cleanings_utc_s if self.log and self.log.cleanings else []

    def has_output(self, key: str) -> bool:
        plc = self.plc
        return (
            plc is None
            or not plc.tags.keys().isdisjoint(_TAGS_OF_KEY[key])
            or not self.unwritten(key)
        )

    def unwritten(self, key: str) -> str | None:
        plc = self.plc
        if plc is None or key not in _TAGS_OF_KEY:
            return None
        if plc.authority is Authority.COMMAND and key.endswith(("_time", "_every")):
            return None  # mbrctl keeps the time itself
        tags = _TAGS_OF_KEY[key]
        if not plc.authorised_outputs.isdisjoint(tags) or (key == "gas" and plc.sets_gas):
            return None
        is_mapped = not plc.tags.keys().isdisjoint(tags)
        return "that needs command authority" if is_mapped else f"{tags[0]} is not mapped"

    def conflicts(self, bounds: Bounds) -> Iterator[tuple[Location, str]]:
        yield from super().conflicts(bounds)
        if self.plc:
            yield from self.plc.unmet_needs(self)
        if self.plc and self.tank and "level" not in self.plc.tags:
            yield ("plc", "tags", "level"), "is missing: [tank] needs it"
        if self.plc is None or self.plc.authority is Authority.OBSERVE:
            return
        yield from self.plc.conflicts_with(self.rig, backwashes=self.clean_phase is BACKWASH)
        commands = self.plc.authority is Authority.COMMAND
        for section, policy in self.policies.items():
            if isinstance(policy, DutySettings) and not self.plc.sets_gas:
                yield (*section, "kind"), f"{policy.kind} needs the tag gas_setpoint"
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
    """The tables of a TOML file, however an editor saved it."""
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    if len(content) > _LARGEST_FILE_BYTES:
        raise InputError(
            f"{path} is over 1 MB, so it is no settings file; check the argument order"
        )
    text = unicodedata.normalize("NFC", _decoded(content, path).replace("\r\n", "\n"))
    if _ENDLESS_KEY.search(text):
        raise InputError(f"{path} {TOO_DEEP}")
    try:
        return tomllib.loads(text.translate(_LOOKALIKES))
    except RecursionError:
        raise InputError(f"{path} {TOO_DEEP}") from None
    except tomllib.TOMLDecodeError as error:
        hint = 'text and quantities go in straight quotes, as in area = "1.5 m^2"'
        raise InputError(f"{path} is not valid TOML: {error}; {hint}") from None
    except ValueError:
        raise InputError(f"{path} holds a number of thousands of digits; shorten it") from None


def _decoded(content: bytes, path: Path) -> str:
    """Unicode, or else Windows-1252. One file may have some of each, from two editors."""
    encoding = json.detect_encoding(content)  # by the mark, or by where the zero bytes fall
    try:
        return content.decode(encoding)
    except UnicodeDecodeError:
        if not encoding.startswith("utf-8"):
            raise InputError(f"{path} is damaged, or is not text; save it as UTF-8") from None
    lines, guessed = [], []
    for number, line in enumerate(content.removeprefix(codecs.BOM_UTF8).splitlines(), 1):
        text, strays = _STRAY_BYTE.subn(_as_western, line.decode(errors="surrogateescape"))
        lines.append(text)
        if not strays:
            continue
        guessed += [f"line {number} as {word!r}" for word in _FOREIGN_WORD.findall(text)]
        if "\ufffd" in text or _OTHER_SCRIPT.search(line.partition(b"#")[0]):
            raise InputError(f"{path}, line {number}, is not UTF-8 text; save the file as UTF-8")
    logger.warning(
        "%s is not UTF-8, so it was read as Windows-1252: %s. If that is wrong, save it as UTF-8.",
        path,
        ", ".join(guessed[:5]),
    )
    return "\n".join(lines)


def _as_western(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode("cp1252", "replace")
