"""What `psc-fast reconstruct` writes. Other programs read these formats: only ever add to them."""

from __future__ import annotations

import math
import shutil
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from psc_fast._cli import _outputs
from psc_fast._cli._atomic import check_writable, replacing
from psc_fast._extras import require
from psc_fast.imaging._recording import split_name

Slab = NDArray[np.float32]
Append = Callable[[Slab], object]
Shape = tuple[int, ...]

_CLASSIC_TIFF_BYTES = 2**32 - 2**26  # leaves room for the pages' tags


def check_outputs(arguments: Namespace) -> None:
    """Refuse, before any work, what could not be written or would replace an input."""
    output = arguments.output
    if output is None and arguments.preview is None:
        raise ValueError("give -o OUT for the volume, or --preview OUT for a picture")
    if arguments.preview is not None:
        require("matplotlib", "--preview")
        check_writable(arguments.preview, "--preview", (".png", ".pdf", ".svg"))
    if output is None:
        return
    check_writable(output, "-o", _FORMATS)
    require(_FORMATS[output.suffix.lower()][1], f"writing {output.suffix}")
    words = (arguments.scan, arguments.flats, arguments.darks, *(arguments.angles or ()))
    for source in (split_name(word)[0] for word in words if word):
        if source.is_dir() and source.samefile(output.parent) and "tif" in output.suffix.lower():
            raise ValueError(f"-o {output}: it would be taken for a frame of the scan in {source}")
        if source.exists() and output.exists() and source.samefile(output):
            raise ValueError(f"-o {output}: that would overwrite an input")


def check_room(path: Path, shape: Shape) -> None:
    needed, free = 4 * math.prod(shape), shutil.disk_usage(path.resolve().parent).free
    if needed > free:
        raise ValueError(
            f"-o {path}: a volume of {' x '.join(map(str, shape))} needs {needed / 1e9:,.1f} GB, "
            f"and the disk has {free / 1e9:,.1f} GB free; choose --slices or --bin"
        )


@contextmanager
def writing(path: Path | None, shape: Shape, pixel_size: float) -> Iterator[Append]:
    """Yield a function that appends slices. The file gets its name once all of them are there."""
    if path is None:
        yield lambda _: None
        return
    with replacing(path) as file, _FORMATS[path.suffix.lower()][0](file, shape, pixel_size) as add:
        yield add


@contextmanager
def _numpy(file: BinaryIO, shape: Shape, _: float) -> Iterator[Append]:
    header = {"descr": np.dtype(np.float32).str, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file, header)
    yield lambda slab: file.write(slab.tobytes())


@contextmanager
def _tiff(file: BinaryIO, shape: Shape, pixel_size: float) -> Iterator[Append]:
    import tifffile

    def append(slab: Slab) -> None:
        for image in slab:
            about = {"pixel_size": pixel_size}
            writer.write(image, contiguous=True, photometric="minisblack", metadata=about)

    with tifffile.TiffWriter(file, bigtiff=4 * math.prod(shape) > _CLASSIC_TIFF_BYTES) as writer:
        yield append


@contextmanager
def _hdf5(file: BinaryIO, shape: Shape, pixel_size: float) -> Iterator[Append]:
    import h5py

    written = 0

    def append(slab: Slab) -> None:
        nonlocal written
        place = slice(written, written + len(slab)) if len(shape) == 3 else slice(None)
        dataset[place] = slab if len(shape) == 3 else slab[0]
        written += len(slab)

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


def write_preview(path: Path, image: Slab, title: str) -> None:
    """A few extreme pixels do not set the grey scale."""
    figure = _outputs.new_figure(7.6, 6.8)
    ax = figure.add_subplot()
    ax.set_title(title, parse_math=False)
    low, high = np.quantile(image, (0.001, 0.999))
    figure.colorbar(ax.imshow(image, cmap="gray", vmin=low, vmax=high), label="attenuation")
    _outputs.write_figure(path, figure)
