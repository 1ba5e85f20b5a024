"""Files that are either complete or untouched."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


class WriteError(OSError):
    """An output could not be written, through no fault of the input."""


def check_writable(path: Path, option: str, suffixes: Collection[str]) -> None:
    """Find out before a long solve that its output could not be written."""
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"{option} {path}: the name must end in {', '.join(suffixes)}")
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise ValueError(f"{option} {path}: it is a folder")
    if not target.parent.is_dir():
        raise ValueError(f"{option} {path}: the folder {target.parent} does not exist")
    if target.exists() and not os.access(target, os.W_OK):
        raise ValueError(f"{option} {path}: the file is read-only")
    if not _is_stream(target):
        try:
            (trial := _beside(target)).touch(exist_ok=False)
            trial.unlink()
        except OSError as error:
            raise ValueError(f"{option} {path}: cannot write there: {error.strerror}") from error


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Yield a file that takes the place of `path`, or of what it links to, once it is complete."""
    target = Path(os.path.realpath(path))
    draft = _beside(target)
    try:
        with draft.open("xb") if not _is_stream(target) else target.open("wb") as file:
            yield file
            if not draft.exists():
                return
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        cause = f"cannot write {path}: {error.strerror or error}"
        raise WriteError(error.errno, cause) from error
    finally:
        draft.unlink(missing_ok=True)


def _is_stream(path: Path) -> bool:
    """A pipe or a device is written to, never replaced."""
    return path.exists() and not path.is_file()


def _beside(path: Path) -> Path:
    return path.with_name(f".psc-fast-{secrets.token_hex(6)}.tmp")
