"""A stack of frames in a temporary file, for what the memory cannot hold."""

from __future__ import annotations

import math
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from psc_fast._memory import gigabytes


class ScratchFull(ValueError):
    """The folder cannot take the file."""


class Site(NamedTuple):
    """The folder of the output, if there is one, and about how many bytes that will take."""

    folder: Path | None = None
    volume_bytes: int = 0


class ScratchStack:
    """Indexed like an array, by a slice of frames and a slice of neighbouring rows.

    The file has no name, so it is gone even if the process is killed. It is not mapped, since
    mapped pages count as the process's memory.
    """

    def __init__(self, shape: tuple[int, int, int], dtype: Any, site: Site) -> None:
        """In TMPDIR, or else beside the output. It leaves room for its like, and for the volume."""
        self.shape, self.dtype = shape, np.dtype(dtype)
        self._size = spare = math.prod(shape) * self.dtype.itemsize
        named = os.environ.get("TMPDIR") or site.folder
        self._folder = named or "the temporary folder"
        with self._writing():
            self._folder = named or tempfile.gettempdir()
            if site.folder and os.stat(site.folder).st_dev == os.stat(self._folder).st_dev:
                spare = max(spare, site.volume_bytes)
            if self._size + spare > (free := shutil.disk_usage(self._folder).free):
                raise self._refusal(f"{gigabytes(free)} are free, and {gigabytes(spare)} must stay")
            self._file = tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115

    def __getitem__(self, key: tuple[slice, slice]) -> NDArray[Any]:
        offsets, rows = self._locate(*key)
        frames = np.empty((len(offsets), rows, self.shape[2]), self.dtype)
        for offset, frame in zip(offsets, frames, strict=True):
            self._file.seek(offset)
            if self._file.readinto(frame.view(np.uint8).data) != frame.nbytes:
                raise OSError(f"the scratch file in {self._folder} was cut short")
        return frames

    def __setitem__(self, key: tuple[slice, slice], frames: NDArray[Any]) -> None:
        with self._writing():
            for offset, frame in zip(self._locate(*key)[0], frames, strict=True):
                self._file.seek(offset)
                self._file.write(np.ascontiguousarray(frame, self.dtype).tobytes())
            self._file.flush()

    def close(self) -> None:
        with suppress(OSError):  # closing repeats a write that has failed
            self._file.close()

    def _locate(self, frames: slice, rows: slice) -> tuple[list[int], int]:
        """Where the rows start in each frame, and how many they are."""
        count, height, cells = self.shape
        chosen, row_bytes = range(height)[rows], cells * self.dtype.itemsize
        return [(k * height + chosen.start) * row_bytes for k in range(count)[frames]], len(chosen)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise self._refusal(error.strerror or str(error)) from error

    def _refusal(self, cause: str) -> ScratchFull:
        file = f"a scratch file of {gigabytes(self._size)}"
        return ScratchFull(f"{self._folder} cannot take {file} ({cause}); name another with TMPDIR")
