"""Scans in TIFF: one sinogram, a stack of pages, or a folder of numbered frames."""

from __future__ import annotations

import functools
import logging
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from psc_fast._extras import require
from psc_fast.imaging._frames import FileFault, Frames, Recording, check_stack, reading

_FLAT_WORDS = re.compile(r"flats?(fields?)?|whites?|brights?|ob|openbeam|ff|io|refs?")
_DARK_WORDS = re.compile(r"darks?(fields?)?|df|dc|di")


class _Plain(NamedTuple):
    """Where the values of a file lie, uncompressed and in one piece."""

    path: Path
    dtype: np.dtype[Any]
    offset: int
    shape: tuple[int, ...]

    def mapped(self) -> Frames:
        with reading(self.path):
            array = np.memmap(self.path, self.dtype, "r", self.offset, self.shape)
        return Frames.of(self.path, array)


def read_tiff(path: Path, files: ExitStack) -> Frames:
    """The file stays open as long as `files`."""
    return _frames_of(_contents(path, files))


def _frames_of(contents: _Plain | Frames) -> Frames:
    return contents.mapped() if isinstance(contents, _Plain) else contents


def _contents(path: Path, files: ExitStack, **flags: bool) -> _Plain | Frames:
    """Unpacks nothing yet. `flags` are those of TiffFile."""
    require("tifffile", "reading a scan in TIFF")
    import tifffile

    with reading(path), _no_complaints(path):
        file = files.enter_context(tifffile.TiffFile(path, **flags))
        series = file.series[0]
        if series.axes.endswith("S"):
            raise FileFault(path, "is a colour picture; a scan has one value a pixel")
        shape = tuple(extent for extent in series.shape[:-2] if extent > 1) + series.shape[-2:]
        check_stack(path, shape, series.dtype)
        if len(file.series) == 1 and series.dataoffset is not None:
            dtype = np.dtype(file.byteorder + series.dtype.char)
            return _Plain(path, dtype, series.dataoffset, shape)
        if len(file.series) == 1 and len(series.pages) == 1:
            return _one_page(path, series, shape)
        pages = [page for page in file.pages if not page.keyframe.is_reduced]
    return _several_pages(path, pages)


def _one_page(path: Path, series: Any, shape: tuple[int, ...]) -> Frames:
    @functools.cache
    def whole() -> NDArray[Any]:
        with _no_complaints(path):
            return np.reshape(series.asarray(), shape)

    frames = Frames.sliced(path, shape, series.dtype, lambda key: whole()[key])
    return frames.in_blocks(*frames.shape[:2])


def _several_pages(path: Path, pages: list[Any]) -> Frames:
    if len(shapes := {page.shape for page in pages}) > 1 or len(pages[0].shape) != 2:
        raise FileFault(path, f"its pages must be frames of one shape, not {sorted(shapes)}")

    def fetch(frames: slice, rows: slice) -> NDArray[Any]:
        return np.stack([page.asarray()[rows].copy() for page in pages[frames]])

    shape, dtype = (len(pages), *pages[0].shape), np.result_type(*{page.dtype for page in pages})
    return Frames(path, shape, dtype, fetch).in_blocks(1, shape[1])


@contextmanager
def _no_complaints(path: Path) -> Iterator[None]:
    """Of a stack that was cut short, tifffile logs an error and returns the pages that are left."""
    errors: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            errors.append(record.getMessage())
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(keep)
    try:
        yield
    finally:
        logger.removeFilter(keep)
    if errors:
        raise FileFault(path, f"is damaged or cut short: {errors[0]}")


def read_folder(folder: Path, files: ExitStack) -> Recording:
    """The longest series of numbered files holds the views. Flats and darks go by their names."""
    series = _series(folder)

    def likeness(name: str) -> tuple[bool, int]:
        paths = series[name]
        is_several = len(paths) > 1 or _joined(folder, paths, files).shape[0] > 1
        return is_several and not _role(name, ""), len(paths)

    pattern = max(series, key=likeness)
    views = series.pop(pattern)
    if len(views) == 1 and _joined(folder, views, files).shape[0] == 1:
        raise FileFault(folder, "holds no series of frames; for one sinogram, name its file")
    _check_numbering(folder, views)
    roles: dict[str, list[Path]] = defaultdict(list)
    for name, paths in series.items():
        role = _role(name, pattern)
        if not role and len(paths) > 1:
            raise FileFault(
                folder, f"holds the series {pattern} and {name}; give each its own folder"
            )
        roles[role] += paths
    with ExitStack() as first:
        _contents(views[0], first)  # with its OME metadata, which tell the axes of all files
    recording = Recording(_joined(folder, views, files))
    recording.notes += [f"left out {path.name}, which is not in the series" for path in roles[""]]
    recording.flats, recording.darks = (
        _joined(folder, roles[role], files) if roles[role] else None for role in ("flat", "dark")
    )
    return recording


