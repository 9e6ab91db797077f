"""Where a rig's state is kept between runs, and how those files are read and written."""

import hashlib
import json
import os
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
        return cls(folder / f"{stem}.state.json", holds, folder / f"{stem}.acknowledge.json")

    def read_holds(self) -> Holds | None:
        """All that any copy holds. None if there are copies, and not one of them can be read."""
        found = [
            each for each in map(read_json, (*self.holds, self.checkpoint)) if each is not None
        ]
        readable = [holds for each in found if (holds := Holds.parse(each)) is not None]
        return Holds.strictest(readable) if readable or not found else None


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
