"""One rank of an MPI measurement: `solve FILE CAP` or `allreduce`."""

from __future__ import annotations

import json
import statistics
import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from benchmarks import memory, ours, workloads
from benchmarks.problem import Problem, matrix_bytes
from benchmarks.timing import Stopwatch, mean_seconds

MESSAGE_LENGTHS = (1, 1_000, 50_000, 1_000_000, 4_000_000)
WORLD = MPI.COMM_WORLD


def own_share(file: Path) -> Problem:
    """Copy this rank's rows, so that the rest of the file is freed on return."""
    whole = workloads.load(file)
    m = whole.A.shape[0]
    rows = slice(m * WORLD.rank // WORLD.size, m * (WORLD.rank + 1) // WORLD.size)
    bounds = whole.lower[rows].copy(), whole.upper[rows].copy()
    return Problem(whole.A[rows], *bounds, whole.x_lower, whole.x_upper)


def solve(file: Path, cap: float) -> dict[str, Any]:
    interpreter = memory.reset_peak()
    share = own_share(file)
    memory.reset_peak()
    WORLD.Barrier()
    watch = Stopwatch()
    result = ours.solve(share, comm=WORLD, threads=1, time_limit=cap)
    seconds = watch.seconds
    usage = {
        "peak_bytes": memory.peak() - interpreter,
        "share_bytes": matrix_bytes(share.A) + share.lower.nbytes + share.upper.nbytes,
    }
    return {
        **ours.facts(result),
        "seconds": WORLD.allreduce(seconds, MPI.MAX),
        "ranks": WORLD.allgather(usage),
        "x": result.x.tolist(),
    }


def allreduce_seconds(length: int) -> float:
    reduce = partial(WORLD.Allreduce, MPI.IN_PLACE, np.zeros(length))
    calls = max(2, min(100, 1_000_000 // length))
    return statistics.median(mean_seconds(reduce, calls) for _ in range(7))


def main(arguments: list[str]) -> None:
    answer: object
    if arguments[0] == "solve":
        answer = solve(Path(arguments[1]), float(arguments[2]))
    else:
        answer = [(8 * length, allreduce_seconds(length)) for length in MESSAGE_LENGTHS]
    if WORLD.rank == 0:
        print(json.dumps(answer))


if __name__ == "__main__":
    main(sys.argv[1:])