def read_all(folder: Path, files: ExitStack) -> Frames:
    """Every frame in a folder of flats or darks."""
    return _joined(folder, [path for paths in _series(folder).values() for path in paths], files)


def _series(folder: Path) -> dict[str, list[Path]]:
    """The files of the folder and its subfolders, in order, by their names with # for a number."""
    series = defaultdict(list)
    for path in sorted([*folder.glob("*"), *folder.glob("*/*")], key=_numbers):
        name = path.relative_to(folder).with_suffix("").as_posix().lower()
        if path.suffix.lower() in (".tif", ".tiff") and "/." not in f"/{name}":
            series[re.sub(r"\d+", "#", name)].append(path)
    if not series:
        raise FileFault(folder, "holds no .tif or .tiff file")
    return series


def _numbers(path: Path) -> list[float]:
    return [float(number) for number in re.findall(r"\d+(?:\.\d+)?", str(path))]


def _role(name: str, views: str) -> str:
    """A word that the views' name has too, as in white_oak, says nothing."""
    words = set(re.findall("[a-z]+", name)) - set(re.findall("[a-z]+", views))
    for role, known in (("dark", _DARK_WORDS), ("flat", _FLAT_WORDS)):
        if any(map(known.fullmatch, words)):
            return role
    return ""


def _check_numbering(folder: Path, paths: list[Path]) -> None:
    """A lost file would shift the angle of every view after it."""
    numbers = [_numbers(path) for path in paths]
    if len(paths) < 3 or len(set(map(len, numbers))) > 1:
        return
    steps = np.diff(numbers, axis=0)
    counter = steps[:, np.argmax(steps.any(axis=0))]
    if np.median(counter) == 1 and (counter != 1).any():
        before = int(np.argmax(counter != 1))
        names = f"{paths[before].name} is followed by {paths[before + 1].name}"
        raise FileFault(folder, f"its files are not numbered one by one: {names}")


def _joined(folder: Path, paths: list[Path], files: ExitStack) -> Frames:
    members = _Members(files)
    shapes, dtypes = zip(*map(members.describe, paths), strict=True)
    for path, shape in zip(paths, shapes, strict=True):
        if shape[1:] != shapes[0][1:]:
            raise FileFault(path, f"has the shape {shape[1:]}, but {paths[0].name} {shapes[0][1:]}")
    owners = [(path, k) for path, shape in zip(paths, shapes, strict=True) for k in range(shape[0])]

    def fetch(frames: slice, rows: slice) -> NDArray[Any]:
        wanted = defaultdict(list)
        for path, k in owners[frames]:
            wanted[path].append(k)
        step = frames.step or 1
        return np.concatenate(
            [members.fetch(path, slice(k[0], k[-1] + 1, step), rows) for path, k in wanted.items()]
        )

    joined = Frames(folder, (len(owners), *shapes[0][1:]), np.result_type(*set(dtypes)), fetch)
    return joined if members.are_plain(paths) else joined.in_blocks(1, joined.shape[1])


class _Members:
    """The files of a folder. One is open at a time, since there may be thousands."""

    def __init__(self, files: ExitStack) -> None:
        self._file = files.enter_context(ExitStack())
        self._open: Frames | None = None
        self._plain: dict[Path, _Plain] = {}  # their tags are parsed only once

    def describe(self, path: Path) -> tuple[tuple[int, int, int], np.dtype[Any]]:
        frames = self._frames(path)
        return frames.shape, frames.dtype

    def are_plain(self, described: list[Path]) -> bool:
        return all(path in self._plain for path in described)

    def fetch(self, path: Path, frames: slice, rows: slice) -> NDArray[Any]:
        with reading(path):
            return self._frames(path).fetch(frames, rows).copy()  # a view would hold the page

    def _frames(self, path: Path) -> Frames:
        if self._open is None or self._open.path != path:
            self._open = None
            self._file.close()
            # By its OME metadata, each file would open all the others that it links to.
            contents = self._plain.get(path) or _contents(path, self._file, is_ome=False)
            if isinstance(contents, _Plain):
                self._plain[path] = contents
            frames = _frames_of(contents)
            self._open = frames.swapped() if frames.is_flat else frames
        return self._open
