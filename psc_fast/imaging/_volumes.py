"""`reconstruct_file`: from a scan's file to a volume's file. All ranks take the same steps."""

from __future__ import annotations

import math
import os
import platform
import warnings
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from psc_fast import _inputs
from psc_fast._memory import gigabytes, memory_share
from psc_fast._solver import _callers_level
from psc_fast.imaging import _diagnosis, _fbp, _volume_files
from psc_fast.imaging._geometry import thread_count
from psc_fast.imaging._grids import Beam
from psc_fast.imaging._problem import Choices
from psc_fast.imaging._reconstruct import _weight
from psc_fast.imaging._scan import ScanOptions, ScanSource, choice
from psc_fast.imaging._slab_methods import Fbp, Fdk, Fit, Method, Report
from psc_fast.imaging._slabs import Job, Progress
from psc_fast.imaging._team import Team
from psc_fast.imaging._volume_files import Slab

if TYPE_CHECKING:
    from typing_extensions import Unpack

_USABLE = 0.8  # of the memory that a process may take


class ScanWarning(RuntimeWarning):
    """The data look wrong, or the volume does not fit them."""


@dataclass(frozen=True, eq=False, repr=False)
class Volume:
    """What `reconstruct_file` has written: its `shape`, its `middle` slice, and its `geometry`.

    `fits`, `misfit` and `notes` are those of a `Reconstruction`, over all slabs. FBP has no misfit.
    """

    shape: tuple[int, ...]
    middle: Slab
    geometry: Beam
    fits: bool
    misfit: float
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<Volume {' x '.join(map(str, self.shape))}: {self.geometry!r}>"


def reconstruct_file(
    path: str | os.PathLike[str],
    output: str | os.PathLike[str] | None,
    *,
    method: Literal["fit", "fbp"] = "fit",
    window: str | None = None,
    total_variation: bool | float = True,
    max_iter: int | None = None,
    nonnegative: bool = True,
    clean: bool = True,
    memory: float | None = None,
    threads: int | None = None,
    comm: Any = None,
    progress: Progress | None = None,
    on_note: Callable[[str], object] | None = None,
    **options: Unpack[ScanOptions],
) -> Volume:
    """Read a scan, reconstruct it and write the volume, slab by slab, in bounded memory.

    Parameters
    ----------
    path, options
        Those of `read_scan`.
    output
        A .tif, .h5 or .npy file, which gets its name once it is complete. With None, nothing is
        written, and only the middle slice is made.
    method, window
        "fit" as in `reconstruct`; or "fbp" after the same repairs, with a window of `fbp`.
    total_variation, max_iter, nonnegative, clean
        As in `reconstruct`. The first three concern only the fit.
    memory, threads
        For each process: by default its share of the cores, and of 80% of the bytes it may take.
    comm
        An mpi4py communicator, whose ranks all make this call. Rank 0 writes.
    progress
        Called often, with the slices that are done and their total. If it raises, the run ends.
    on_note
        Called with each note as it arises, so those on the geometry come before the long work.

    Data that look wrong, or that the volume does not fit, get a RuntimeWarning.
    """
    team = Team(comm)
    shared_threads = team.default_threads()
    with team.together():
        window = _window(method, window)
        choices = _choices(total_variation, nonnegative, clean, max_iter)
        limit = None if memory is None else math.ceil(_inputs.positive("memory", memory))
        if count := thread_count(threads) or shared_threads:
            choices.options["threads"] = count
        _check_functions(progress=progress, on_note=on_note)
        target = _volume_files.as_path(output)
        if target is not None and team.rank == 0:
            inputs = (path, options.get("flats"), options.get("darks"))
            _volume_files.check_output(target, inputs)
    with ExitStack() as files:
        run = _Run(team, target, limit, on_note)
        run.open(path, options, files)
        run.plan(choices, window, files)
        return run.finish(progress, has_misfit=window is None)


