"""The files of volumes. Other programs read these formats: only ever add to them."""

from __future__ import annotations

import math
import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from psc_fast._atomic import check_writable, replacing
from psc_fast._extras import require
from psc_fast.imaging._recording import split_name

Slab = NDArray[np.float32]
Append = Callable[[Slab], object]  # takes one slice
Shape = tuple[int, ...]

_CLASSIC_TIFF_BYTES = 2**32 - 2**26  # leaves room for the pages' tags


def as_path(output: Any) -> Path | None:
    if output is not None and not isinstance(output, str | os.PathLike):
        raise TypeError(f"output must be the name of a file, or None, not {type(output).__name__}")
    return None if output is None else Path(output)


def check_output(output: Path, inputs: Iterable[Any]) -> None:
    """Refuse, before any work, what could not be written or would replace an input."""
    check_writable(output, "output", _FORMATS)
    require(_FORMATS[output.suffix.lower()][1], f"writing {output.suffix}")
    for source in (split_name(each)[0] for each in inputs if isinstance(each, str | os.PathLike)):
        if source.is_dir() and source.samefile(output.parent) and "tif" in output.suffix.lower():
            cause = f"it would be taken for a frame of the scan in {source}"
            raise ValueError(f"output {output}: {cause}")
        if source.exists() and output.exists() and source.samefile(output):
            raise ValueError(f"output {output}: that would overwrite an input")


def check_room(path: Path, shape: Shape) -> None:
    needed, free = 4 * math.prod(shape), shutil.disk_usage(path.resolve().parent).free
    if needed > free:
        size = " x ".join(map(str, shape))
        raise ValueError(
            f"output {path}: a volume of {size} needs {needed / 1e9:,.1f} GB, "
            f"and the disk has {free / 1e9:,.1f} GB free; choose slices or binning"
        )


@contextmanager
def writing(path: Path | None, shape: Shape, pixel_size: float) -> Iterator[Append]:
    """Yield a function that appends a slice. The file gets its name once all of them are there."""
    if path is None:
        yield lambda _: None
        return
    with replacing(path) as file, _FORMATS[path.suffix.lower()][0](file, shape, pixel_size) as add:
        yield add


@contextmanager
def _numpy(file: BinaryIO, shape: Shape, _: float) -> Iterator[Append]:
    header = {"descr": np.dtype(np.float32).str, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file, header)
    yield lambda image: file.write(image.tobytes())


@contextmanager
def _tiff(file: BinaryIO, shape: Shape, pixel_size: float) -> Iterator[Append]:
    import tifffile

    def append(image: Slab) -> None:
        about = {"pixel_size": pixel_size}
        writer.write(image, contiguous=True, photometric="minisblack", metadata=about)

    with tifffile.TiffWriter(file, bigtiff=4 * math.prod(shape) > _CLASSIC_TIFF_BYTES) as writer:
        yield append


@contextmanager
def _hdf5(file: BinaryIO, shape: Shape, pixel_size: float) -> Iterator[Append]:
    import h5py

    written = 0

    def append(image: Slab) -> None:
        nonlocal written
        dataset[written if len(shape) == 3 else ...] = image
        written += 1

    with h5py.File(file.name, "w") as writer:
        dataset = writer.create_dataset("exchange/data", shape, np.float32)
        dataset.attrs.update(axes="z:y:x"[-2 * len(shape) + 1 :], pixel_size=pixel_size)
        yield append


_Writer = Callable[[BinaryIO, Shape, float], AbstractContextManager[Append]]
_FORMATS: dict[str, tuple[_Writer, str]] = {
    ".tif": (_tiff, "tifffile"),
    ".tiff": (_tiff, "tifffile"),
    ".h5": (_hdf5, "h5py"),
    ".hdf5": (_hdf5, "h5py"),
    ".npy": (_numpy, "numpy"),
}
