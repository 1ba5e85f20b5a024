"""NumPy's files: .npy, .npz and folders of .npy, read whole or through a memory map."""

from __future__ import annotations

import math
import mmap
import struct
import tokenize
import zipfile
from pathlib import Path
from typing import IO, Any, Literal, NamedTuple

import numpy as np

from psc_fast._memory import check_memory
from psc_fast.io._checks import Array

# Only some releases of NumPy have types for this module.
npy: Any = np.lib.format

MAGIC = b"\x93NUMPY"
_PIECE_BYTES = 1 << 23
# A zip member's own header: 26 fixed bytes, then the lengths of its name and its extra field.
_LOCAL_HEADER = struct.Struct("<26xHH")
# No checksum covers the directory, and zipfile would skip a swallowed entry without a word.
_DIRECTORY_ENTRY = b"PK\x01\x02"


class _Layout(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    order: Literal["C", "F"]


def read_npy(path: Path, *, mapped: bool) -> Array:
    """Return the array in an .npy file."""
    with path.open("rb") as file:
        read = _map if mapped else _read
        return read(file, path.stat().st_size, path.name if mapped else "the array")


def read_folder(path: Path) -> dict[str, Array]:
    """Map every .npy file of a folder, by its name."""
    files = sorted(file for file in path.glob("*.npy") if not file.name.startswith("."))
    if not files:
        raise ValueError("it is a folder with no .npy files")
    return {file.stem: read_npy(file, mapped=True) for file in files}


def read_npz(path: Path, *, mapped: bool) -> dict[str, Array]:
    """Return an archive's arrays. Compressed ones cannot be mapped, and are read whole."""
    arrays = {}
    with path.open("rb") as file, zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if _DIRECTORY_ENTRY in member.extra + member.comment:
                raise ValueError("its directory is damaged: one entry runs over the next")
            name = member.filename.removesuffix(".npy")
            with archive.open(member) as stream:  # this checks the name, before it is trusted
                if name == member.filename or "__MACOSX" in name:
                    continue
                if mapped and member.compress_type == zipfile.ZIP_STORED:
                    file.seek(member.header_offset)
                    file.seek(sum(_LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size))), 1)
                    arrays[name] = _map(file, member.file_size, name)
                else:
                    arrays[name] = _read(stream, member.file_size, name)
    return arrays


def is_mapped(array: Array) -> bool:
    """Tell whether `array`, as a reader above returned it, is still on disk."""
    return isinstance(array.base, mmap.mmap)


def window(array: Array, start: int, stop: int) -> Array:
    """Return `array[start:stop]` of a flat array, aligned, touching no other part of a map."""
    part = array[start:stop]
    if part.flags.aligned:
        # SciPy copies a small view of a large array; a view through the buffer hides the parent.
        return np.asarray(part.data) if is_mapped(array) else part
    # Zip does not align its members. Pages are given back piece by piece, so that the copy and
    # the map are never resident together.
    copy = np.empty_like(part)
    step = _PIECE_BYTES // array.itemsize
    for at in range(0, part.size, step):
        copy[at : at + step] = part[at : at + step]
        mapping: object = array.base
        if isinstance(mapping, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
            mapping.madvise(mmap.MADV_DONTNEED)
    return copy


def _layout(file: IO[bytes], size: int, name: str) -> _Layout:
    """Read a header, and refuse it unless the `size` bytes that it heads bear it out."""
    start = file.tell()
    try:
        old = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
        shape, fortran, dtype = read_header(file)
    except (ValueError, TypeError, SyntaxError, tokenize.TokenError) as error:
        raise ValueError(f"{name} has a damaged .npy header") from error
    if dtype.hasobject:
        raise ValueError(
            f"{name} holds pickled Python objects, which are never loaded; save plain arrays, "
            "and a sparse matrix with scipy.sparse.save_npz"
        )
    claimed, present = math.prod(shape) * dtype.itemsize, size - (file.tell() - start)
    if min(shape, default=0) < 0 or claimed != present:
        raise ValueError(
            f"{name} claims the shape {shape}, or {claimed} bytes, but has {present}; "
            "the file is damaged or cut short"
        )
    return _Layout(shape, dtype, "F" if fortran else "C")


def _read(file: IO[bytes], size: int, name: str) -> Array:
    _layout(file, size, name)
    check_memory(size, name)
    file.seek(0)
    array: Array = npy.read_array(file, allow_pickle=False)
    return array


def _map(file: IO[bytes], size: int, name: str) -> Array:
    shape, dtype, order = _layout(file, size, name)
    mapping = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    if file.tell() + math.prod(shape) * dtype.itemsize > len(mapping):
        raise ValueError(f"{name} runs past the end of the file, which is damaged or cut short")
    return np.ndarray(shape, dtype, buffer=mapping, offset=file.tell(), order=order)
