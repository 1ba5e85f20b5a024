"""What the readers of scan files hand over: detector frames that are read a few rows at a time."""

from __future__ import annotations

import errno
import mmap
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psc_fast._memory import tightest_limit

Array = NDArray[np.float64]
Indices = NDArray[np.intp]

_MAPPED_BYTES = 2**22  # of a file at a time, and more than the system maps around a page


@dataclass(frozen=True)
class Frames:
    """A stack of shape (frames, rows, cells). `fetch` takes a slice of frames and one of rows.

    A stack that is compressed or chunked has `blocks`: a number for each frame, and one for each
    row. Values that share both numbers can only be unpacked together.
    """

    path: Path
    shape: tuple[int, int, int]
    dtype: np.dtype[Any]
    fetch: Callable[[slice, slice], NDArray[Any]]
    is_flat: bool = False  # stored with two axes, as one sinogram
    blocks: tuple[Indices, Indices] | None = None

    @classmethod
    def of(cls, path: Path, array: Any) -> Frames:
        """From anything that slices like an array: a memory map, or a dataset of HDF5."""
        return cls.sliced(path, array.shape, array.dtype, lambda key: _taken(array, key))

    @classmethod
    def sliced(
        cls, path: Path, shape: tuple[int, ...], dtype: Any, take: Callable[[Any], NDArray[Any]]
    ) -> Frames:
        """From a function that indexes an array of two or three axes."""
        check_stack(path, shape, dtype)
        stack, dtype = (shape[0], shape[1] if len(shape) == 3 else 1, shape[-1]), np.dtype(dtype)
        if len(shape) == 3:
            return cls(path, stack, dtype, lambda frames, rows: take((frames, rows)))
        return cls(path, stack, dtype, lambda frames, rows: take((frames,))[:, None][:, rows], True)

    def in_blocks(self, frames: int, rows: int) -> Frames:
        """For a file that compresses so many frames and rows together."""
        blocks = np.arange(self.shape[0]) // frames, np.arange(self.shape[1]) // rows
        return replace(self, blocks=blocks)

    def read(self, rows: slice) -> NDArray[np.float32]:
        """Single precision holds more than any detector measures."""
        with reading(self.path), np.errstate(over="ignore", invalid="ignore"):
            return np.array(self.fetch(slice(None), rows), dtype=np.float32)

    def swapped(self) -> Frames:
        """For a file that holds one sinogram after another."""
        rows, frames, cells = self.shape
        return replace(
            self,
            shape=(frames, rows, cells),
            fetch=lambda f, r: self.fetch(r, f).swapaxes(0, 1),
            is_flat=False,
            blocks=self.blocks and self.blocks[::-1],
        )

    def chosen(self, is_chosen: NDArray[np.bool_]) -> Frames | None:
        """Some of the frames, which are read in runs."""
        indices = np.flatnonzero(is_chosen)

        def fetch(frames: slice, rows: slice) -> NDArray[Any]:
            return np.concatenate([self.fetch(run, rows) for run in runs(indices[frames])])

        shape = (len(indices), *self.shape[1:])
        blocks = self.blocks and (self.blocks[0][indices], self.blocks[1])
        return Frames(self.path, shape, self.dtype, fetch, blocks=blocks) if shape[0] else None


def runs(indices: Indices) -> list[slice]:
    """The same indices, as slices of neighbours."""
    parts = np.split(indices, np.flatnonzero(np.diff(indices) != 1) + 1)
    return [slice(int(part[0]), int(part[-1]) + 1) for part in parts]


def _taken(array: Any, key: tuple[slice, ...]) -> NDArray[Any]:
    is_map = isinstance(array, np.memmap) and isinstance(array.base, mmap.mmap)
    if is_map and array.mode == "r" and hasattr(mmap, "MADV_DONTNEED"):
        return _copied_from_map(array, key)
    return np.asarray(array[key])


def _copied_from_map(array: Any, key: tuple[slice, ...]) -> NDArray[Any]:
    """The system maps many pages around each one that is read, and they count as the process's
    memory until they are given back. So the file is read in stretches."""
    if not array.flags.c_contiguous:  # Fortran's order
        whole = np.array(array[key])
        array.base.madvise(mmap.MADV_DONTNEED)
        return whole
    frames, wanted = range(len(array))[key[0]], np.asarray(array)[key]
    copy, stride = np.empty_like(wanted), array.nbytes // len(array)
    size = max(_MAPPED_BYTES // (stride * frames.step), 1)
    for k in range(0, len(frames), size):
        copy[k : k + size] = wanted[k : k + size]
        some = frames[k : k + size]
        start = max(some.start * stride - _MAPPED_BYTES, 0) // mmap.PAGESIZE * mmap.PAGESIZE
        stop = (some[-1] + 1) * stride + _MAPPED_BYTES
        array.base.madvise(mmap.MADV_DONTNEED, start, stop - start)
    return copy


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
