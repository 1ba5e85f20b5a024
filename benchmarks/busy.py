"""Default threads against one, on cores that others want too. Meant for a process of its own."""

from __future__ import annotations

import multiprocessing
import os
import statistics
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from benchmarks import ours, workloads
from benchmarks.isolation import StartClock
from benchmarks.problem import Problem
from benchmarks.timing import Run, race

SECONDS_A_TURN = 0.4
SPIN = """
import os
parent = os.getppid()
print(flush=True)
while os.getppid() == parent:
    sum(range(100_000))
"""


@cache
def prepare(file: Path) -> Problem:
    """Once a process. After each check of an answer, a BLAS thread would spin on a core."""
    threadpool_limits(1, user_api="blas")
    return workloads.load(file)


@contextmanager
def busy_process() -> Iterator[None]:
    """In a session of its own, which Linux gives as much time as all of our threads together."""
    command = [sys.executable, "-c", SPIN]
    with subprocess.Popen(command, stdout=subprocess.PIPE, start_new_session=True) as process:
        try:
            assert process.stdout is not None
            process.stdout.readline()
            yield
        finally:
            process.kill()


def solve(file: Path, cap: float, threads: int | None) -> Run:
    return ours.to_verdict(prepare(file), cap, threads)


def mean_of(runs: list[Run]) -> Run:
    """A median would hide the stalls."""
    return Run(statistics.fmean(run.seconds for run in runs), max(run.miss for run in runs))


def measure(_: StartClock, file: Path, cap: float, cores: int, rounds: int) -> dict[str, Any]:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    one_solve = partial(solve, file, cap)
    repeats = max(1, round(SECONDS_A_TURN / one_solve(1).seconds))

    def compare(mapper: Callable[..., Any], solves: int) -> dict[str, Any]:
        def turn(threads: int | None) -> Run:
            return mean_of(list(mapper(one_solve, [threads] * solves)))

        return race({"one": partial(turn, 1), "default": partial(turn, None)}, rounds, cap)

    figures = {"idle": compare(map, repeats)}
    with ExitStack() as others:
        for condition in ("one", "two"):
            others.enter_context(busy_process())
            figures[condition] = compare(map, repeats)
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        in_pool = partial(pool.map, chunksize=repeats)
        in_pool(one_solve, [1] * 2 * repeats)  # until both workers have started
        figures["pool"] = compare(in_pool, 2 * repeats)
    return figures
