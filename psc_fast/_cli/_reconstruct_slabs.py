"""Cutting a scan into slabs that fit in memory, and sharing them among the ranks."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from psc_fast._cli._reconstruct_outputs import Slab
from psc_fast._cli._team import Team
from psc_fast._memory import gigabytes
from psc_fast.imaging import ConeBeam, _cleaning, _from_geometry, _grids, fbp
from psc_fast.imaging._problem import Choices
from psc_fast.imaging._scan import ScanSource

_BYTES_PER_RAY, _BYTES_PER_PIXEL = 24, 16  # of a slab as it is read, and as it is written


@dataclass
class Report:
    """On some slices: what was repaired, the worst misfit, and how many do not fit."""

    repairs: _cleaning.Repairs = field(default_factory=_cleaning.Repairs)
    misfit: float = 0.0
    unfit: int = 0

    def add(self, other: Report) -> None:
        self.repairs.add(other.repairs)
        self.misfit, self.unfit = max(self.misfit, other.misfit), self.unfit + other.unfit


Finished = tuple[range, Slab, Report]


class Job:
    """Each rank takes slabs of its own. The fit of a cone they do together, by views."""

    def __init__(self, source: ScanSource, choices: Choices, team: Team, *, is_fit: bool) -> None:
        self.source, self.is_fit, self._team = source, is_fit, team
        self._is_cone = isinstance(source.geometry, ConeBeam)
        self._is_shared = self._is_cone and is_fit and choices.is_fit and team.size <= source.views
        self._choices = replace(choices, comm=team.comm if self._is_shared else None)
        plane = source.geometry.image_shape[-2:]
        self.shape = plane if source.is_one_slice else (source.slices, *plane)
        self._wide = (
            _grids.widened(source.geometry, source.probe) if choices.clean else source.geometry
        )
        self.slabs = self._cut(choices.memory or 0)

    def _cut(self, memory: int) -> list[range]:
        slices = self.source.slices
        size = slices if self._is_shared else math.ceil(slices / self._team.size)
        size = size if self._is_cone else min(size, _from_geometry.STACK)
        while True:
            slabs = [range(k, min(k + size, slices)) for k in range(0, slices, size)]
            needed = max(self._needs(slabs[k]) for k in (0, max(len(slabs) - 2, 0), -1))
            if needed <= memory:
                self._choices = replace(self._choices, memory=memory // 2)
                return slabs
            if size == 1:
                raise ValueError(
                    f"one slice of {' x '.join(map(str, self.shape[-2:]))} from "
                    f"{self.source.views:,} views needs {gigabytes(needed)}, and there are "
                    f"{gigabytes(memory)}; use --bin, or --size with --pixel-size"
                )
            size = size * 3 // 4

    def _needs(self, slab: range) -> int:
        beam, rows = self.source.slab(slab.start, slab.stop)
        held = _BYTES_PER_RAY * self.source.views * len(rows) * beam.cells
        held += _BYTES_PER_PIXEL * len(slab) * math.prod(self.shape[-2:])
        if not self.is_fit:
            return 2 * held
        beam = beam._replace(image_shape=(*beam.image_shape[:-2], *self._wide.image_shape[-2:]))
        if isinstance(beam, ConeBeam):
            beam = _grids.lengthened(beam, range(len(rows)))
        return held + _from_geometry.memory_needed(beam, 1)

    def rounds(self, slabs: list[range], bar: Any) -> Iterator[list[Finished]]:
        """Yield the slabs in order as they are finished: on rank 0, and nothing elsewhere."""
        team = self._team
        width = 1 if self._is_shared else team.size
        for first in range(0, len(slabs), width):
            turn = slabs[first : first + width]
            done = bar.n + sum(map(len, turn))
            with team.together():
                own = turn if self._is_shared else turn[team.rank : team.rank + 1]
                loaded = [self._load(slab) for slab in own]
            with team.together():
                finished = [(slab, *self._finish(*loaded.pop(), bar)) for slab in own]
                if team.signalled:
                    raise KeyboardInterrupt
            if width > 1:
                finished = [each for part in team.comm.gather(finished) or () for each in part]
            bar.update(done - bar.n)
            yield [] if team.rank else finished

    def _load(self, slab: range) -> tuple[_grids.Beam, Any]:
        beam, rows = self.source.slab(slab.start, slab.stop)
        return beam, self.source.read(rows)

    def _finish(self, beam: _grids.Beam, data: Any, bar: Any) -> tuple[Slab, Report]:
        def on_step() -> bool:
            bar.update(0)  # keeps its clock running
            return self._team.signalled

        report = Report(_cleaning.Repairs(missing=int(np.isnan(data).sum())))
        if not self.is_fit:
            return self._backproject(beam, data, report), report
        images, choices = [], replace(self._choices, on_step=on_step)
        for part in _from_geometry.reconstruct(beam, data, None, choices, report.repairs):
            images.append(part.image.astype(np.float32))
            report.add(Report(misfit=part.misfit, unfit=0 if part.fits else len(part.image)))
            bar.update(len(part.image))
            del part  # its arrays would live through the next run
        return np.concatenate(images), report

    def _backproject(self, beam: _grids.Beam, data: Any, report: Report) -> Slab:
        if self._choices.clean:
            _from_geometry.clean(beam, data, report.repairs)
        for row in data.swapaxes(0, 1):
            row[:] = _cleaning.patched(row) if self._choices.clean else _cleaning.filled(row)
        threads = self._choices.options.get("threads")
        return fbp(beam, data.astype(np.float32), threads=threads).astype(np.float32)
