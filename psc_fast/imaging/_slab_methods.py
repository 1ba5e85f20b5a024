"""The ways from a scan's file to the images of one slab, each with the memory that it takes."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from psc_fast import _core
from psc_fast.imaging import _fbp, _pipeline
from psc_fast.imaging._cleaning import Repairs
from psc_fast.imaging._frames import runs
from psc_fast.imaging._geometry import ConeBeam
from psc_fast.imaging._grids import Beam
from psc_fast.imaging._problem import Choices
from psc_fast.imaging._scan import ScanSource
from psc_fast.imaging._scratch import ScratchStack
from psc_fast.imaging._team import Team
from psc_fast.imaging._volume_files import Slab

OnStep = Callable[[float], bool]  # takes the share of the slab that is done; true stops the work

_FLOAT = 4  # bytes
_BYTES_PER_REPAIRED_RAY = 48  # of one row for each thread
_BYTES_PER_FILTERED_RAY = 16  # on a detector that reaches the corners, by rows and by columns
_FOURIER_BYTES_PER_RAY, _FOURIER_BYTES_PER_PIXEL = 24, 24  # of one slice
_BATCH_VIEWS = 16  # that the backprojection adds in one pass over the volume
_FDK_VOXELS = 2**28  # a thicker slab saves next to no filtering
_FDK_THINNEST = 16  # slices; with fewer, filtering their rows again costs more than a scratch file


@dataclass
class Report:
    """On some slices: what was repaired, the worst misfit, and how many do not fit."""

    repairs: Repairs = field(default_factory=Repairs)
    misfit: float = 0.0
    unfit: int = 0

    def add(self, other: Report) -> None:
        self.repairs.add(other.repairs)
        self.misfit, self.unfit = max(self.misfit, other.misfit), self.unfit + other.unfit


class Method:
    """Slabs are ranges of the source's slices, of a size from `thinnest` to `thickest`."""

    thinnest, thickest = 1, _pipeline.STACK
    is_shared = False  # all ranks work on each slab

    def __init__(self, source: ScanSource, choices: Choices) -> None:
        self._source, self._choices = source, choices

    def needs(self, slab: range) -> int:
        """Bytes, on each rank."""
        raise NotImplementedError

    def prepare(self, slabs: Sequence[range], files: ExitStack) -> None:
        """For the slabs that this rank will run, in ascending order."""
        self._source.expect([self._geometry(slab)[1] for slab in slabs])

    def run(self, slab: range, report: Report, on_step: OnStep) -> tuple[int, Slab]:
        """The number of the first slice that this rank has made, and its slices."""
        raise NotImplementedError

    def _geometry(self, slab: range) -> tuple[Beam, range]:
        beam, rows = self._source.slab(slab.start, slab.stop)
        return beam._replace(image_shape=(len(slab), *beam.image_shape[-2:])), rows

    def _rays(self, rows: int) -> int:
        return self._source.views * rows * self._source.cells


class Fit(Method):
    """A cone is one slab if it can be, and the ranks fit it together."""

    def __init__(self, source: ScanSource, choices: Choices, team: Team) -> None:
        is_cone = isinstance(source.geometry, ConeBeam)
        self.is_shared = is_cone and choices.is_fit and team.size > 1
        self.thickest = source.slices if is_cone else self.thickest
        super().__init__(source, replace(choices, comm=team.comm if self.is_shared else None))
        self._team = team

    def needs(self, slab: range) -> int:
        beam, rows = self._geometry(slab)
        ranks = self._team.size if self.is_shared else 1
        work = _pipeline.memory_needed(beam, self._source.probe, self._choices, ranks)
        return _FLOAT * self._rays(len(rows)) + max(work, self._source.reading_bytes(len(rows)))

    def run(self, slab: range, report: Report, on_step: OnStep) -> tuple[int, Slab]:
        beam, rows = self._geometry(slab)
        with self._team.together() if self.is_shared else nullcontext():
            data = self._source.read(rows, np.float32)
        if slab.stop == self._source.slices:
            self._source.unpacked.close()
        choices = replace(self._choices, on_step=lambda: on_step(0))
        repairs = Repairs()
        fitted = _pipeline.fit_slab(beam, data, choices, repairs)
        if not self.is_shared or self._team.rank == 0:  # each has the figures of all
            report.add(Report(repairs, fitted.misfit, fitted.unfit))
        return slab.start + fitted.slices.start, fitted.image


