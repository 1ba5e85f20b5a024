"""Larger matrices, and more processes."""

from __future__ import annotations

from functools import partial

import pytest

from benchmarks import growth, memory, ranks
from benchmarks.harness import Bench
from benchmarks.isolation import isolated

# The share of --largest, and the columns.
SIZES = {
    "small": (1 / 8, 50_000),
    "tall": (1, 50_000),
    "wide": (1 / 8, 400_000),
    "widest": (1 / 8, 2_000_000),
}


@pytest.mark.parametrize("size", SIZES)
def test_growth(bench: Bench, size: str) -> None:
    memory.require_linux()
    share, columns = SIZES[size]
    shape = (round(share * bench.largest), columns)
    figures = isolated(growth.measure, *shape, bench.threads, bench.rounds, bench.patience)
    bench.record(figures, "default")


def test_mpi_solve(bench: Bench) -> None:
    memory.require_linux()
    workload = "random_infeasible"
    solve = partial(ranks.solve, bench.problem(workload), bench.file(workload), bench.cap)
    bench.record(bench.race(one=partial(solve, 1), two=partial(solve, 2)), "two")


def test_mpi_allreduce(bench: Bench) -> None:
    bench.record({"allreduce": ranks.allreduce(bench.cap)}, "allreduce")
