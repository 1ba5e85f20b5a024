"""Start MPI jobs. Each rank runs benchmarks.rank_job, and the first prints a JSON answer."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import ours
from benchmarks.problem import Problem
from benchmarks.records import ROOT
from benchmarks.requirements import UnavailableError, require
from benchmarks.timing import Run, summarise

START_UP_SECONDS = 60


def launch(ranks: int, cap: float, *arguments: str) -> Any:
    require("mpi4py")
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    if mpiexec is None:
        raise UnavailableError("mpiexec not found")
    job = subprocess.run(
        [mpiexec, "-n", str(ranks), sys.executable, "-m", "benchmarks.rank_job", *arguments],
        cwd=ROOT,
        env={**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        timeout=cap + START_UP_SECONDS,
        check=True,
    )
    return json.loads(job.stdout.splitlines()[-1])


def solve(problem: Problem, file: Path, cap: float, ranks: int) -> Run:
    answer = launch(ranks, cap, "solve", str(file.resolve()), str(cap))
    miss = ours.miss(problem, np.array(answer.pop("x")), answer["status"])
    return Run(answer.pop("seconds"), miss, answer)


def allreduce(cap: float) -> dict[str, Any]:
    """Fit seconds = per call + bytes * per byte through the shortest and the longest message."""
    points = launch(2, cap, "allreduce")
    (few, short), (many, long) = points[0], points[-1]
    return summarise(
        [Run(short, facts={"per_byte": (long - short) / (many - few), "points": points})]
    )
