"""Where a rig's state is kept between runs, and how those files are read and written."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from controller.errors import InputError
from controller.live.checkpoint import FORMAT
from controller.live.holds import Holds
from mbrctl.rigfile import Rig


class StateFiles(NamedTuple):
    checkpoint: Path
    holds: tuple[Path, ...]
    """Copies of what holds the pump. The last is in the state folder.

    They are named after the rig file and not the rig, and one lies beside it, so that no edit of
    that file can lose them.
    """
    acknowledgement: Path
    plc: str | None

    @classmethod
    def of(cls, rig: Rig, rig_path: Path | None = None) -> "StateFiles":
        folder = rig.history.state_folder(rig.folder)
        holds: tuple[Path, ...] = (folder / f"{rig.file_stem}.holds.json",)
        if rig_path:
            holds = (rig.folder / f"{rig_path.name}.holds.json",)
            if folder.resolve() != rig.folder:  # several rig files of one name may share it
                key = hashlib.sha256(os.fsencode(rig.folder)).hexdigest()[:8]
                holds += (folder / f"{rig_path.name}.{key}.holds.json",)
        stem = rig.file_stem
        return cls(
            folder / f"{stem}.state.json",
            holds,
            folder / f"{stem}.acknowledge.json",
            rig.plc.url if rig.plc else None,
        )

    def read_holds(self) -> Holds | None:
        """What the newest copies hold. None if there are copies, and not one can be read.

        A serial number tells the newest, as a clock may be wrong. A copy with none always counts.
        """
        found = [each for each in map(read_json, self._copies) if each is not None]
        readable = [(_serial(each), holds) for each in found if (holds := Holds.parse(each))]
        newest = max((serial for serial, _ in readable), default=0)
        counted = (holds for serial, holds in readable if serial in (0, newest))
        return Holds.strictest(counted) if readable or not found else None

    def last_serial(self) -> int:
        serials = [0]
        for path in self._copies:
            with suppress(InputError):
                serials.append(_serial(read_json(path)))
        return max(serials)

    @property
    def _copies(self) -> tuple[Path, ...]:
        own = (*self.holds, self.checkpoint)
        return own if any(map(os.path.exists, own)) else tuple(self._orphans())

    def _orphans(self) -> Iterator[Path]:
        """The holds of this PLC whose rig file is gone, as after a change of both names."""
        for path in sorted(self.holds[0].parent.glob("*.toml.holds.json")):
            if not path.with_name(path.name.removesuffix(".holds.json")).exists():
                content = read_json(path)
                if self.plc and isinstance(content, dict) and content.get("plc") == self.plc:
                    yield path


def _serial(content: Any) -> int:
    serial = content.get("serial") if isinstance(content, dict) else None
    return serial if isinstance(serial, int) and serial > 0 else 0


def read_json(path: Path) -> Any:
    """Its content, "" if that cannot be read, or None if there is no such file."""
    try:
        content = json.loads(path.read_bytes())
    except FileNotFoundError:
        return None
    except (OSError, RecursionError, ValueError):
        return ""
    if (
        isinstance(content, dict)
        and isinstance(content.get("format"), int)
        and content["format"] > FORMAT
    ):
        raise InputError(f"{path} is from a newer mbrctl; upgrade, or start with --fresh")
    return "" if content is None else content


def write_json(path: Path, content: Any) -> None:
    """The file is always whole. Raises OSError, or TypeError or ValueError for what is no JSON."""
    text, draft = json.dumps(content, allow_nan=False), path.with_name(f"{path.name}.part")
    with draft.open("w", encoding="utf-8") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
