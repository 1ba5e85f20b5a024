"""What the readers of scan files hand over: detector frames that are read a few rows at a time."""

from __future__ import annotations

import errno
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psc_fast._memory import tightest_limit

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Frames:
    """A stack of shape (frames, rows, cells). `fetch` takes a slice of frames and one of rows."""

    path: Path
    shape: tuple[int, int, int]
    fetch: Callable[[slice, slice], NDArray[Any]]
    is_flat: bool = False  # stored with two axes, as one sinogram

    @classmethod
    def of(cls, path: Path, array: Any) -> Frames:
        """From anything that slices like an array: a memory map, or a dataset of HDF5."""
        check_stack(path, array.shape, array.dtype)
        if len(array.shape) == 3:
            return cls(path, array.shape, lambda frames, rows: array[frames, rows])
        shape = (array.shape[0], 1, array.shape[1])
        return cls(path, shape, lambda frames, rows: array[frames][:, None][:, rows], True)

    def read(self, rows: slice) -> NDArray[np.float32]:
        """Single precision holds more than any detector measures."""
        with reading(self.path), np.errstate(over="ignore", invalid="ignore"):
            return np.array(self.fetch(slice(None), rows), dtype=np.float32)

    def swapped(self) -> Frames:
        """For a file that holds one sinogram after another."""
        rows, frames, cells = self.shape
        return Frames(
            self.path, (frames, rows, cells), lambda f, r: self.fetch(r, f).swapaxes(0, 1)
        )

    def chosen(self, is_chosen: NDArray[np.bool_]) -> Frames | None:
        """Some of the frames, which are read in runs."""
        edges = np.flatnonzero(np.diff(is_chosen, prepend=False, append=False)).tolist()
        runs = list(map(slice, edges[::2], edges[1::2]))

        def fetch(frames: slice, rows: slice) -> NDArray[Any]:
            return np.concatenate([self.fetch(run, rows) for run in runs])[frames]

        return Frames(self.path, (int(is_chosen.sum()), *self.shape[1:]), fetch) if runs else None


@dataclass
class Recording:
    """All that a file says about a scan. Angles are in radians."""

    views: Frames
    flats: Frames | None = None
    darks: Frames | None = None
    angles: Array | None = None
    notes: list[str] = field(default_factory=list)


class FileFault(ValueError):
    """A message that already names its file."""

    def __init__(self, path: Path, cause: str) -> None:
        super().__init__(path, cause)

    def __str__(self) -> str:
        return "{}: {}".format(*self.args)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """On a damaged file, the libraries raise errors of every kind."""
    try:
        yield
    except (FileFault, MemoryError, FileNotFoundError, PermissionError, ImportError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno == errno.ENOMEM:
            raise FileFault(path, f"cannot be mapped into memory: {tightest_limit()}") from error
        raise FileFault(path, f"cannot be read, and may be damaged: {error}") from error


def check_stack(path: Path, shape: tuple[int, ...], dtype: Any) -> None:
    if np.dtype(dtype).kind not in "iuf":
        raise FileFault(path, f"holds {np.dtype(dtype).name} values, not real numbers")
    if len(shape) not in (2, 3) or 0 in shape:
        raise FileFault(path, f"has the shape {shape}, not (views, cells) or (views, rows, cells)")
