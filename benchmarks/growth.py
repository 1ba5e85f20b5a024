"""Time per pass and peak memory for one size of matrix, meant for a process of its own."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from benchmarks import generators, memory, passes
from benchmarks.isolation import StartClock
from benchmarks.problem import Problem, Vector, matrix_bytes
from benchmarks.timing import race

BLOCK_ROWS = 125_000
AUTO_ITERATIONS = 10
NONZEROS_A_TURN = 400_000_000


def stacked_problem(nonzeros: int, columns: int) -> tuple[Problem, Vector]:
    """Copies of one block of random rows, a tenth violated: quick to make at any size."""
    length = generators.ROW_LENGTH
    rows = min(max(BLOCK_ROWS, columns), nonzeros // length)
    copies = round(nonzeros / (rows * length))
    rng = np.random.default_rng(0)
    block, x = passes.violated_at(generators.stratified_rows(rows, columns, length, rng), 0.1)
    data, indices = np.tile(block.A.data, copies), np.tile(block.A.indices, copies)
    indptr = np.arange(0, data.size + 1, length, dtype=np.int32)
    A = sp.csr_array((data, indices, indptr), shape=(rows * copies, columns))
    return Problem(A, np.tile(block.lower, copies), np.tile(block.upper, copies)), x


def measure_mode(
    problem: Problem, x: Vector, threads: int, rounds: int, patience: float, low_memory: bool
) -> dict[str, Any]:
    """The peak covers the set-up, any layout, and the working memory of `cq` and `auto`."""
    before = memory.reset_peak()
    warm_up = 1 if low_memory else passes.WARM_UP
    solver = passes.prepared(problem, x, warm_up, threads=threads, low_memory=low_memory)
    repeats = min(20, max(3, NONZEROS_A_TURN // problem.A.nnz))
    figures = race({"pass": passes.ours(solver, repeats)}, rounds, patience)["pass"]
    auto: dict[str, Any] = {"method": "auto", "step": None, "_screen": True}
    solver.solve(max_iter=AUTO_ITERATIONS, **auto)
    return {**figures, "extra_bytes": memory.peak() - before}


def measure(
    _: StartClock, nonzeros: int, columns: int, threads: int, rounds: int, patience: float
) -> dict[str, Any]:
    problem, x = stacked_problem(nonzeros, columns)
    return {
        "shape": list(map(int, problem.A.shape)),
        "nonzeros": problem.A.nnz,
        "matrix_bytes": matrix_bytes(problem.A),
        "low_memory": measure_mode(problem, x, threads, rounds, patience, low_memory=True),
        "default": measure_mode(problem, x, threads, rounds, patience, low_memory=False),
    }
