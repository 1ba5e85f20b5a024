"""One timed reconstruction, in a process of its own. It prints its figures as JSON.

python -m benchmarks.volume_jobs JOB ARGUMENTS

`in_memory` also runs with the last release, so it must use nothing newer.
"""

from __future__ import annotations

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import numpy as np

import psc_fast
from benchmarks import memory
from benchmarks.timing import Stopwatch
from benchmarks.volumes import Setup
from psc_fast import imaging

Figures = dict[str, Any]


@contextmanager
def measuring() -> Iterator[Figures]:
    """`extra` is the peak without Python and its libraries."""
    figures: Figures = {}
    before, watch = memory.reset_peak(), Stopwatch()
    yield figures
    figures.update(seconds=watch.seconds, peak=memory.peak(), extra=memory.peak() - before)


def error(image: Any, arrays: str) -> float:
    truth = np.load(arrays)["truth"]
    truth = np.broadcast_to(truth, np.shape(image))
    return float(np.linalg.norm(image - truth) / np.linalg.norm(truth))


def in_memory(setup: Figures, arrays: str, method: str) -> Figures:
    """The memory includes the sinogram and the image."""
    before = memory.reset_peak()
    sinogram = np.load(arrays)["sinogram"]
    with measuring() as figures:
        beam = Setup(**setup).beam
        if method == "fbp":
            image = imaging.fbp(beam, sinogram)
        else:
            image = imaging.reconstruct(beam, sinogram).image
    return figures | {"extra": figures["peak"] - before, "error": error(image, arrays)}


def file_to_file(
    scan: str, output: str, options: Figures, arrays: str | None = None, is_shared: bool = False
) -> Figures | None:
    """Among ranks, the first tells the highest figures."""
    import_module("h5py")
    comm = import_module("mpi4py.MPI").COMM_WORLD if is_shared else None
    with measuring() as figures:
        imaging.reconstruct_file(scan, output, comm=comm, **options)
    if comm is not None:
        everyones = comm.allgather(figures)
        figures = {name: max(each[name] for each in everyones) for name in figures}
        if comm.rank:
            return None
    return figures | ({"error": error(np.load(output), arrays)} if arrays else {})


def algotom(scan: str, output: str, options: Figures, arrays: str) -> Figures:
    from benchmarks.peers import fourier_inversion

    with measuring() as figures:
        fourier_inversion.file_to_file(scan, output, options["center"])
    return figures | {"error": error(fourier_inversion.centred(np.load(output)), arrays)}


JOBS: dict[str, Any] = {job.__name__: job for job in (in_memory, file_to_file, algotom)}

if __name__ == "__main__":
    if found := JOBS[sys.argv[1]](**json.loads(sys.argv[2])):
        print(json.dumps(found | {"package": psc_fast.__file__}))
