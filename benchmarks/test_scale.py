"""Larger matrices, and more processes."""

from __future__ import annotations

from functools import partial

import pytest

from benchmarks import growth, memory, ranks
from benchmarks.harness import Bench
from benchmarks.isolation import isolated

DIVISORS = {"sixteenth": 16, "quarter": 4, "whole": 1}


@pytest.mark.parametrize("size", DIVISORS)
def test_growth(bench: Bench, size: str) -> None:
    memory.require_linux()
    nonzeros = bench.largest // DIVISORS[size]
    figures = isolated(growth.measure, nonzeros, bench.threads, bench.rounds, bench.patience)
    bench.record(figures, "default")


def test_mpi_solve(bench: Bench) -> None:
    memory.require_linux()
    workload = "random_infeasible"
    solve = partial(ranks.solve, bench.problem(workload), bench.file(workload), bench.cap)
    bench.record(bench.race(one=partial(solve, 1), two=partial(solve, 2)), "two")


def test_mpi_allreduce(bench: Bench) -> None:
    bench.record({"allreduce": ranks.allreduce(bench.cap)}, "allreduce")
