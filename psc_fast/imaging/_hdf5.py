"""Scans in HDF5: Data Exchange, NXtomo, or a bare dataset."""

from __future__ import annotations

import math
from contextlib import ExitStack
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from psc_fast._extras import require
from psc_fast.imaging._frames import Array, FileFault, Frames, Recording

_PROJECTION, _FLAT, _DARK = 0, 1, 2  # NXtomo's image keys; 3 marks an invalid frame


def read_hdf5(path: Path, name: str | None, files: ExitStack) -> Recording:
    """`name` chooses a group or a dataset. The file stays open as long as `files`."""
    require("h5py", "reading a scan in HDF5", "ct")
    import h5py

    if find_spec("hdf5plugin"):
        import_module("hdf5plugin")  # registers the compression filters of fast detectors
    file = files.enter_context(h5py.File(path, "r"))
    if name is not None and name not in file:
        raise FileFault(path, f"has nothing called {name}")
    node = _only_scan(path, file) if name is None else file[name]
    if hasattr(node, "dtype"):
        return Recording(_frames(path, node))
    if _is_nxtomo(node):
        return _nxtomo(path, node)
    if _is_exchange(node):
        return _exchange(path, node)
    raise FileFault(path, f"{node.name} is neither an NXtomo entry nor a Data Exchange group")


def _is_exchange(group: Any) -> bool:
    return "data" in group


def _is_nxtomo(group: Any) -> bool:
    return any(f"{place}/image_key" in group for place in ("instrument/detector", "data"))


def _only_scan(path: Path, file: Any) -> Any:
    groups = [node for node in file.values() if hasattr(node, "keys")]
    found = [group for group in groups if _is_nxtomo(group)]
    if not found and "exchange" in file:
        return file["exchange"]
    if not found:
        file.visititems(lambda _, node: found.append(node) if _is_stack(node) else None)
    if not found:
        raise FileFault(path, "holds no scan: no /exchange, NXtomo entry, or array of 2 or 3 axes")
    if len(found) > 1:
        names = ", ".join(node.name for node in found[:8])
        raise FileFault(path, f"holds {names}; choose one, as in {path.name}:{found[0].name}")
    return found[0]


def _is_stack(node: Any) -> bool:
    return getattr(node, "ndim", 0) in (2, 3)


def _exchange(path: Path, group: Any) -> Recording:
    recording = Recording(_frames(path, _member(path, group, "data")))
    recording.flats, recording.darks = (
        _frames(path, _member(path, group, name)) if name in group else None
        for name in ("data_white", "data_dark")
    )
    if "theta" in group:
        recording.angles = _radians(path, _member(path, group, "theta"), recording.notes)
    return recording


def _nxtomo(path: Path, entry: Any) -> Recording:
    def field(name: str, home: str = "instrument/detector") -> Any:
        places = [place for place in (f"{home}/{name}", f"data/{name}") if place in entry]
        return _member(path, entry, places[0]) if places else None

    if (data := field("data")) is None:
        raise FileFault(path, f"{entry.name} has no instrument/detector/data")
    frames = _frames(path, data)

    def each_frame(dataset: Any, values: Any) -> Any:
        if values.size != frames.shape[0]:
            counts = f"{values.size} values for {frames.shape[0]} frames"
            raise FileFault(path, f"{dataset.name} has {counts}")
        return values

    # The second form of the keys also marks the frames that were taken for alignment, with -1.
    stored = field("image_key_control") or field("image_key")
    keys = each_frame(stored, np.ravel(stored[()]))
    views, flats, darks = (frames.chosen(keys == key) for key in (_PROJECTION, _FLAT, _DARK))
    if views is None:
        raise FileFault(path, f"{stored.name} marks no frame as a projection")
    recording = Recording(views, flats, darks)
    if others := np.isin(keys, (_PROJECTION, _FLAT, _DARK), invert=True).sum():
        recording.notes.append(f"left out {others} frames that are marked invalid or for alignment")
    if (stored := field("rotation_angle", "sample")) is not None:
        angles = each_frame(stored, _radians(path, stored, recording.notes))
        recording.angles = angles[keys == _PROJECTION]
    return recording


def _member(path: Path, group: Any, name: str) -> Any:
    if not hasattr(node := group.get(name), "dtype"):
        raise FileFault(
            path, f"{group.name}/{name} is no dataset, or links to a file that is missing"
        )
    return node


def _frames(path: Path, dataset: Any) -> Frames:
    # HDF5 reads the missing parts of a virtual dataset as zeros.
    for source in dataset.virtual_sources() if dataset.is_virtual else ():
        beside = Path(dataset.file.filename).parent / source.file_name
        if source.file_name != "." and "%" not in source.file_name and not beside.exists():
            raise FileFault(path, f"{dataset.name} is stored in {beside}, which is missing")
    frames = Frames.of(path, dataset)
    if dataset.is_virtual:  # detectors that write these compress frame by frame
        frames = frames.in_blocks(1, frames.shape[1])
    elif _has_indivisible_chunks(dataset):
        frames = frames.in_blocks(*dataset.chunks[:2])
    axes = _text(dataset.attrs.get("axes", "")).replace(",", ":").split(":")
    order = [axis.strip()[:1] for axis in axes]  # theta may be theta_white or theta_dark
    if order == ["y", "t", "x"]:
        return frames.swapped()
    if {"t", "x"} <= set(order) and (order[0], order[-1]) != ("t", "x"):
        cause = f"has the axes {':'.join(axes)}; only theta:y:x and y:theta:x are read"
        raise FileFault(path, f"{dataset.name} {cause}")
    return frames


def _has_indivisible_chunks(dataset: Any) -> bool:
    """HDF5 reads a chunk whole if it is compressed, or small enough for the cache."""
    if dataset.chunks is None:
        return False
    size = math.prod(dataset.chunks) * dataset.dtype.itemsize
    is_cached = size <= dataset.id.get_access_plist().get_chunk_cache()[1]
    return bool(is_cached or dataset.id.get_create_plist().get_nfilters())


def _radians(path: Path, dataset: Any, notes: list[str]) -> Array:
    angles = np.ravel(dataset[()]).astype(np.float64)
    unit = _text(dataset.attrs.get("units", dataset.attrs.get("unit", "")))
    if not unit:
        is_small = angles.size and np.ptp(angles) < 2.1 * math.pi
        unit = "radians" if is_small else "degrees"
        notes.append(f"{dataset.name} names no unit; by its range, it is in {unit}")
    if not unit.startswith(("deg", "°", "rad")):
        raise FileFault(path, f"{dataset.name} is in '{unit}', neither degrees nor radians")
    return angles if unit.startswith("rad") else np.deg2rad(angles)


def _text(attribute: Any) -> str:
    parts = np.ravel(attribute).tolist()
    words = (part.decode(errors="replace") if isinstance(part, bytes) else part for part in parts)
    return ":".join(map(str, words)).strip().lower()
