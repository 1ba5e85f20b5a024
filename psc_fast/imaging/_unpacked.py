"""Compressed frames, unpacked once into memory or a scratch file, from which slabs are read."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psc_fast.imaging._frames import Frames, Indices, Recording, reading, runs
from psc_fast.imaging._scratch import ScratchFull, ScratchStack, Site

_BATCH_VALUES = 2**20  # unpacked by one call, unless a block has more
_AGAIN = "the frames are unpacked again for each slab"


class Unpacked:
    """Gives a recording's compressed stacks a copy of the rows to `keep`. It serves every read
    that lies within them, and any other read unpacks the file again."""

    def __init__(self, recording: Recording, memory: int, site: Site) -> None:
        """The copies take up to `memory` bytes, or else go to scratch files."""
        self._memory, self._site, self._notes = memory, site, recording.notes
        self._copies: list[_Copy] = []
        for name in ("flats", "darks", "views"):
            if (frames := getattr(recording, name)) is not None and frames.blocks is not None:
                self._copies.append(copy := _Copy(frames))
                setattr(recording, name, replace(frames, fetch=copy.fetch))

    @property
    def most_bytes(self) -> int:
        """That the copies may take in memory."""
        return min(self._memory, sum(copy.whole_bytes for copy in self._copies))

    def keep(self, rows: Indices) -> None:
        """In place of those kept so far, unless they are among these. `rows` must be sorted."""
        for copy in self._copies:
            if copy.has(rows):
                continue
            copy.close()
            try:
                room = self._memory - sum(each.nbytes for each in self._copies)
                copy.fill(rows, room, self._site)
            except ScratchFull as reason:
                copy.close()
                if not any(note.startswith(_AGAIN) for note in self._notes):
                    self._notes.append(f"{_AGAIN}: {reason}")

    def close(self) -> None:
        for copy in self._copies:
            copy.close()


class _Copy:
    """Some rows of all frames of one stack."""

    def __init__(self, frames: Frames) -> None:
        self._frames = frames
        self._dtype = frames.dtype if frames.dtype.itemsize < 4 else np.dtype(np.float32)
        self.whole_bytes = math.prod(frames.shape) * self._dtype.itemsize
        self._places = np.full(frames.shape[1], -1)  # of each row in the store
        self._store: NDArray[Any] | ScratchStack = np.empty(0)

    @property
    def nbytes(self) -> int:
        return self._store.nbytes if isinstance(self._store, np.ndarray) else 0

    def has(self, rows: Indices | slice) -> bool:
        return bool((self._places[rows] >= 0).all())

    def fetch(self, frames: slice, rows: slice) -> NDArray[Any]:
        if not self.has(rows):
            return self._frames.fetch(frames, rows)
        return np.concatenate([self._store[frames, run] for run in runs(self._places[rows])], 1)

    def fill(self, rows: Indices, memory: int, site: Site) -> None:
        source, dtype = self._frames, self._dtype
        shape = (source.shape[0], len(rows), source.shape[2])
        if math.prod(shape) * dtype.itemsize <= memory:
            self._store = np.empty(shape, dtype)
        elif _has_tall_blocks(source):
            self._store = ScratchStack(shape, dtype, site)
        else:
            return
        for frames, places in _batches(source, rows):
            first, last = rows[places][[0, -1]].tolist()
            with reading(source.path), np.errstate(over="ignore", invalid="ignore"):
                batch = source.fetch(frames, slice(first, last + 1))[:, rows[places] - first]
                batch = batch.astype(dtype, copy=False)
            self._store[frames, places] = batch
        self._places[rows] = np.arange(len(rows))

    def close(self) -> None:
        if isinstance(self._store, ScratchStack):
            self._store.close()
        self._places[:], self._store = -1, np.empty(0)


def _has_tall_blocks(frames: Frames) -> bool:
    """Where each row is compressed on its own, a slab unpacks only what it needs."""
    return frames.blocks is not None and not np.diff(frames.blocks[1]).all()


def _batches(frames: Frames, rows: Indices) -> Iterator[tuple[slice, slice]]:
    """Frames, and places in `rows`, such that each block lies in one batch."""
    assert frames.blocks is not None
    of_frames, of_rows = frames.blocks
    for places in _cut(of_rows[rows], 1):
        height = int(np.ptp(rows[places])) + 1
        for some in _cut(of_frames, _BATCH_VALUES // (height * frames.shape[2])):
            yield some, places


def _cut(blocks: Indices, least: int) -> Iterator[slice]:
    """Into parts that end where a block does, and but for the last have `least` entries."""
    first = 0
    for stop in (np.flatnonzero(np.diff(blocks)) + 1).tolist():
        if stop - first >= least:
            yield slice(first, stop)
            first = stop
    yield slice(first, len(blocks))
