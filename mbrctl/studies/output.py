"""Output files that appear whole or not at all, and never in the place of an input."""

import os
import shutil
import sys
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from controller.errors import InputError, MbrctlError

_SQLITE_HEADER = b"SQLite format 3\0"


@contextmanager
def replacing(path: Path, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """An empty file to fill. It takes the place of `path` only if the block ends well."""
    if any(_is_same(path, source) for source in inputs):
        raise InputError(f"{path} is one of the inputs, and would be lost; choose another name")
    if os.path.exists(path) and not os.path.isfile(path):  # noqa: PTH110, PTH113 (never raise)
        raise InputError(f"{path} is a folder or a device; name a file to write")
    try:
        target = Path(os.path.realpath(path))
        draft = target.with_name(f".{uuid.uuid4().hex[:12]}.part")
        draft.touch(exist_ok=False)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; check the folder") from None
    try:
        yield draft
        with suppress(FileNotFoundError):
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise MbrctlError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path, chunks: Iterable[str], inputs: Iterable[Path] = ()) -> None:
    """Write UTF-8 text as it comes. `-` is standard output."""
    if str(path) in ("-", "/dev/stdout"):
        sys.stdout.buffer.writelines(chunk.encode() for chunk in chunks)
        return
    if str(path) == os.devnull:
        for _ in chunks:
            pass
        return
    if _is_database(path):
        raise InputError(f"{path} is a database, and would be lost; choose another name")
    with replacing(path, inputs) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        file.writelines(chunks)


def _is_same(path: Path, other: Path) -> bool:
    try:
        return path.samefile(other)
    except OSError:
        return os.path.realpath(path) == os.path.realpath(other)


def _is_database(path: Path) -> bool:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(len(_SQLITE_HEADER)) == _SQLITE_HEADER
    return False