class Fbp(Method):
    """For a parallel or fan beam, in which each row is a slice."""

    def __init__(self, source: ScanSource, choices: Choices, window: str) -> None:
        super().__init__(source, choices)
        self._window = window

    def needs(self, slab: range) -> int:
        beam, rows = self._geometry(slab)
        by_views = _BYTES_PER_FILTERED_RAY * self._rays(len(rows))
        by_slices = _FOURIER_BYTES_PER_RAY * self._rays(1)
        by_slices += _FOURIER_BYTES_PER_PIXEL * math.prod(beam.image_shape[1:])
        adding = _FLOAT * beam.shape[1] + max(by_views, by_slices)
        work = max(self._repairing_bytes(len(rows)), adding)
        return _FLOAT * self._rays(len(rows)) + work

    def run(self, slab: range, report: Report, on_step: OnStep) -> tuple[int, Slab]:
        beam, rows = self._geometry(slab)
        data = self._repaired(rows, report.repairs)
        image = np.zeros(beam.image_shape, np.float32)
        self._add_views(beam, 0, data, image)
        return slab.start, image

    def _repaired(self, rows: range, repairs: Repairs) -> NDArray[np.float32]:
        data = self._source.read(rows, np.float32)
        _pipeline.repair(self._source.geometry, data, repairs, self._choices.clean)
        return data

    def _repairing_bytes(self, rows: int) -> int:
        workers = min(self._choices.options.get("threads") or _core.config()["threads"], rows)
        return max(self._source.reading_bytes(rows), _BYTES_PER_REPAIRED_RAY * self._rays(workers))

    def _add_views(self, beam: Beam, first: int, views: Any, image: Slab) -> None:
        threads = self._choices.options.get("threads")
        _fbp.add_views(beam, first, views, image, self._window, threads)


class Fdk(Fbp):
    """The repairs need a row from all views, and the backprojection a view with many rows. So the
    repaired rows wait in a ring, where the next slab finds those that it shares with this one."""

    def __init__(
        self, source: ScanSource, choices: Choices, window: str, memory: int, *, spills: bool
    ) -> None:
        """If it `spills`, the ring is a scratch file."""
        super().__init__(source, choices, window)
        self._memory, self._spills = memory, spills
        self.thinnest = 1 if spills else _FDK_THINNEST
        self.thickest = max(
            _FDK_VOXELS // math.prod(source.geometry.image_shape[1:]), self.thinnest
        )
        self._ring: NDArray[np.float32] | ScratchStack = np.empty(0, np.float32)
        self._next_row = 0

    def needs(self, slab: range) -> int:
        beam, rows = self._geometry(slab)
        part = min(self._source.part_rows, len(rows))
        filling = _FLOAT * self._rays(part) + self._repairing_bytes(part)
        adding = _FLOAT * beam.shape[1] + self._batch(rows) * self._view_bytes(rows)
        return _FLOAT * self._rays(len(rows)) * (not self._spills) + max(filling, adding)

    def prepare(self, slabs: Sequence[range], files: ExitStack) -> None:
        super().prepare(slabs, files)
        rows = max(len(self._geometry(slab)[1]) for slab in slabs)
        shape = (self._source.views, rows, self._source.cells)
        if self._spills:
            self._ring = ScratchStack(shape, np.float32, self._source.site)
            files.callback(self._ring.close)
        else:
            self._ring = np.empty(shape, np.float32)

    def run(self, slab: range, report: Report, on_step: OnStep) -> tuple[int, Slab]:
        beam, rows = self._geometry(slab)
        for part in self._new_rows(rows):
            self._store(part, self._repaired(part, report.repairs))
            if on_step(0):
                break
        image, views = np.zeros(beam.image_shape, np.float32), self._source.views
        for first in range(0, views, self._batch(rows)):
            if on_step(first / views):
                break
            some = slice(first, first + self._batch(rows))
            batch = np.concatenate([self._ring[some, run] for run in self._places(rows)], 1)
            self._add_views(beam, first, batch, image)
        return slab.start, image

    def _batch(self, rows: range) -> int:
        """Views. They take at most a quarter of the memory."""
        affordable = self._memory // (4 * self._view_bytes(rows))
        return max(min(_BATCH_VIEWS, affordable, self._source.views), 1)

    def _view_bytes(self, rows: range) -> int:
        """As it comes from the ring, in one piece, and filtered."""
        return (2 * _FLOAT + _BYTES_PER_FILTERED_RAY) * len(rows) * self._source.cells

    def _new_rows(self, rows: range) -> list[range]:
        """Those that the ring lacks, in parts."""
        new, self._next_row = range(max(rows.start, self._next_row), rows.stop), rows.stop
        if new:
            self._source.expect([new])
        size = self._source.part_rows
        return [new[first : first + size] for first in range(0, len(new), size)]

    def _store(self, rows: range, data: NDArray[np.float32]) -> None:
        for run in self._places(rows):
            count = run.stop - run.start
            self._ring[:, run], data = data[:, :count], data[:, count:]

    def _places(self, rows: range) -> list[slice]:
        return runs(np.array(rows) % self._ring.shape[1])