class _Run:
    """The stages of one call. Each method is collective."""

    def __init__(
        self,
        team: Team,
        output: Path | None,
        limit: int | None,
        on_note: Callable[[str], object] | None,
    ) -> None:
        self._team, self._output, self._limit, self._on_note = team, output, limit, on_note
        self._notes: list[str] = []
        self._is_sound = True

    def open(self, path: Any, options: ScanOptions, files: ExitStack) -> None:
        memory, folder = self._memory(), self._output and self._output.parent
        reads_all = self._output is not None and self._team.size == 1
        with self._team.together():
            source = ScanSource(path, files, options, memory, folder, reads_all=reads_all)
        plane = source.geometry.image_shape[-2:]
        self._source = source
        self._shape = plane if source.is_one_slice else (source.slices, *plane)
        if len(set(self._team.collect((self._shape, source.views)))) > 1:
            raise ValueError(f"{path} is not the same scan on all ranks")

    def plan(self, choices: Choices, window: str | None, files: ExitStack) -> None:
        source, memory = self._source, self._memory()  # a mapped scan takes address space
        wanted = range(source.slices)
        wanted = wanted if self._output is not None else wanted[len(wanted) // 2 :][:1]
        with self._team.together():
            methods = self._methods(choices, window, memory)
            self._job = Job(source, wanted, methods, memory, self._team)
            if self._output is not None and self._team.rank == 0:
                _volume_files.check_room(self._output, self._shape)
        self._job.agree()
        with self._team.together():
            self._job.prepare(files)
            self._note([*source.notes, *self._overlap(wanted, memory)])
            self._warn(source.doubt)

    def finish(self, progress: Progress | None, *, has_misfit: bool) -> Volume:
        source = self._source
        report, middle = self._write(progress)
        with self._team.together():
            self._note([*source.notes, *report.repairs.notes()])
            if has_misfit:
                angles = source.geometry.angles
                self._warn(_diagnosis.wrong_arc(source.probe, angles, report.misfit))
            if report.unfit:
                unfit = f"{report.unfit} of {source.slices} slices do not fit their data"
                self._warn(f"{unfit}; check the angles, the axis and the distances")
        misfit = report.misfit if has_misfit else math.nan
        notes = tuple(self._notes)
        return Volume(self._shape, middle, source.geometry, self._is_sound, misfit, notes)

    def _memory(self) -> int:
        """The same on all ranks."""
        share = memory_share(platform.node(), self._team.collect)
        return min(self._team.collect(self._limit or int(_USABLE * share)))

    def _methods(self, choices: Choices, window: str | None, memory: int) -> list[Method]:
        source = self._source
        if window is None:
            return [Fit(source, choices, self._team)]
        if not source.is_cone:
            return [Fbp(source, choices, window)]
        return [Fdk(source, choices, window, memory, spills=s) for s in (False, True)]

    def _overlap(self, wanted: range, memory: int) -> list[str]:
        """A note on a cone's fit that had to be cut."""
        method, count = self._job.method, len(self._job.slabs)
        is_one_a_rank = not method.is_shared and count <= self._team.size
        if not (isinstance(method, Fit) and self._source.is_cone) or count == 1 or is_one_a_rank:
            return []
        needed = gigabytes(self._job.needs([wanted]))
        return [
            f"the whole volume needs {needed} a process, and there are {gigabytes(memory)}, so it "
            f"is fitted in {count} overlapping slabs; more memory or MPI ranks would be quicker"
        ]

    def _write(self, progress: Progress | None) -> tuple[Report, Slab]:
        """Returns the middle slice too."""
        middle = np.empty(0, np.float32)

        def take(number: int, image: Slab) -> None:
            nonlocal middle
            append(image)
            middle = image.copy() if number == self._source.slices // 2 else middle

        path = None if self._team.rank else self._output
        pixel_size = self._source.geometry.pixel_size
        with ExitStack() as stack:
            with self._team.together():
                append = stack.enter_context(_volume_files.writing(path, self._shape, pixel_size))
            report = self._job.run(take, progress)
            with self._team.together():
                stack.close()
        return report, self._team.collect(middle)[0]

    def _note(self, notes: Iterable[str]) -> None:
        for note in notes:
            if note not in self._notes:
                self._notes.append(note)
                if self._on_note is not None:
                    self._on_note(note)

    def _warn(self, doubt: str | None) -> None:
        if doubt is not None:
            self._is_sound = False
            self._notes.append(doubt)
            warnings.warn(doubt, ScanWarning, stacklevel=_callers_level())


def _window(method: Any, window: Any) -> str | None:
    """None for the fit."""
    if choice("method", method, ("fit", "fbp")) == "fbp":
        return choice("window", "ramp" if window is None else window, tuple(_fbp.WINDOWS))
    if window is not None:
        raise ValueError("window needs method='fbp'")
    return None


def _choices(total_variation: Any, nonnegative: Any, clean: Any, max_iter: Any) -> Choices:
    weight = _weight(total_variation)
    return Choices(
        band=1.0,
        nonnegative=_inputs.flag("nonnegative", nonnegative),
        total_variation=bool(total_variation),
        weight=weight,
        clean=_inputs.flag("clean", clean),
        options={} if max_iter is None else {"max_iter": _inputs.count("max_iter", max_iter, 0)},
    )


def _check_functions(**functions: Any) -> None:
    for name, function in functions.items():
        if function is not None:
            _inputs.function(name, function)
