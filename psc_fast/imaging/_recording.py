"""Opening a scan file of any kind."""

from __future__ import annotations

import os
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from psc_fast import _inputs
from psc_fast.imaging._frames import FileFault, Frames, Recording, reading
from psc_fast.imaging._hdf5 import read_hdf5
from psc_fast.imaging._tiff import read_all, read_folder, read_tiff

_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_HDF5 = b"\x89HDF\r\n\x1a\n"
_USER_BLOCKS = (0, 512, 1024, 2048, 4096)  # where HDF5's signature may stand


def split_name(given: Any) -> tuple[Path, str | None]:
    """FILE:NAME chooses a group or a dataset of HDF5."""
    if not isinstance(given, str | os.PathLike):
        raise TypeError(f"path must be the name of a file or folder, not {type(given).__name__}")
    if not (word := os.fspath(given)):
        raise ValueError("path is empty")
    file, _, name = word.rpartition(":")
    if file and not os.path.exists(word) and os.path.isfile(file):
        return Path(file), name
    return Path(word), None


def open_recording(given: Any, files: ExitStack) -> Recording:
    """The kind of a file is told by its first bytes."""
    path, name = split_name(given)
    if path.is_dir():
        return read_folder(path, files)
    if path.exists() and not path.is_file():
        raise FileFault(path, "is a pipe or a device; a scan must be a file or a folder")
    with path.open("rb") as file:
        head = file.read(_USER_BLOCKS[-1] + len(_HDF5))
    with reading(path):
        if any(head.startswith(_HDF5, offset) for offset in _USER_BLOCKS):
            if head.startswith(b"MATLAB"):
                raise FileFault(path, "is a MATLAB file; save the scan as TIFF or .npy")
            return read_hdf5(path, name, files)
        if name is not None:
            raise FileFault(path, f"is no HDF5 file, so it has nothing called {name}")
        if head.startswith(_TIFF):
            return Recording(read_tiff(path, files))
        if head.startswith(b"\x93NUMPY"):
            return Recording(Frames.of(path, np.load(path, mmap_mode="r")))
    packed = head.startswith((b"\x1f\x8b", b"PK", b"BZh", b"\xfd7zXZ"))
    kind = "is empty" if not head else "is compressed; unpack it first" if packed else None
    raise FileFault(path, kind or "is no scan: it must be HDF5, TIFF, .npy or a folder of TIFFs")


def open_fields(name: str, given: Any, files: ExitStack) -> Frames:
    """Flats or darks: a file, a folder or an array."""
    if not isinstance(given, str | os.PathLike):
        return Frames.of(Path(name), np.atleast_2d(_inputs.real_array(name, given)))
    if os.path.isdir(given):
        return read_all(Path(given), files)
    return open_recording(given, files).views


def like_views(name: str, fields: Frames | None, views: Frames) -> Frames | None:
    """An array with two axes is one frame, or several of a single row."""
    if fields is None:
        return None
    if fields.is_flat and views.shape[1] > 1:
        fields = fields.swapped()
    if fields.shape[1:] != views.shape[1:]:
        shapes = f"the shape {fields.shape[1:]}, but the views have {views.shape[1:]}"
        raise FileFault(fields.path, f"the {name} have {shapes}")
    return fields
