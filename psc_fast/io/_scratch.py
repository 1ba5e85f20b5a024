"""Temporary folders, whose failures must not be taken for faults of the input."""

from __future__ import annotations

import errno
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

NO_ROOM = (errno.ENOSPC, errno.EFBIG, getattr(errno, "EDQUOT", errno.ENOSPC))


class ScratchError(OSError):
    """The temporary folder cannot take what a reader must put there."""


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Yield an empty folder. Readers write nowhere else, so any lack of room is this folder's."""
    try:
        folder = tempfile.TemporaryDirectory()
    except OSError as error:
        raise _explained(error) from error
    with folder as name:
        try:
            yield Path(name)
        except OSError as error:
            if error.errno in NO_ROOM and not isinstance(error, ScratchError):
                raise _explained(error) from error
            raise


def _explained(error: OSError) -> ScratchError:
    folder = f"the temporary folder {tempfile.tempdir or ''}".rstrip()
    advice = "make room there, or name another with TMPDIR"
    return ScratchError(error.errno, f"cannot write to {folder}: {error.strerror}; {advice}")
