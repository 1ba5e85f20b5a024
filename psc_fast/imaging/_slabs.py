"""Cutting a volume into slabs that fit in memory, and sharing them among the ranks."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack

import numpy as np

from psc_fast._memory import gigabytes
from psc_fast.imaging._scan import ScanSource
from psc_fast.imaging._slab_methods import Method, Report
from psc_fast.imaging._team import Team
from psc_fast.imaging._volume_files import Slab

Progress = Callable[[int, int], object]

_MARGIN = 1.1  # for huge pages, and for what the allocator keeps of freed arrays


class Job:
    """The `wanted` slices, by the first of `methods` that the memory allows."""

    def __init__(
        self, source: ScanSource, wanted: range, methods: Sequence[Method], memory: int, team: Team
    ) -> None:
        self._source, self._wanted, self._team = source, wanted, team
        self._methods = methods
        self._failure: BaseException | None = None
        for method in methods:
            self.method = method
            self.slabs = self._cut(memory)
            if self.slabs:
                return
        size = " x ".join(map(str, source.geometry.image_shape[-2:]))
        needed = self.needs(self._slabs_of(1))
        raise ValueError(
            f"one slice of {size} from {source.views:,} views needs {gigabytes(needed)}, and "
            f"there are {gigabytes(memory)}; use binning, or image_shape with pixel_size"
        )

    @property
    def _width(self) -> int:
        """How many slabs are in work at a time."""
        return 1 if self.method.is_shared else self._team.size

    def _cut(self, memory: int) -> list[range]:
        """The thickest slabs that fit, if any do."""
        size = min(math.ceil(len(self._wanted) / self._width), self.method.thickest)
        while self.needs(slabs := self._slabs_of(size)) > memory:
            if size <= self.method.thinnest:
                return []
            size = max(size * 3 // 4, self.method.thinnest)
        return slabs

    def _slabs_of(self, size: int) -> list[range]:
        return [self._wanted[k : k + size] for k in range(0, len(self._wanted), size)]

    def needs(self, slabs: list[range]) -> int:
        """Bytes. A cone's slabs differ: the outer ones are longest, and others see more rows."""
        most_rows = max(slabs, key=lambda slab: len(self._source.slab(slab.start, slab.stop)[1]))
        outer = [slabs[0], *slabs[-2:]] if self._source.is_cone else []
        work = max(map(self.method.needs, {most_rows, *outer}))
        return int(_MARGIN * work) + self._source.unpacked.most_bytes

    def agree(self) -> None:
        """Collective. A rank with more threads needs more memory, and all must cut alike."""
        cuts = self._team.collect((self._methods.index(self.method), len(self.slabs[0])))
        last = max(index for index, _ in cuts)
        self.method = self._methods[last]
        self.slabs = self._slabs_of(min(size for index, size in cuts if index == last))

    def prepare(self, files: ExitStack) -> None:
        if own := self.slabs[self._team.rank % self._width :: self._width]:
            self.method.prepare(own, files)

    def run(self, take: Callable[[int, Slab], object], progress: Progress | None) -> Report:
        """Collective. Rank 0 takes each slice with its number, in order."""
        report, total, done = Report(), Report(), 0
        for first in range(0, len(self.slabs), self._width):
            turn = self.slabs[first : first + self._width]
            self._team.hand_over(*self._run_turn(turn, report, done, progress), take)
            done += sum(map(len, turn))
        for part in self._team.collect(report):
            total.add(part)
        return total

    def _run_turn(
        self, turn: list[range], report: Report, done: int, progress: Progress | None
    ) -> tuple[int, Slab]:
        def on_step(share: float) -> bool:
            """An exception would leave the other ranks waiting, so it is raised afterwards."""
            try:
                if progress is not None and self._failure is None:
                    progress(done + int(share * sum(map(len, turn))), len(self._wanted))
            except BaseException as error:
                self._failure = error
            return self._failure is not None

        own = self._team.rank % self._width
        made = 0, np.empty((0, *self._source.geometry.image_shape[-2:]), np.float32)
        with self._team.together():
            on_step(0)
            try:
                made = self.method.run(turn[own], report, on_step) if own < len(turn) else made
            except KeyboardInterrupt as stop:  # also how a fit ends when `on_step` asks for it
                self._failure = self._failure or stop
            on_step(1)
            if self._failure is not None:
                raise self._failure
        return made
